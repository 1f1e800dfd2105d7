"""Who has each output. The gateway writes a safe value only to those that it owns."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum

from gateway.config import Config


class Owner(StrEnum):
    """Who has an output. The words are stored in the state directory."""

    PLANT = "plant"  # not the gateway's: a stop leaves it alone
    CONTROLLER = "controller"  # which is moving it, or was when it shed or died
    CLIENT = "client"  # which has set it through the gateway
    OWED = "owed"  # the gateway's until the read-back shows its safe value


@dataclass(frozen=True)
class OwnershipRecord:
    """What must be known of a real plant after a crash."""

    owners: Mapping[str, Owner] = field(default_factory=dict)  # by `DEVICE.POINT`
    locked_out: frozenset[str] = frozenset()  # controllers that need a fresh request for auto
    out_of_auto: frozenset[str] = frozenset()  # which outranks a checkpoint: that may be from an older run


class Ownership:
    """The owner of every MV's point and every input that clients may set, by `DEVICE.POINT`.

    `keep` stores the record. Call `commit` before each write to a device, so that no crash finds an output
    that was moved and is not on record.
    """

    def __init__(
        self, config: Config, inherited: OwnershipRecord, keep: Callable[[OwnershipRecord], None]
    ) -> None:
        self.owed: set[str] = set()
        self._outputs = config.outputs
        self._owners = dict.fromkeys(config.outputs, Owner.PLANT)
        self._real = {address for address, output in config.outputs.items() if not output.simulated}
        self._locked_out: set[str] = set()
        self._out_of_auto: set[str] = set()
        self._keep = keep
        self._changed = True
        for address, owner in inherited.owners.items():
            # A device that resets its inputs as it connects has nothing left of the last run.
            if address in self._real and not config.outputs[address].source.device.plugin.close_resets_inputs:
                self.give([address], owner)

    def __getitem__(self, address: str) -> Owner:
        return self._owners[address]

    def give(self, addresses: Iterable[str], owner: Owner) -> None:
        for address in addresses:
            if self._owners[address] is not owner:
                self._owners[address] = owner
                self._changed |= address in self._real
                if owner is Owner.OWED:
                    self.owed.add(address)
                else:
                    self.owed.discard(address)

    def set_by_client(self, values: Mapping[str, float]) -> None:
        """An operator who writes the very value that is owed has not taken over, and the tries go on."""
        for address, value in values.items():
            if not (address in self.owed and value == self._outputs[address].safe_value):
                self.give([address], Owner.CLIENT)

    def pass_on(self, addresses: Iterable[str], old: Owner, new: Owner) -> None:
        """Give `new` those of the outputs that `old` has."""
        self.give([address for address in addresses if self._owners[address] is old], new)

    def note_mode(self, controller: str, *, locked_out: bool, in_auto: bool) -> None:
        for members, is_member in ((self._locked_out, locked_out), (self._out_of_auto, not in_auto)):
            if is_member != (controller in members):
                members ^= {controller}
                self._changed = True

    def commit(self) -> None:
        if self._changed:
            self._changed = False
            owners = {address: owner for address, owner in self._owners.items() if address in self._real}
            self._keep(OwnershipRecord(owners, frozenset(self._locked_out), frozenset(self._out_of_auto)))
