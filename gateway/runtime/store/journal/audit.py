"""Reads the audit trail, and adds the entries of commands."""

import getpass
import os
import sqlite3
import time
from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import structlog

from gateway.runtime.store.database.database import Database, Work
from gateway.runtime.store.database.files import reading
from gateway.runtime.store.database.formats import WRITES
from gateway.runtime.store.journal.refusals import clean
from gateway.tags import Event, EventKind, NotStoredError

INSERT_EVENT = "INSERT INTO events VALUES (?, ?, ?, ?, ?)"

_SELECT = """
SELECT * FROM (
    SELECT time, 'write' AS kind, tag, old, new, user, role, protocol, address, '', 1, time AS last_time
    FROM changes
    UNION ALL
    SELECT time, 'refusal', tag, old, new, user, role, protocol, address, cause, count, last_time
    FROM refusals
    UNION ALL
    SELECT time, kind, source, '', '', '', '', '', '', message, 1, time FROM events
)
WHERE max(time, last_time) >= :since AND time <= :until
    AND (:tag = '' OR substr(tag || '.', 1, length(:tag) + 1) = :tag || '.'
        OR kind = 'refusal' AND substr(:tag, 1, length(tag) + 1) = tag || '.')
ORDER BY time
"""


@dataclass(frozen=True, slots=True)
class AuditEntry:
    """One entry of the audit trail: a write, a refusal or an event."""

    time: float
    kind: str  # "write", "refusal", or the kind of an event
    tag: str  # or an event's source
    old: str
    new: str
    user: str
    role: str
    protocol: str
    address: str
    detail: str
    count: int
    last_time: float


def read_audit(folder: Path, since: float, until: float, tag: str = "") -> list[AuditEntry]:
    """Oldest first. `tag` may be a prefix. Limits that clash are refused under their variable's name."""
    with reading(folder, WRITES) as connection:
        return [
            AuditEntry(*row)
            for row in connection.execute(_SELECT, {"since": since, "until": until, "tag": tag})
        ]


def event_row(event: Event) -> tuple[object, ...]:
    return event.time, event.source, event.kind.value, clean(event.message, longest=1000), event.severity


def insert_events(connection: sqlite3.Connection, events: Iterable[Event]) -> None:
    connection.executemany(INSERT_EVENT, map(event_row, events))


def note_by_command(source: str, kind: EventKind, message: str, severity: int = 200) -> Event:
    """An event that names the account which ran the command."""
    try:
        account = os.environ.get("SUDO_USER") or getpass.getuser()
    except (KeyError, OSError):
        account = f"uid {os.getuid()}"
    return Event(source, kind, f"{message} (by {account})", severity, time.time())


def commit_by_command(folder: Path, work: Work[None]) -> None:
    """One transaction on writes.db, from outside a daemon. Raises `NotStoredError`."""
    with closing(Database(folder, WRITES, lambda *_: None, lambda: None)) as database:
        database.transact(work)


def add_to_trail(folder: Path, event: Event) -> None:
    """Whether or not a daemon runs. What the command has done stands even if this fails."""
    if not (folder / WRITES.file).exists():
        return
    try:
        commit_by_command(folder, lambda connection: insert_events(connection, [event]))
    except NotStoredError as error:
        structlog.get_logger().warning("the audit trail lacks this", cause=str(error))
