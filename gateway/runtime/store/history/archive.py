"""Appends blocks to the history, and keeps it within its age and size."""

import sqlite3
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from gateway.config.sections import StoreSection
from gateway.runtime.store.database.database import Database
from gateway.runtime.store.database.files import one_row, spare_bytes
from gateway.runtime.store.database.formats import DamagedError
from gateway.runtime.store.history.blocks import HistoryBlock, HistoryLayout
from gateway.tags import NotStoredError

_MOST_ROWS = 600
_MOST_CELLS = 250_000


class Archive:
    """The writing end of history.db.

    Small blocks are saved at once, and are later replaced by one that packs better.

    Age is counted in the time that daemons have run, so that no step of the wall clock wipes anything.
    """

    def __init__(
        self,
        database: Database,
        layout: HistoryLayout,
        settings: StoreSection,
        monotonic: Callable[[], float] = time.monotonic,
    ) -> None:
        self._database = database
        self._layout = layout.pack()
        self._run = uuid.uuid4().hex
        self._most_age = settings.history_days * 86_400
        self._most_bytes = settings.history_mb * 1e6
        # A block is deleted as a whole, so it must be a small part of either bound.
        cells = min(_MOST_CELLS, self._most_bytes / 100)
        self.most_rows = max(1, min(_MOST_ROWS, int(cells / (len(layout.columns) + 2))))
        self._monotonic = monotonic
        self._origin: float | None = None  # of running time
        self._loose: list[HistoryBlock] = []
        self._loose_at = 0  # the opening of the file that holds them

    def append(self, block: HistoryBlock) -> None:
        """`block` is in the order of UTC. If there is no room, it is lost."""
        with suppress(NotStoredError):
            self._require_room()
            self._loose = self._database.transact(partial(self._save, block))
            self._loose_at = self._database.openings

    def _require_room(self) -> None:
        with suppress(OSError):
            if spare_bytes(self._database.path.parent) < 0:
                raise self._database.fail("the last of the disk is kept for writes")

    def _save(self, block: HistoryBlock, connection: sqlite3.Connection) -> list[HistoryBlock]:
        newest = connection.execute("SELECT last_row, running_time FROM blocks ORDER BY 1 DESC LIMIT 1")
        last_row, running_time = newest.fetchone() or (0, 0.0)
        if not isinstance(last_row, int):
            raise DamagedError("a block has no number")
        if self._origin is None:
            self._origin = self._monotonic() - _seconds(running_time)
        now = self._monotonic() - self._origin
        loose, end = [*self._continued_by(block), block], last_row + len(block)
        rows, span = sum(map(len, loose)), block.utc[-1] - loose[0].utc[0]
        if rows >= self.most_rows or span >= self._most_age / 10:
            connection.execute("DELETE FROM blocks WHERE last_row > ?", (end - rows,))
            block, loose = HistoryBlock.joined(loose), []
        connection.execute("INSERT OR IGNORE INTO runs VALUES (?, ?)", (self._run, self._layout))
        connection.execute(
            "INSERT INTO blocks VALUES (?, ?, ?, ?, ?, ?)",
            (end, self._run, float(block.utc[0]), float(block.utc[-1]), now, block.pack()),
        )
        self._prune(connection, end, now)
        return loose

    def _continued_by(self, block: HistoryBlock) -> list[HistoryBlock]:
        same_file = self._loose_at == self._database.openings
        return self._loose if same_file and self._loose and self._loose[-1].utc[-1] <= block.utc[0] else []

    def _prune(self, connection: sqlite3.Connection, newest: int, now: float) -> None:
        oldest = "SELECT last_row, run, running_time FROM blocks ORDER BY last_row LIMIT 1"
        # In parts, so that a bound which has been lowered far does not stall the recording.
        for _ in range(2000):
            row, run, running_time = one_row(connection, oldest)
            too_old = now - _seconds(running_time) > self._most_age
            if row == newest or not (too_old or _size(connection)[0] > self._most_bytes):
                break
            connection.execute("DELETE FROM blocks WHERE last_row = ?", (row,))
            if one_row(connection, oldest)[1] != run:
                connection.execute("DELETE FROM runs WHERE token = ?", (run,))
        for _ in range(2000):
            used, whole = _size(connection)
            if whole <= max(used, self._most_bytes):
                break
            connection.execute("PRAGMA incremental_vacuum(1)").fetchall()


def _seconds(stored: object) -> float:
    """0 for a damaged one, which could otherwise make all other blocks look old."""
    return stored if isinstance(stored, float) and 0 <= stored < 1e10 else 0.0


def _size(connection: sqlite3.Connection) -> tuple[int, int]:
    """Bytes in use, and of the whole file."""
    pages, free, size = (
        connection.execute(f"PRAGMA {name}").fetchone()[0]
        for name in ("page_count", "freelist_count", "page_size")
    )
    return (pages - free) * size, pages * size
