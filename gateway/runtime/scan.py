"""The scan: read the devices, step the controllers that are due, write, and publish one snapshot."""

import math
import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

from gateway.config import Config
from gateway.control.models.responses import TIME_TOLERANCE
from gateway.runtime.clock import Clock
from gateway.runtime.field.closing import Closing, leave_safe
from gateway.runtime.field.device_scan import FieldDevice
from gateway.runtime.field.handover import Handover
from gateway.runtime.field.owed import OwedOutputs, SafeValue
from gateway.runtime.field.ownership import Owner, Ownership, OwnershipRecord
from gateway.runtime.loop.loop import Loop
from gateway.runtime.loop.step_test_csv import StepTestRecorder
from gateway.runtime.loop.write_rules import add_rules
from gateway.runtime.restart import Restart
from gateway.runtime.snapshot import Snapshot
from gateway.tags import Mode, Reason, TagTable, Writer

# In seconds.
_SHORTEST_HANG, _LONGEST_HANG = 2.0, 10.0  # between these, three periods of the fastest controller
_REREAD_AFTER = 1.0  # a report that has waited this long for its controller's turn is not acted on


@dataclass(slots=True)
class _Schedule:
    """Deadlines at whole multiples of the period, so that lateness never adds up."""

    period: float
    count: int = 0

    @property
    def due(self) -> float:
        return self.count * self.period

    def take(self, now: float) -> int:
        """How many deadlines have passed. All but the last are skipped, never made up for."""
        passed = max(0, math.floor((now + TIME_TOLERANCE) / self.period + 1e-9) + 1 - self.count)
        self.count += passed
        return passed


@dataclass(slots=True)
class Activity:
    """What the scan's thread is doing, for the watchdog. Each step has a new one."""

    what: str
    allowance: float  # seconds, after which it counts as hung


class Scan:
    """Reads the devices, runs the controllers that are due, and publishes their tags, deadline by deadline.

    One thread calls `open`, then `run_next` again and again, then `close`.

    Every device is read at least each `refresh` seconds, whether or not a controller is due. `keep` stores
    the record of what the gateway owns.
    """

    def __init__(
        self,
        config: Config,
        clock: Clock,
        refresh: float,
        restart: Restart | None = None,
        recorder: StepTestRecorder | None = None,
        keep: Callable[[OwnershipRecord], None] = lambda _: None,
    ) -> None:
        self.table = table = TagTable(config.tags.values(), clock.utc)
        self.time = 0.0  # of the last scan
        self._config = config
        self._clock = clock
        self.activity = Activity("its start", math.inf)
        self._abandoned = False
        self._ownership = ownership = Ownership(config, (restart or Restart()).ownership, keep)
        self._devices = {
            name: FieldDevice(device, table, ownership, clock) for name, device in config.devices.items()
        }
        self._handover = Handover(config, table, ownership)
        self._owed = OwedOutputs(config, self._devices, table, ownership)
        self._refresh = _Schedule(refresh)
        loops = [
            Loop(controller, self._devices, table, ownership, recorder, clock)
            for controller in config.controllers.values()
        ]
        # The fastest first, because lateness costs them the most.
        self._loops = [(loop, _Schedule(loop.period)) for loop in sorted(loops, key=lambda loop: loop.period)]
        self._schedules = [self._refresh, *(schedule for _, schedule in self._loops)]
        fastest = min((loop.period for loop in loops), default=1.0)
        self._allowance = min(max(_SHORTEST_HANG, 3 * fastest), _LONGEST_HANG)
        add_rules(config, table)
        snapshot = Snapshot(clock.utc())
        for loop in loops:
            loop.publisher.put_initial(snapshot)
        for name in config.tags:
            if name.endswith(".safe_value_owed"):
                snapshot.put(name, False)
        table.publish(snapshot.samples)
        # Those that are only as true as the last scan.
        self._live_tags = [
            name
            for name, tag in config.tags.items()
            if tag.measured or not (tag.writable or name in snapshot.samples)
        ]
        if restart:
            self._restore(restart)

    def checkpoints(self) -> dict[str, bytes]:
        """What each controller needs in order to resume without a bump."""
        return {loop.config.name: loop.checkpoint() for loop, _ in self._loops if loop.config.real_devices}

    def has_shed(self, controller: str) -> bool:
        return any(loop.has_shed for loop, _ in self._loops if loop.config.name == controller)

    @property
    def next_due(self) -> float:
        return min(schedule.due for schedule in self._schedules)

    def open(self) -> None:
        self._ownership.commit()
        for device in self._devices.values():
            self._begin(f"the device {device.name}", self._allowance)
            device.open()

    def run_next(self) -> bool:
        """Wait for the next deadline and scan. False, without a scan, if the gateway is stopping."""
        deadline = self.next_due
        self._begin("its wait", math.inf)
        if not self._clock.wait_until(deadline):
            return False
        late = max(self._clock.now(), deadline)
        due = [(loop, periods) for loop, schedule in self._loops if (periods := schedule.take(late))]
        devices = self._devices
        if not self._refresh.take(late):
            devices = {name: device for loop, _ in due for name, device in loop.io.devices.items()}
        # Simulated plants see the deadline and not the moment of waking, so jitter changes no result.
        now = self.time = max(schedule.due - schedule.period for schedule in self._schedules)

        snapshot = Snapshot(self._clock.utc())
        self._handover.carry_out()
        self._read(devices.values(), now, snapshot)
        for loop, periods in due:
            # Another device, or another controller's solver, may have held the scan up.
            self._read(
                [device for device in loop.io.devices.values() if device.waited(_REREAD_AFTER)], now, snapshot
            )
            self._begin(f"the cycle of {loop.config.name}", self._allowance + loop.solve_deadline)
            loop.cycle(now, periods, snapshot)
            self._handover.note_cycle(loop.config.name)
        self._begin("sending safe values", self._allowance)
        self._owed.deliver(now, snapshot)
        self._ownership.commit()
        self.table.publish(snapshot.samples)
        self._begin("its bookkeeping", self._allowance)
        return True

    def show_hang(self, message: str) -> None:
        """For another thread: clients must not take the last scan's values for the present."""
        snapshot = Snapshot(self._clock.utc())
        for name in self._live_tags:
            snapshot.put(name, None)
        for name in self._config.controllers:
            snapshot.put(f"{name}.state", int(Mode.MANUAL))
            snapshot.put(f"{name}.reason", int(Reason.SCAN_HUNG))
            snapshot.put(f"{name}.reason_text", message)
        for name in self._config.devices:
            snapshot.put(f"{name}.connected", False)
            snapshot.put(f"{name}.problem", message)
        self.table.publish(snapshot.samples)

    def abandon(self) -> None:
        """For another thread, which will call `close`: a scan that wakes from its hang moves nothing more."""
        self._abandoned = True
        for device in self._devices.values():
            device.muted = True

    def close(self, *, return_to_start: bool = False) -> dict[str, str]:
        """Send what the gateway owns to its safe value, and close the devices. Returns failures, by device.

        With `return_to_start`, an MV that would hold at a level of a running test goes to where it began.
        """
        self._handover.carry_out()
        values = self._last_values(return_to_start)
        closings = {name: partial(self._closing, name, values) for name in self._devices}
        remote = {
            address: str(signal) for address in values if (signal := self._config.outputs[address].remote)
        }
        failures = leave_safe(closings, remote)
        for address, output in self._config.outputs.items():
            unconfirmed = address in values and output.source.device.name in failures
            owed = unconfirmed and output.safe_value is not None
            self._ownership.give([address], Owner.OWED if owed else Owner.PLANT)
        self._ownership.commit()
        for loop, _ in self._loops:
            loop.tester.close()
        return failures

    def _begin(self, what: str, allowance: float) -> None:
        if self._abandoned:
            threading.Event().wait()  # the process is about to end
        self.activity = Activity(what, allowance)

    def _read(self, devices: Iterable[FieldDevice], now: float, snapshot: Snapshot) -> None:
        for device in devices:
            self._begin(f"the device {device.name}", self._allowance)
            device.scan(now, snapshot)

    def _last_values(self, return_to_start: bool) -> dict[str, SafeValue]:
        starting_values = {
            loop.config.mvs[index].section.point: start
            for loop, _ in self._loops
            for index, start in (loop.tester.starting_values() if return_to_start else {}).items()
        }
        values = {}
        for address, output in self._config.outputs.items():
            value = starting_values.get(address, output.safe_value)
            if value is not None and self._ownership[address] is not Owner.PLANT:
                values[address] = SafeValue(value, output.band)
        return values

    def _closing(self, name: str, values: dict[str, SafeValue]) -> Closing:
        config = self._config.devices[name]
        own = {point: values[address] for point in config.points if (address := f"{name}.{point}") in values}
        return Closing(config, own, self._devices[name].device, self.time)

    def _restore(self, restart: Restart) -> None:
        """Settings come back as they were. Outputs are sent again only to a simulator, which starts cold."""
        on_simulator: dict[str, bool] = {}
        for name, device in self._devices.items():
            on_simulator |= dict.fromkeys(device.input_tags, self._config.devices[name].plugin.simulated)
        snapshot = Snapshot(self._clock.utc())
        for name, value in restart.values.items():
            if name not in on_simulator:
                snapshot.put(name, value)
        for loop, _ in self._loops:
            snapshot.put(f"{loop.config.name}.mode", int(loop.restore(restart)))
        self.table.publish(snapshot.samples)
        self._handover.release_those_off()
        for name, value in restart.values.items():
            if on_simulator.get(name) and self.table.would_accept(name, value):
                self.table.write({name: value}, Writer("restart"))
