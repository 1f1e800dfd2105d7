"""One database file as the daemon uses it: it outlives damage and a full disk, and reports them once."""

import sqlite3
import threading
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import TypeVar

from gateway.errors import GatewayError
from gateway.runtime.store.database.files import FAILURES, connect, create_private, open_to_read, sync_path
from gateway.runtime.store.database.formats import DamagedError, DatabaseFormat, is_damage
from gateway.runtime.store.database.salvage import finish_replacing, replace_damaged
from gateway.tags import NotStoredError

T = TypeVar("T")
Work = Callable[[sqlite3.Connection], T]
Reporter = Callable[[str, bool], None]
"""Takes a message, and whether it is bad news."""


class Database:
    """One database file, as the daemon writes it.

    Thread-safe. `claim` raises unless the folder is this daemon's to write in.
    """

    def __init__(
        self, folder: Path, form: DatabaseFormat, report: Reporter, claim: Callable[[], None]
    ) -> None:
        self.path = folder / form.file
        self.openings = 0  # after each, the file may lack what was written before
        self._form = form
        self._report = report
        self._claim = claim
        self._connection: sqlite3.Connection | None = None
        self._inode = 0
        self._damage = ""
        self._failing = False
        self._lock = threading.RLock()

    def refuse_if_newer(self) -> None:
        with suppress(*FAILURES), closing(open_to_read(self.path)) as connection:
            self._form.version_of(connection, self.path)

    def load(self, work: Work[T]) -> T | None:
        """Read at the start, even from a full disk. None if there is nothing to be had."""
        with suppress(NotStoredError):
            return self.transact(work)
        with suppress(*FAILURES), closing(open_to_read(self.path)) as connection:
            return work(connection)
        return None

    def transact(self, work: Work[T]) -> T:
        """Commit all of `work`, which may be called twice, or raise `NotStoredError`."""
        with self._lock:
            try:
                try:
                    result = self._attempt(work)
                except FAILURES as error:
                    self._recover(error)
                    result = self._attempt(work)
            except (*FAILURES, GatewayError) as error:
                raise self.fail(getattr(error, "strerror", None) or str(error)) from error
            if self._failing:
                self._failing = False
                self._report(f"{self.path.name} is being written again", False)
            return result

    def fail(self, cause: str) -> NotStoredError:
        message = f"{self.path.name} cannot be written: {cause}; free space on the state directory's disk"
        if not self._failing:
            self._failing = True
            self._report(message, True)
        return NotStoredError(message)

    def note_damage(self, error: Exception) -> None:
        """For a reader that has met some. The next transaction deals with it."""
        self._damage = str(error)

    def close(self) -> None:
        with self._lock:
            if self._connection:
                self._connection.close()
            self._connection = None

    def _attempt(self, work: Work[T]) -> T:
        connection = self._connected()
        connection.execute("BEGIN IMMEDIATE")
        with connection:
            return work(connection)

    def _recover(self, error: Exception) -> None:
        if is_damage(error):
            self.note_damage(error)
        elif self._connection:
            # Once emptied, the write-ahead log is used again from its start, and needs no more room.
            with suppress(sqlite3.Error):
                self._connection.execute("PRAGMA wal_checkpoint")

    def _connected(self) -> sqlite3.Connection:
        # What is written to a file that someone has deleted or moved would not be there at the next start.
        if self._damage or not self.path.exists() or self.path.stat().st_ino != self._inode:
            self.close()
        if self._connection is None:
            self._claim()
            self._set_aside_if_damaged()
            self._connection = self._open()
            self.openings += 1
        return self._connection

    def _set_aside_if_damaged(self) -> None:
        if self._damage and self.path.exists():
            aside, saved = replace_damaged(self.path, self._form)
            outcome = f"it is kept as {aside.name}, and {saved} records were salvaged"
            self._report(f"{self.path.name} was damaged ({self._damage[:100]}); {outcome}", True)
        self._damage = ""

    def _open(self) -> sqlite3.Connection:
        finish_replacing(self.path)
        create_private(self.path)
        self._inode = self.path.stat().st_ino
        # Read-only, because a connection that may write changes the file as it closes.
        with closing(open_to_read(self.path)) as connection:
            version = self._form.version_of(connection, self.path)
            checked = self.path.stat().st_size <= self._form.checked_up_to
            if checked and connection.execute("PRAGMA integrity_check(1)").fetchone() != ("ok",):
                raise DamagedError("it fails SQLite's check")
        connection = connect(self.path, "mode=rw")
        try:
            self._form.upgrade(connection, version)
            connection.execute("PRAGMA journal_mode = WAL")
            connection.execute(f"PRAGMA synchronous = {'FULL' if self._form.durable else 'NORMAL'}")
            connection.execute("PRAGMA cache_size = -256")  # KiB; the system caches the file anyway
            connection.execute("PRAGMA wal_autocheckpoint = 250")
            connection.execute("PRAGMA journal_size_limit = 1100000")
        except BaseException:
            connection.close()
            raise
        sync_path(self.path.parent)
        return connection
