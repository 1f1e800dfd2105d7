"""Leaves the plant of a gateway that has died safe, by what its state directory knows."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from gateway.config.outputs import LooseDocument, OutputConfig
from gateway.runtime.field.closing import Closing, leave_safe
from gateway.runtime.field.owed import SafeValue
from gateway.runtime.field.ownership import Owner, OwnershipRecord
from gateway.runtime.store.database.formats import NewerFormatError
from gateway.runtime.store.journal.audit import add_to_trail, note_by_command
from gateway.runtime.store.owned import OwnedFile
from gateway.runtime.store.state_dir import running_mark, was_used
from gateway.tags import ALARM, NOTICE, EventKind


@dataclass(frozen=True)
class Outcome:
    """What `safe-state` has done to the real devices, by name."""

    made_safe: list[str]
    owed_nothing: list[str]  # the gateway owned none of their outputs
    failures: dict[str, str]


class SafeState:
    """One run of `safe-state`. An output of which the record says nothing counts as owned."""

    def __init__(self, document: LooseDocument, folder: Path, *, everything: bool) -> None:
        self._document = document
        self._folder = folder
        self._file = OwnedFile(folder)
        self._record = None
        self._foreign = False  # the record is of a later release, and is left as it is
        try:
            self._record = self._file.read()
        except NewerFormatError:
            self._foreign = True
        self._known = {} if everything or self._record is None else self._record.owners
        self._owed: dict[str, list[str]] = {}  # by device; filled by the devices' threads
        self._released: list[str] = []
        self._untouched: set[str] = set()
        self._unreadable: list[str] = []  # devices whose table or plugin is faulty

    def run(self) -> Outcome:
        signals = {
            point: signal for point, signal in self._document.remote_signals.items() if self._owns(point)
        }
        failures = leave_safe(
            {name: partial(self._prepare, name) for name in self._document.devices}, signals
        )
        done = [name for name in self._document.devices if name in self._owed and name not in failures]
        outcome = Outcome(
            [name for name in done if name not in self._untouched],
            [name for name in done if name in self._untouched],
            failures,
        )
        if was_used(self._folder) and not self._foreign:
            self._update_record(failures)
            self._note(outcome)
        return outcome

    def _owns(self, address: str) -> bool:
        return self._known.get(address) is not Owner.PLANT

    def _prepare(self, name: str) -> Closing | None:
        found = self._document.read_device(name)
        if found is None:
            self._unreadable.append(name)
        if found is None or found[0].plugin.simulated:
            return None
        device, outputs = found
        owned: list[OutputConfig] = [output for output in outputs if self._owns(str(output.source))]
        values = {
            output.source.point: SafeValue(output.safe_value, output.band)
            for output in owned
            if output.safe_value is not None
        }
        self._released += [str(output.source) for output in outputs]
        self._owed[name] = [f"{name}.{point}" for point in values]
        if not values and not device.plugin.close_resets_inputs:
            self._untouched.add(name)
        return Closing(device, values)

    def _update_record(self, failures: dict[str, str]) -> None:
        """What was not confirmed stays owed, and the next daemon goes on sending it."""
        still_owed = [address for name in failures for address in self._owed.get(name, ())]
        if self._record is None and not (still_owed or running_mark(self._folder).exists()):
            return  # no daemon has died here
        record = self._record or OwnershipRecord(locked_out=frozenset(self._document.controllers))
        owners = dict(record.owners) | dict.fromkeys(self._released, Owner.PLANT)
        self._file.write(replace(record, owners=owners | dict.fromkeys(still_owed, Owner.OWED)))
        self._file.sync()

    def _note(self, outcome: Outcome) -> None:
        parts = [f"{name} is safe" for name in outcome.made_safe]
        parts += [f"{name} was owed nothing" for name in outcome.owed_nothing]
        parts += [
            f"{name} was not made safe, because its config or its plugin is faulty"
            for name in self._unreadable
        ]
        message = f"safe-state has run: {'; '.join([*parts, *outcome.failures.values()]) or 'nothing to do'}"
        severity = ALARM if outcome.failures or self._unreadable else NOTICE
        add_to_trail(self._folder, note_by_command("", EventKind.RUN, message, severity))
