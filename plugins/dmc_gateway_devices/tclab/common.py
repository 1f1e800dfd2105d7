"""What the board and its simulator share, so that a config moves between them by its `type` alone."""

import math
from collections.abc import Mapping
from types import MappingProxyType

from pydantic import Field

from gateway.device import DeviceSettings, Point

SENSORS = ("T1", "T2")
HEATERS = ("Q1", "Q2")
OFF = MappingProxyType(dict.fromkeys(HEATERS, 0.0))
POINTS = MappingProxyType(
    dict.fromkeys(SENSORS, Point("degC"))
    | dict.fromkeys(HEATERS, Point("%", (0.0, 100.0), is_input=True, safe_value=0.0))
)

HYSTERESIS = 5.0  # °C
COOL_SAMPLES = 3  # a loose sensor jumps by up to 16 °C for one sample, which must not clear the cut-out


class LabSettings(DeviceSettings):
    """The keys that a `tclab` and a `tclab-sim` device share."""

    max_temperature: float = Field(default=90.0, gt=0, le=125)  # the sensors are rated to 125 °C
    p1: int = Field(default=200, ge=0, le=255)
    p2: int = Field(default=100, ge=0, le=255)
    seed: int = Field(default=0, ge=0)  # of the simulator's noise; the board has its own


def heater_values(values: Mapping[str, float]) -> dict[str, float]:
    """The part of a write that the heaters can take, limited to 0 to 100 % as the firmware would."""
    return {
        name: min(100.0, max(0.0, float(values[name])))
        for name in HEATERS
        if name in values and math.isfinite(values[name])
    }


class CutOut:
    """Decides when the heaters must be off. It trips on one hot sample, and clears on several cool ones."""

    def __init__(self, limit: float) -> None:
        self._limit = limit
        self._clears_at = limit - HYSTERESIS
        self._cool_samples = 0
        self.problem = ""  # empty unless tripped; it holds no reading, so it stays the same until it clears

    def update(self, temperatures: Mapping[str, float]) -> None:
        """Take one sample in °C. A sensor that is missing from it is neither hot nor cool."""
        hot = [name for name, value in temperatures.items() if value > self._limit]
        if hot:
            self.trip(f"{' and '.join(hot)} went above max_temperature", self._limit)
        cool = all(temperatures.get(name, math.inf) <= self._clears_at for name in SENSORS)
        self._cool_samples = self._cool_samples + 1 if cool else 0
        if self._cool_samples >= COOL_SAMPLES:
            self.problem = ""

    def trip(self, cause: str, limit: float) -> None:
        self._cool_samples = 0
        if not self.problem:
            self._clears_at = min(limit, self._limit) - HYSTERESIS
            self.problem = (
                f"{cause} ({limit:g} degC): the heaters are off until both sensors are down to "
                f"{self._clears_at:g} degC"
            )
