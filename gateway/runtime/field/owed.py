"""Safe values on their way to the plant: when to send each again, and when it counts as there."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import structlog

from gateway.config import Config
from gateway.config.outputs import OutputConfig
from gateway.device import Reading, Report
from gateway.device.polled import withdraw
from gateway.runtime.field.device_scan import FieldDevice
from gateway.runtime.field.ownership import Owner, Ownership
from gateway.runtime.snapshot import Snapshot
from gateway.runtime.supervision.modes import MOVING
from gateway.tags import NOTICE, WARNING, EventKind, TagTable

log = structlog.get_logger()

FIRST_RETRY, LONGEST_RETRY = 0.25, 4.0  # seconds
_TRIES_BEFORE_NEAR_WILL_DO = 3
_FLOAT32 = 1e-6  # the share of a value by which a device may round it unasked


@dataclass(frozen=True, slots=True)
class SafeValue:
    """Where one output goes when the gateway gives it up."""

    value: float
    band: float = 0.0  # how far off a measured read-back, such as a valve's position, may be


class OwedValue:
    """One safe value on its way to an output.

    It is owed until a reading that was taken after it was first sent shows it.
    """

    def __init__(self, safe: SafeValue, now: float) -> None:
        self.value = safe.value
        self.tries = 0
        self._band = safe.band
        self._since = now  # older readings prove nothing: a move may have been on its way
        self._first_seen = math.inf  # when a reading from after the first try was first seen
        self._next_try = now
        self._delay = FIRST_RETRY

    def is_confirmed(self, reading: Reading, report: Report, now: float) -> bool:
        """`reading` is the output's read-back in `report`, which was read at `now`. NaN if it is bad."""
        taken = now - reading.age
        if taken <= self._since:
            return False
        if not self.tries and not report.interlock:  # a device in interlock has set it by itself
            return False
        error = abs(reading.value - self.value)
        if error <= max(0.5001 * reading.resolution, _FLOAT32 * abs(self.value)):
            return True
        # Near could also be a heater at 1 % whose 0 was refused.
        # The first reading may be of a slow poll, behind which all the tries still wait.
        if self.tries and not math.isnan(error):
            self._first_seen = min(self._first_seen, now)
        was_tried = self.tries >= _TRIES_BEFORE_NEAR_WILL_DO and taken > self._first_seen
        return error <= self._band and was_tried and not report.problem

    def take_turn(self, report: Report, now: float) -> bool:
        """Whether to send it now. The wait doubles after each try, and an outage ends it."""
        if not report.takes_writes:
            self._next_try, self._delay = -math.inf, FIRST_RETRY
            return False
        if now < self._next_try:
            return False
        if not self.tries:
            self._since = now
        self.tries += 1
        self._next_try, self._delay = now + self._delay, min(2 * self._delay, LONGEST_RETRY)
        return True


class OwedOutputs:
    """Sends each output that is owed its safe value until the read-back shows it, and tells the operator."""

    def __init__(
        self, config: Config, devices: Mapping[str, FieldDevice], table: TagTable, ownership: Ownership
    ) -> None:
        self._outputs = config.outputs
        self._devices = devices
        self._table = table
        self._ownership = ownership
        self._owed: dict[str, OwedValue] = {}
        self._raised: set[str] = set()  # the tags that say so

    def deliver(self, now: float, snapshot: Snapshot) -> None:
        """Call at the end of each scan."""
        if not (self._owed or self._ownership.owed):
            return
        for address in sorted(self._owed.keys() - self._ownership.owed):
            self._settle(address, self._ownership[address], "has been taken over, and is no longer owed")
        for address in sorted(self._ownership.owed - self._owed.keys()):
            self._begin(address, now)
        to_send: dict[str, dict[str, float]] = {}
        for address, owed in list(self._owed.items()):
            output = self._outputs[address]
            device, point = self._devices[output.source.device.name], output.source.point
            if device.read_at != now:
                continue
            if self._is_in_local(output):
                self._settle(address, Owner.PLANT, "is in local, and is no longer owed")
            elif owed.is_confirmed(device.reading(point), device.report, now):
                self._settle(address, self._heir(output), "has reached")
            elif owed.take_turn(device.report, now):
                to_send.setdefault(device.name, {})[point] = owed.value
        for name, values in to_send.items():
            self._devices[name].write(values, owed=True)
        self._show(snapshot)

    def _begin(self, address: str, now: float) -> None:
        output = self._outputs[address]
        if output.safe_value is None:  # the config has changed since it became owed
            self._ownership.give([address], Owner.PLANT)
            self._say(output, f"{address} was owed a safe value, and now has none; check it", WARNING)
        else:
            self._owed[address] = OwedValue(SafeValue(output.safe_value, output.band), now)
            message = f"{address} is owed its safe value {output.safe_value:g}, until the read-back shows it"
            self._say(output, message, WARNING)

    def _settle(self, address: str, owner: Owner, outcome: str) -> None:
        value = self._owed.pop(address).value
        output = self._outputs[address]
        withdraw(self._devices[output.source.device.name].device, output.source.point)
        self._ownership.give([address], owner)
        self._say(output, f"{address} {outcome} its safe value {value:g}", NOTICE)

    def _is_in_local(self, output: OutputConfig) -> bool:
        """Only if the PLC says so: in doubt, the output is made safe."""
        signal = output.remote
        return signal is not None and self._devices[signal.device.name].reading(signal.point).value == 0

    def _heir(self, output: OutputConfig) -> Owner:
        """A controller that has shed keeps its MVs until the operator asks for manual."""
        if output.controller and self._table.read(f"{output.controller}.mode").value in MOVING:
            return Owner.CONTROLLER
        return Owner.PLANT

    def _show(self, snapshot: Snapshot) -> None:
        outputs = [self._outputs[address] for address in self._owed]
        owners = {
            prefix
            for output in outputs
            for prefix in (output.source.device.name, output.controller, output.mv)
        }
        raised = {f"{owner}.safe_value_owed" for owner in owners if owner}
        for tag in raised ^ self._raised:
            snapshot.put(tag, tag in raised)
        self._raised = raised

    def _say(self, output: OutputConfig, message: str, severity: int) -> None:
        (log.warning if severity >= WARNING else log.info)("safe value", now=message)
        self._table.announce(output.mv or output.source.device.name, EventKind.OUTPUT, message, severity)
