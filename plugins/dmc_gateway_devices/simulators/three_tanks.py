"""The `three-tanks` device: three spheres, each of which drains into the next.

    π · L(D − L) · dL/dt = what flows in − discharge · √L

for each tank, with its level L and diameter D in cm and time in minutes (Escobar and Trierweiler).
"""

import math
from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import Field, model_validator

from dmc_gateway_devices.simulators.spheres import filled, level_of, volume_of
from gateway.device import Device, DeviceSettings, Point, Reading, Report

_SLICE = 0.01  # of the quickest tank's turnover: how long the flows between tanks are taken as constant
_LEAST_TURNOVER = 1.0  # seconds; the work of a simulation grows with its inverse

_PerTank = Annotated[list[Annotated[float, Field(ge=1e-3, le=1e9)]], Field(min_length=3, max_length=3)]


class ThreeTanksSettings(DeviceSettings):
    """The table of a `three-tanks` device."""

    diameters: _PerTank = Field(default_factory=lambda: [30.0, 30.0, 30.0])  # cm
    discharge: _PerTank = Field(default_factory=lambda: [1900.0, 2000.0, 2100.0])  # cm^2.5/min
    max_inflow: float = Field(15.0, ge=1e-6, le=1e9)  # L/min
    inflow: float = Field(7.7, ge=0)  # L/min at the start

    @property
    def full_outflows(self) -> list[float]:
        """In L/min."""
        return [
            coefficient * math.sqrt(size) / 1000
            for coefficient, size in zip(self.discharge, self.diameters, strict=True)
        ]

    @property
    def turnovers(self) -> list[float]:
        """The seconds in which each tank, kept full, passes its own volume."""
        litres = (math.pi / 6 * size**3 / 1000 for size in self.diameters)
        return [60 * volume / flow for volume, flow in zip(litres, self.full_outflows, strict=True)]

    @model_validator(mode="after")
    def _can_be_simulated(self) -> Self:
        if self.inflow > self.max_inflow:
            raise ValueError(f"inflow ({self.inflow:g}) is above max_inflow ({self.max_inflow:g}); lower it")
        if self.inflow > (most := min(self.full_outflows)):
            raise ValueError(f"a tank spills above {most:.4g} L/min; lower inflow or raise discharge")
        if min(self.turnovers) < _LEAST_TURNOVER:
            raise ValueError("a tank passes its volume in under a second; lower discharge or raise diameters")
        return self


class ThreeTanks(Device):
    """Three simulated spherical tanks in a row."""

    settings_class = ThreeTanksSettings
    simulated = True

    def __init__(self, name: str, settings: ThreeTanksSettings) -> None:
        super().__init__(name, settings)
        self._settings = settings
        self._tanks = list(zip(settings.full_outflows, settings.turnovers, strict=True))
        self._inputs = {"inflow": settings.inflow, "disturbance": 0.0}
        self._volumes = [volume_of((settings.inflow / flow) ** 2) for flow in settings.full_outflows]
        self._time = 0.0

    @property
    def points(self) -> Mapping[str, Point]:
        most = self._settings.max_inflow
        return {
            "inflow": Point("L/min", (0.0, most), is_input=True),
            "disturbance": Point("L/min", (-most, most), is_input=True),
        } | {
            f"level{tank}": Point("cm", (0.0, size)) for tank, size in enumerate(self._settings.diameters, 1)
        }

    def read(self, now: float) -> Report:
        if now > self._time:
            self._advance(now - self._time)
            self._time = now
        tanks = enumerate(zip(self._settings.diameters, self._volumes, strict=True), 1)
        values = self._inputs | {f"level{tank}": size * level_of(volume) for tank, (size, volume) in tanks}
        return Report(True, {name: Reading(value) for name, value in values.items()})

    def write(self, values: Mapping[str, float]) -> None:
        self._inputs.update(values)

    def _advance(self, seconds: float) -> None:
        slices = math.ceil(seconds / (_SLICE * min(self._settings.turnovers)))
        for _ in range(slices):
            before, self._volumes = self._volumes, self._after(seconds / slices)
            if self._volumes == before:
                break

    def _after(self, seconds: float) -> list[float]:
        """Each tank is fed the mean outflow of the one above, so that no water is lost between them."""
        flow, volumes = self._inputs["inflow"] + self._inputs["disturbance"], []
        for volume, (full_outflow, turnover) in zip(self._volumes, self._tanks, strict=True):
            feed, time = flow / full_outflow, seconds / turnover
            volumes.append(filled(volume, feed, time, largest_change=3 * _SLICE))
            # What spills does not reach the next tank, and a draw takes nothing back from it.
            flow = full_outflow * min(max(feed - (volumes[-1] - volume) / time, 0.0), 1.0)
        return volumes
