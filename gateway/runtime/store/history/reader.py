"""Reads the history: a tag's samples for a server, and rows of cycles for an export."""

import math
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress

from gateway.runtime.store.database.database import Database
from gateway.runtime.store.database.files import FAILURES, one_row, open_to_read
from gateway.runtime.store.database.formats import DamagedError, is_damage
from gateway.runtime.store.history.blocks import FRESH, HistoryBlock, HistoryLayout
from gateway.tags import Quality, Sample, Value

_WITHIN = "last_utc >= ? AND first_utc <= ?"


class _Layouts:
    """The history's layouts, each read once."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection
        self._known: dict[str, HistoryLayout] = {}

    def of(self, run: str) -> HistoryLayout:
        if run not in self._known:
            row = self._connection.execute("SELECT layout FROM runs WHERE token = ?", (run,)).fetchone()
            self._known[run] = HistoryLayout.unpack(row[0] if row else b"")
        return self._known[run]


class TagHistory:
    """The history of tags, as servers read it.

    Each read has its own connection, so it delays neither the recording nor another read.
    """

    def __init__(self, database: Database, layout: HistoryLayout) -> None:
        self._database = database
        self._layout = layout

    def has(self, tag: str) -> bool:
        return tag in self._layout.columns

    def read(self, tag: str, start: float, end: float, limit: int) -> list[Sample]:
        found: list[Sample] = []
        try:
            if limit > 0:
                with closing(open_to_read(self._database.path)) as connection:
                    connection.execute("BEGIN")
                    self._collect(connection, tag, (start, end), limit, found)
        except FAILURES as error:
            if is_damage(error) and "no such table" not in str(error):  # which a new file lacks for a moment
                self._database.note_damage(error)
        return sorted(found, key=lambda sample: sample.time, reverse=end < start)[:limit]

    def _collect(
        self,
        connection: sqlite3.Connection,
        tag: str,
        span: tuple[float, float],
        limit: int,
        found: list[Sample],
    ) -> None:
        sign, edge = (-1, "-last_utc") if span[1] < span[0] else (1, "first_utc")
        layouts, enough = _Layouts(connection), math.inf
        select = f"SELECT last_row, {edge} FROM blocks WHERE {_WITHIN} ORDER BY 2"
        for row, begins in connection.execute(select, sorted(span)).fetchall():
            # Blocks overlap where the wall clock has stepped back, so a full count alone ends nothing.
            if begins > enough:
                return
            run, data = one_row(connection, "SELECT run, data FROM blocks WHERE last_row = ?", row)
            with suppress(DamagedError):
                if tag in (layout := layouts.of(run)).columns:
                    found += self._samples(HistoryBlock.unpack(data, layout), layout, tag, span)
            if len(found) >= limit:
                enough = sorted(sign * sample.time for sample in found)[limit - 1]

    def _samples(
        self, block: HistoryBlock, layout: HistoryLayout, tag: str, span: tuple[float, float]
    ) -> list[Sample]:
        column = layout.columns[tag]
        rows = block.rows([column, *layout.pacers([tag])], min(span), max(span))
        parts = (block.values[rows, column], block.flags[rows, column], block.utc[rows])
        typed = self._layout if self.has(tag) else layout
        return [
            Sample(typed.value(tag, number), Quality(flag & ~FRESH), utc)
            for number, flag, utc in zip(*(part.tolist() for part in parts), strict=True)
        ]


class Export:
    """The cycles between two instants of UTC, in the order in which they ran."""

    def __init__(self, connection: sqlite3.Connection, since: float, until: float) -> None:
        self.damaged_blocks = 0
        self._connection = connection
        self._span = since, until
        self._layouts = _Layouts(connection)

    def names(self) -> list[str]:
        """Every tag that any run has recorded, those of the latest first."""
        names: dict[str, object] = {}
        for (run,) in self._connection.execute("SELECT token FROM runs ORDER BY rowid DESC").fetchall():
            with suppress(DamagedError):
                names |= self._layouts.of(run).types
        return list(names)

    def rows(self, names: Sequence[str]) -> Iterator[tuple[float, list[Value | None]]]:
        """The time is UTC at a run's first row, and goes on by the plant's clock. It only rises."""
        current, offset, time = "", 0.0, -math.inf
        for run, layout, block, unseen in self._blocks():
            rows = block.rows(layout.pacers(names), *self._span)
            columns = [layout.columns.get(name) for name in names]
            for row in rows[rows >= unseen]:
                scan_time, numbers = float(block.scan_time[row]), block.values[row].tolist()
                if run != current:
                    current, offset = run, round(max(float(block.utc[row]), time + 1), 3) - scan_time
                time = round(offset + scan_time, 6)
                cells = zip(names, columns, strict=True)
                yield time, [None if at is None else layout.value(name, numbers[at]) for name, at in cells]

    def _blocks(self) -> Iterator[tuple[str, HistoryLayout, HistoryBlock, int]]:
        """Each with its first row that no earlier one held: the daemon may join blocks in the meantime.

        A query for each, because one that stayed open behind a slow pipe would make the daemon's log grow.
        """
        bounds = f"SELECT min(last_row) - 1, max(last_row) FROM blocks WHERE {_WITHIN}"
        seen, final = self._connection.execute(bounds, self._span).fetchone()
        select = (
            f"SELECT last_row, run, data FROM blocks NOT INDEXED WHERE last_row > ? AND {_WITHIN} ORDER BY 1"
        )
        first = True
        while final is not None and seen < final:
            found = self._connection.execute(f"{select} LIMIT 1", (seen, *self._span)).fetchall()
            if not found:
                return
            last_row, run, data = found[0]
            try:
                block = HistoryBlock.unpack(data, layout := self._layouts.of(run))
                yield run, layout, block, 0 if first else len(block) - (last_row - seen)
            except DamagedError:
                self.damaged_blocks += 1
            seen, first = last_row, False
