"""`owned.json`: the record of which outputs are the gateway's, for `safe-state` and the next daemon."""

import errno
import os
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from gateway.errors import GatewayError
from gateway.runtime.field.ownership import Owner, OwnershipRecord
from gateway.runtime.store import documents
from gateway.runtime.store.database.database import Reporter
from gateway.runtime.store.database.files import sync_path

_SPARE_BYTES = 150  # for each output, and for ten more


class OwnedFile:
    """Reads and writes the record of ownership in `owned.json`.

    It is padded and overwritten in place, which needs no room on the disk.

    A record that cannot be kept true is removed, because without one every output counts as owned.
    """

    def __init__(self, folder: Path) -> None:
        self.path = folder / "owned.json"

    def read(self) -> OwnershipRecord | None:
        return documents.read(self.path, _parse)

    def write(self, record: OwnershipRecord) -> str:
        """Returns the cause of a failure."""
        modes = {"locked_out": sorted(record.locked_out), "out_of_auto": sorted(record.out_of_auto)}
        data = documents.encode({"owners": dict(record.owners), **modes})
        try:
            with os.fdopen(os.open(self.path, os.O_WRONLY | os.O_CREAT, 0o600), "wb", buffering=0) as file:
                size = os.fstat(file.fileno()).st_size
                if size < len(data):
                    size = len(data) + _SPARE_BYTES * (10 + len(record.owners))
                if file.write(data.ljust(size)) < size:
                    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        except OSError as error:
            with suppress(OSError):
                self.path.unlink()
            return error.strerror or str(error)
        return ""

    def sync(self) -> None:
        """Against a power cut. A crash of the process alone loses nothing that `write` has written."""
        sync_path(self.path)
        sync_path(self.path.parent)


def _parse(content: Any) -> OwnershipRecord:
    owners = {address: Owner(owner) for address, owner in content["owners"].items()}
    return OwnershipRecord(owners, frozenset(content["locked_out"]), frozenset(content["out_of_auto"]))


class OwnedKeeper:
    """Takes the scan's latest record to the file, in another thread."""

    def __init__(self, file: OwnedFile, report: Reporter, claim: Callable[[], None]) -> None:
        self._file = file
        self._report = report
        self._claim = claim
        self._latest: tuple[OwnershipRecord, threading.Event] | None = None
        self._saved: OwnershipRecord | None = None
        self._unsynced = False
        self._failing = False

    @property
    def has_tried(self) -> bool:
        """Whether the file is now either true or gone."""
        return self._latest is not None and self._latest[1].is_set()

    def offer(self, record: OwnershipRecord) -> threading.Event:
        """The event is set once `flush` has dealt with it."""
        self._latest = latest = record, threading.Event()
        return latest[1]

    def flush(self) -> None:
        if self._latest is None:
            return
        record, dealt_with = self._latest
        if record is not self._saved or not self._file.path.exists():
            failure = self._write(record)
            self._saved, self._unsynced = None if failure else record, True
            if bool(failure) != self._failing:
                self._failing = bool(failure)
                name = self._file.path.name
                lost = f"{name} cannot be written: {failure}; until it can, safe-state sends every on_stop"
                self._report(lost if failure else f"{name} is being written again", self._failing)
        dealt_with.set()

    def sync(self) -> None:
        if self._unsynced:
            self._unsynced = False
            self._file.sync()

    def _write(self, record: OwnershipRecord) -> str:
        try:
            with suppress(OSError):  # which the write will meet too
                self._claim()
        except GatewayError as error:  # the folder is another daemon's now
            return str(error)
        return self._file.write(record)
