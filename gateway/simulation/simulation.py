"""The scan on a clock that never waits, with a scenario in place of the clients."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import cast

from structlog.contextvars import bind_contextvars, unbind_contextvars

from gateway.config import Config, DeviceConfig
from gateway.config.scenarios import PlantEvent, Scenario, TagEvent
from gateway.control.models.responses import TIME_TOLERANCE
from gateway.device import Device
from gateway.errors import InputError
from gateway.runtime.clock import SimulatedClock
from gateway.runtime.scan import Scan
from gateway.simulation.fault_injection import FaultInjector
from gateway.tags import Mode, Writer, WriteRefusedError

MOST_CYCLES = 10_000_000


@dataclass(frozen=True)
class _Prepared(DeviceConfig):
    """Hands the scan a device that exists already."""

    device: Device

    def create(self) -> Device:
        return self.device


class Simulation:
    """One run of a config under a scenario, as fast as it can go."""

    def __init__(self, config: Config, scenario: Scenario, duration: float | None = None) -> None:
        """`duration` defaults to the scenario's, or else to twice the longest horizon past its last event."""
        self.config = config = config.for_scenario(scenario)
        self.scenario = scenario
        if config.real_devices:
            raise InputError(
                f"{config.path}: devices.{config.real_devices[0]} is a real device; "
                "to simulate, change its type to a simulated one"
            )
        designs = [controller.design for controller in config.controllers.values()]
        self.period = min((design.period for design in designs), default=1.0)
        horizon = max((design.horizon * design.period for design in designs), default=300.0)
        last_event = scenario.events[-1].at if scenario.events else 0.0
        self.duration = duration or scenario.duration or last_event + 2 * horizon
        if self.duration / self.period > MOST_CYCLES:
            raise InputError(
                f"{self.duration:g} s is more than the limit of {MOST_CYCLES:,} cycles; shorten the duration"
            )
        self._where = f"{config.path}: scenarios.{scenario.name}"
        self._events = deque(event for event in scenario.events if isinstance(event, TagEvent))
        self.devices = {name: _with_faults(device, scenario) for name, device in config.devices.items()}
        prepared = {
            name: _Prepared(**vars(device), device=self.devices[name])
            for name, device in config.devices.items()
        }
        self._scan = Scan(replace(config, devices=prepared), SimulatedClock(), refresh=self.period)
        self.table = self._scan.table

    def cycles(self) -> Iterator[float]:
        """Runs it, yielding the time after each scan, when `table` holds that scan's results."""
        scan = self._scan
        scan.open()
        try:
            while (now := scan.next_due) <= self.duration + TIME_TOLERANCE:
                bind_contextvars(simulated_seconds=round(now, 9))  # for the log
                while self._events and self._events[0].at <= now + TIME_TOLERANCE:
                    self._write_together(self._events[0])
                scan.run_next()
                yield round(now, 9)
        finally:
            unbind_contextvars("simulated_seconds")
            scan.close()

    def state(self, controller: str) -> Mode:
        return Mode(cast(int, self.table.read(f"{controller}.state").value))

    def true_value(self, address: str) -> float:
        """Of `DEVICE.POINT` at the last scan, whatever its sensor made of it. NaN if the plant has none."""
        device, _, point = address.partition(".")
        reading = self.devices[device].truth.get(point)
        return reading.value if reading else math.nan

    def _write_together(self, first: TagEvent) -> None:
        """Events of one instant are one write, so that they can move both limits at once."""
        values = {}
        while self._events and self._events[0].at == first.at:
            event = self._events.popleft()
            values[event.tag] = event.value
        try:
            self.table.write(values, Writer("scenario"))
        except WriteRefusedError as error:
            raise InputError(f"{self._where}: the event at {first.at:g} s is refused: {error}") from None


def _with_faults(device: DeviceConfig, scenario: Scenario) -> FaultInjector:
    own = [
        event for event in scenario.events if isinstance(event, PlantEvent) and event.device == device.name
    ]
    return FaultInjector(device, own, scenario.seed)
