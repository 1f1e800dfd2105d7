"""The `spherical-tank` device: the level in a sphere that drains through an orifice at its bottom.

    volume · dv/dt = max_inflow · (inflow(t − delay) + disturbance) / 100 − full_outflow · √x
    v = 3x² − 2x³

x is the level as a share of the height, and v the share of the volume below it.
"""

import math
from collections import deque
from collections.abc import Mapping
from typing import Self

from pydantic import Field, model_validator

from dmc_gateway_devices.simulators.spheres import filled, level_of, volume_of
from gateway.control.models.responses import TIME_TOLERANCE
from gateway.device import Device, DeviceSettings, Point, Reading, Report

POINTS = {
    "inflow": Point("%", (0.0, 100.0), is_input=True),
    "disturbance": Point("%", (-100.0, 100.0), is_input=True),
    "level": Point("%", (0.0, 100.0)),
}


class SphericalTankSettings(DeviceSettings):
    """The table of a `spherical-tank` device."""

    height: float = Field(0.5, ge=0.01, le=100)  # m
    max_inflow: float = Field(20.0, ge=1e-6, le=1e9)  # L/min at an inflow of 100 %
    full_outflow: float = Field(5.5, ge=1e-6, le=1e9)  # L/min from a full tank
    delay: float = Field(130.0, ge=0, le=1e9)
    level: float = Field(10.0, ge=0, le=100)  # % at the start

    @property
    def resting_inflow(self) -> float:
        """In %: what holds the starting level."""
        return 100 * self.full_outflow * math.sqrt(self.level / 100) / self.max_inflow

    @model_validator(mode="after")
    def _can_rest(self) -> Self:
        if self.resting_inflow > 100:
            raise ValueError(
                f"a level of {self.level:g} % takes an inflow of {self.resting_inflow:.4g} %; "
                "lower level or full_outflow, or raise max_inflow"
            )
        return self


class SphericalTank(Device):
    """A simulated spherical tank, whose gain and lag vary with its level."""

    settings_class = SphericalTankSettings
    simulated = True

    def __init__(self, name: str, settings: SphericalTankSettings) -> None:
        super().__init__(name, settings)
        self._settings = settings
        self._inputs = {"inflow": settings.resting_inflow, "disturbance": 0.0}
        self._arriving = settings.resting_inflow
        self._in_the_pipe: deque[tuple[float, float]] = deque()  # when an inflow arrives, and its value
        self._volume = volume_of(settings.level / 100)
        self._time = 0.0

    @property
    def points(self) -> Mapping[str, Point]:
        return POINTS

    def read(self, now: float) -> Report:
        while self._in_the_pipe and self._in_the_pipe[0][0] <= now + TIME_TOLERANCE:
            arrival, inflow = self._in_the_pipe.popleft()
            self._advance(min(arrival, now))
            self._arriving = inflow
        self._advance(now)
        values = self._inputs | {"level": 100 * level_of(self._volume)}
        return Report(True, {name: Reading(value) for name, value in values.items()})

    def write(self, values: Mapping[str, float]) -> None:
        if values.get("inflow", self._inputs["inflow"]) != self._inputs["inflow"]:
            self._in_the_pipe.append((self._time + self._settings.delay, values["inflow"]))
        self._inputs.update(values)

    def _advance(self, until: float) -> None:
        if until > self._time:
            tank = self._settings
            litres = 1000 * math.pi / 6 * tank.height**3
            feed = (self._arriving + self._inputs["disturbance"]) / 100 * tank.max_inflow / tank.full_outflow
            self._volume = filled(self._volume, feed, (until - self._time) / 60 * tank.full_outflow / litres)
            self._time = until
