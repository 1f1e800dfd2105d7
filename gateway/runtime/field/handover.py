"""Hands MVs back to the plant as soon as a client asks for it."""

from collections.abc import Sequence

from gateway.config import Config
from gateway.runtime.field.ownership import Owner, Ownership
from gateway.runtime.supervision.modes import MOVING
from gateway.tags import Change, TagTable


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
            sample.value for sample in self._table.read_many([f"{output.controller}.mode", f"{output.mv}.on"])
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
