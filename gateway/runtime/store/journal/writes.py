"""The journal: a write and its audit entry reach the disk together, before the client is answered.

Only what lets an operator take over does not wait for the disk: a request for manual, switching an MV off,
and setting a real output by hand. Those take effect at once, and are stored when the disk allows.
"""

import sqlite3
import threading
from collections import deque
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial

import structlog

from gateway.background import Background
from gateway.config import Config
from gateway.runtime.store.database.database import Database
from gateway.runtime.store.journal.audit import INSERT_EVENT, event_row
from gateway.runtime.store.journal.refusals import Refusals, RefusedWrite, clean, described, shown
from gateway.runtime.store.journal.takeovers import Takeovers
from gateway.runtime.store.reconcile import StoredWrite, aim_of, configured_values
from gateway.tags import Change, Event, EventKind, NotStoredError, TagTable, Value, Writer, WriteRefusedError

log = structlog.get_logger()

Rows = Sequence[tuple[object, ...]]

DISK_PATIENCE = 5.0  # seconds, after which a disk that has not answered has failed
_MARK_PATIENCE = 1.0
_MOST_WAITING = 10_000  # events, and again audit entries of writes
_INSERTS = {
    "changes": "INSERT INTO changes VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
    "refusals": "INSERT INTO refusals VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?) "
    "ON CONFLICT (token) DO UPDATE SET count = excluded.count, last_time = excluded.last_time",
    "events": INSERT_EVENT,
}


def read_stored(connection: sqlite3.Connection) -> dict[str, StoredWrite | None]:
    """By tag. None is a damaged record."""
    rows = connection.execute("SELECT CAST(tag AS TEXT), record, checksum FROM standing")
    return {row[0]: StoredWrite.from_row(*row) for row in rows}


class Writes:
    """The journal of clients' writes.

    The writes that stand are kept here, and writes.db is brought up to them with every commit.
    """

    def __init__(self, database: Database, config: Config) -> None:
        self._database = database
        self._takeovers = Takeovers(database.path.parent)
        self._tags = config.tags
        self._real_outputs = {
            f"{output.mv}.output" for output in config.outputs.values() if not output.simulated
        }
        self._most_entries = config.store.audit_entries
        self._configured = configured_values(config)
        self._in_effect: dict[
            str, StoredWrite
        ] = {}  # replaced and never changed, so that any thread may read it
        self._unsaved: set[str] = set()  # tags whose rows may differ from `_in_effect`
        self._unsaved_changes: list[tuple[object, ...]] = []
        self._marked: set[str] = set()  # takeovers that have a file of their own
        self._complete_at = 0  # the opening of the file that is known to hold all the rest of `_in_effect`
        self._last_commit: Background[None] | None = None
        self._refusals = Refusals()
        self._events: deque[Event] = deque()
        self._table: TagTable | None = None
        self._lock = threading.Lock()

    @property
    def in_effect(self) -> Mapping[str, StoredWrite]:
        return self._in_effect

    @property
    def is_saved(self) -> bool:
        return not self._unsaved

    def load(self) -> dict[str, StoredWrite | None]:
        return self._database.load(read_stored) or {}

    def adopt(
        self, loaded: Mapping[str, StoredWrite | None], in_effect: dict[str, StoredWrite], marked: set[str]
    ) -> None:
        """Of what `load` gave, only `in_effect` stands. The rest is forgotten for good."""
        self._in_effect, self._marked = in_effect, set(marked)
        self._unsaved = {name for name in loaded if name not in in_effect or loaded[name] != in_effect[name]}
        self._unsaved |= marked
        self._complete_at = self._database.openings
        self.flush()
        for name, stored in in_effect.items():
            log.info("stored write stands", tag=name, value=stored.value, config=stored.configured)

    def attach(self, table: TagTable) -> None:
        self._table = table
        table.journal = self

    def store(self, changes: Sequence[Change], writer: Writer, time: float) -> None:
        news = [change for change in changes if change.old != change.new or not self._is_stored(change)]
        if not news:
            return
        values = self._implied(news) | {change.tag: change.new for change in news}
        stored = {name: StoredWrite(value, self._configured.get(name)) for name, value in values.items()}
        rows = [
            (time, change.tag, shown(change.old), shown(change.new), *described(writer)) for change in news
        ]
        with self._lock:
            try:
                self._commit(stored, {"changes": rows})
            except NotStoredError:
                if not all(self._is_takeover(change) or change.tag in self._real_outputs for change in news):
                    raise
                self._defer(stored, rows)
                self._mark({change.tag for change in news if self._is_takeover(change)})

    def refused(self, error: WriteRefusedError, value: object, writer: Writer, time: float) -> None:
        old, cause = self._present(error.tag), str(error).removeprefix(f"{error.tag}: ")
        self._refusals.add(
            RefusedWrite(time, clean(error.tag), shown(old), shown(value), writer, clean(cause))
        )

    def note_event(self, event: Event) -> None:
        if len(self._events) < _MOST_WAITING:
            self._events.append(event)

    def flush(self, everything: bool = False) -> None:
        """Save the refusals, events and deferred writes. On a full disk they wait for the next call."""
        tallies, events = self._refusals.due(everything), self._events.copy()
        if not (tallies or events or self._unsaved):
            return
        entries = {"refusals": [tally.row() for tally in tallies], "events": list(map(event_row, events))}
        with suppress(NotStoredError), self._lock:
            self._commit({}, entries)
            self._refusals.saved(tallies)
            for _ in events:
                self._events.popleft()

    def _present(self, name: str) -> Value | None:
        return self._table.read(name).value if self._table and name in self._tags else None

    def _is_takeover(self, change: Change) -> bool:
        return change.new == self._tags[change.tag].takeover

    def _is_stored(self, change: Change) -> bool:
        return change.tag in self._in_effect and self._in_effect[change.tag].value == change.new

    def _implied(self, changes: Sequence[Change]) -> dict[str, Value]:
        """An aim that has followed its variable is fixed by switching it on, as if it had been written."""
        aims = [aim for change in changes if change.new and (aim := aim_of(change.tag)) in self._configured]
        return {
            aim: value
            for aim in aims
            if aim and self._configured[aim] is None and (value := self._present(aim)) is not None
        }

    def _defer(self, stored: Mapping[str, StoredWrite], rows: Rows) -> None:
        self._in_effect = {**self._in_effect, **stored}
        self._unsaved.update(stored)
        if len(self._unsaved_changes) < _MOST_WAITING:
            self._unsaved_changes += rows

    def _mark(self, takeovers: set[str]) -> None:
        """So that a restart does not undo them."""
        if not takeovers:
            return
        self._marked |= takeovers
        marking = Background("takeover", partial(self._takeovers.note, takeovers))
        with suppress(OSError):
            if marking.wait(_MARK_PATIENCE):
                marking.result()
                return
        names = ", ".join(sorted(takeovers))
        message = (
            f"{names} has taken effect, but the disk takes no note of it; mend the disk before a restart"
        )
        log.error("store", news=message)
        if self._table:
            self._table.announce("", EventKind.STORE, message, 800)

    def _commit(self, stored: Mapping[str, StoredWrite], entries: Mapping[str, Rows]) -> None:
        """With the lock held. Raises `NotStoredError`, and waits no longer than `DISK_PATIENCE`."""
        silent = f"the disk has not answered for {DISK_PATIENCE:g} s"
        if self._last_commit and not self._last_commit.done:
            raise self._database.fail(silent)
        in_effect = {**self._in_effect, **stored} if stored else self._in_effect
        names = self._unsaved | stored.keys()
        entries = {**entries, "changes": [*self._unsaved_changes, *entries.get("changes", ())]}
        self._last_commit = Background("commit", partial(self._save, in_effect, names, entries, self._marked))
        if not self._last_commit.wait(DISK_PATIENCE):
            self._unsaved = names  # should it land after all, the next commit puts the rows right
            raise self._database.fail(silent)
        self._last_commit.result()
        self._in_effect, self._unsaved, self._unsaved_changes, self._marked = in_effect, set(), [], set()
        self._complete_at = self._database.openings

    def _save(
        self,
        in_effect: Mapping[str, StoredWrite],
        names: set[str],
        entries: Mapping[str, Rows],
        marked: set[str],
    ) -> None:
        superseded = marked.copy()
        self._database.transact(partial(self._write_rows, in_effect, names, entries))
        if superseded:
            with suppress(OSError):  # one that stays behind can only ask for manual again
                self._takeovers.remove(superseded)

    def _write_rows(
        self,
        in_effect: Mapping[str, StoredWrite],
        names: set[str],
        entries: Mapping[str, Rows],
        connection: sqlite3.Connection,
    ) -> None:
        if self._complete_at != self._database.openings:
            names = names | in_effect.keys()
        gone = [(name,) for name in names if name not in in_effect]
        connection.executemany("DELETE FROM standing WHERE tag = ?", gone)
        connection.executemany(
            "INSERT INTO standing VALUES (?, ?, ?) "
            "ON CONFLICT (tag) DO UPDATE SET record = excluded.record, checksum = excluded.checksum",
            [in_effect[name].row(name) for name in sorted(names) if name in in_effect],
        )
        # Each kind has its own bound, so that no flood of refusals or events pushes a write out.
        for table, rows in entries.items():
            if rows:
                connection.executemany(_INSERTS[table], rows)
                connection.execute(
                    f"DELETE FROM {table} WHERE rowid <= (SELECT max(rowid) FROM {table}) - ?",
                    (self._most_entries,),
                )
