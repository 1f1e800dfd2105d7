"""Sees to the outputs between the cycles too: hands them over when asked, and delivers what they are owed."""

from collections.abc import Mapping, Sequence

import structlog

from gateway.config import Config
from gateway.config.outputs import OutputConfig
from gateway.device.polled import withdraw
from gateway.runtime.field.device_scan import FieldDevice
from gateway.runtime.field.owed import OwedValue, SafeValue
from gateway.runtime.field.ownership import Owner, Ownership
from gateway.runtime.loop.alarms import NOTICE, WARNING
from gateway.runtime.snapshot import Snapshot
from gateway.runtime.supervision.modes import MOVING
from gateway.tags import Change, EventKind, TagTable

log = structlog.get_logger()


class Handover:
    """Gives MVs back to the plant when a client asks for manual or advisory, or switches one off.

    It need not wait for the controller's next cycle, which a stop or a crash may come before.
    """

    def __init__(self, config: Config, table: TagTable, ownership: Ownership) -> None:
        self._table = table
        self._ownership = ownership
        self._mvs = {address: output for address, output in config.outputs.items() if output.mv}
        self._by_tag: dict[str, list[str]] = {}  # the MVs that each `mode` and each `on` is for
        for address, output in self._mvs.items():
            self._by_tag.setdefault(f"{output.controller}.mode", []).append(address)
            self._by_tag[f"{output.mv}.on"] = [address]
        self._asked: set[str] = set()  # tags; filled by the clients' threads
        self._lent: dict[str, set[str]] = {}  # by controller: what it has given back since its last cycle
        table.listen_for_writes(self._note)

    def carry_out(self) -> None:
        """It goes by the tags as they are now, since a request may have been taken back."""
        while self._asked:
            tag = self._asked.pop()
            for address in self._by_tag[tag]:
                self._review(address, switched=tag.endswith(".on"))

    def note_cycle(self, controller: str) -> None:
        self._lent.pop(controller, None)

    def _review(self, address: str, *, switched: bool) -> None:
        output, ownership = self._mvs[address], self._ownership
        mode, on = (
            each.value for each in self._table.read_many([f"{output.controller}.mode", f"{output.mv}.on"])
        )
        lent = self._lent.setdefault(output.controller, set())
        if mode in MOVING and on:
            if address in lent:  # the controller has never seen the request
                ownership.pass_on([address], Owner.PLANT, Owner.CONTROLLER)
        elif ownership[address] is Owner.CONTROLLER and not (switched and on):
            lent.add(address)
            ownership.give([address], Owner.PLANT)
        elif switched and not on:
            # Manual alone leaves the gateway what a client has set, and what is still owed.
            ownership.give([address], Owner.PLANT)

    def release_those_off(self) -> None:
        """At a start: the last daemon may have died between such a request and its record."""
        for address, output in self._mvs.items():
            if not self._table.read(f"{output.mv}.on").value:
                self._ownership.pass_on([address], Owner.CONTROLLER, Owner.PLANT)

    def _note(self, changes: Sequence[Change]) -> None:
        for change in changes:
            # A master that repeats "off" at every poll must not disown what an operator has set since.
            repeats_off = change.tag.endswith(".on") and not change.old and not change.new
            if change.tag in self._by_tag and not repeats_off:
                self._asked.add(change.tag)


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
            each for output in outputs for each in (output.source.device.name, output.controller, output.mv)
        }
        raised = {f"{owner}.safe_value_owed" for owner in owners if owner}
        for tag in raised ^ self._raised:
            snapshot.put(tag, tag in raised)
        self._raised = raised

    def _say(self, output: OutputConfig, message: str, severity: int) -> None:
        (log.warning if severity >= WARNING else log.info)("safe value", now=message)
        self._table.announce(output.mv or output.source.device.name, EventKind.OUTPUT, message, severity)
