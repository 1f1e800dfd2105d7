"""The `tclab-sim` device: the tclab package's model on the gateway's clock."""

import random
from collections.abc import Mapping

from dmc_gateway_devices.tclab.common import OFF, POINTS, CutOut, LabSettings, heater_values
from dmc_gateway_devices.tclab.model import NOISE, QuietModel
from gateway.device import Device, Point, Reading, Report

GUARD_PERIOD = 1.0  # seconds between the cut-out's looks at the sensors


class TCLabSim(Device):
    """A simulated TCLab board."""

    settings_class = LabSettings
    simulated = True
    close_resets_inputs = True

    def __init__(self, name: str, settings: LabSettings) -> None:
        super().__init__(name, settings)
        self._model = QuietModel(settings.p1, settings.p2)
        self._cut_out = CutOut(settings.max_temperature)
        self._random = random.Random(settings.seed)
        self._temperatures: dict[str, float] = {}
        self._problem = ""

    @property
    def points(self) -> Mapping[str, Point]:
        return POINTS

    def read(self, now: float) -> Report:
        if now > self._model.tlast or not self._temperatures:
            self._advance(now)
        readings = {
            name: Reading(value) for name, value in (self._temperatures | self._model.heaters()).items()
        }
        return Report(True, readings, interlock=bool(self._problem), problem=self._problem)

    def write(self, values: Mapping[str, float]) -> None:
        if not self._problem:
            self._model.set_heaters(heater_values(values))

    def close(self, values: Mapping[str, float]) -> None:
        self._model.set_heaters(OFF)

    def _advance(self, now: float) -> None:
        # A trip that clears again before `now` is still reported once: it is why the heaters are off.
        trip = ""
        while self._model.tlast + GUARD_PERIOD < now:
            self._model.update(self._model.tlast + GUARD_PERIOD)
            trip = self._guard(self._model.temperatures()) or trip
        self._model.update(max(now, self._model.tlast))
        self._temperatures = self._model.temperatures(self._noise(), self._noise())
        self._guard(self._temperatures)
        self._problem = self._cut_out.problem or trip

    def _guard(self, temperatures: Mapping[str, float]) -> str:
        """Run the cut-out on one sample. Returns the problem if this sample tripped it."""
        was_tripped = bool(self._cut_out.problem)
        self._cut_out.update(temperatures)
        if self._cut_out.problem:
            self._model.set_heaters(OFF)
        return "" if was_tripped else self._cut_out.problem

    def _noise(self) -> float:
        return self._random.normalvariate(0, NOISE)
