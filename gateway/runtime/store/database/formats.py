"""The database files and their formats. There are three, so that history cannot hold up or damage a write.

A released step is never edited: a new format appends one, which brings the files of the last up to date.
"""

import math
import sqlite3
from dataclasses import dataclass
from pathlib import Path

from gateway.errors import InputError

APPLICATION_ID = int.from_bytes(b"DMCg")


class DamagedError(sqlite3.DatabaseError):
    """Damage that SQLite does not report by itself."""


class NewerFormatError(InputError):
    """A stored file is of a later release, and is left as it is."""


def newer_format(path: Path, version: int, ours: int) -> NewerFormatError:
    return NewerFormatError(
        f"{path}: it has format {version}, and this release reads up to {ours}; "
        "upgrade dmc-gateway, or give another --state-dir"
    )


@dataclass(frozen=True)
class DatabaseFormat:
    """One database file's name, and the steps that build or upgrade its tables."""

    file: str
    steps: tuple[str, ...]  # the SQL at index n turns format n into n + 1
    durable: bool = False  # whether a commit waits for the disk
    checked_up_to: float = math.inf  # bytes; damage to a larger file is found only as it is used

    @property
    def version(self) -> int:
        return len(self.steps)

    def version_of(self, connection: sqlite3.Connection, path: Path) -> int:
        """0 for an empty file. Raises unless it is one that this release can use."""
        ((owner, version, tables),) = connection.execute(
            "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_application_id, pragma_user_version"
        )
        if (owner, version, tables) == (0, 0, 0):
            return 0
        if owner != APPLICATION_ID or version < 1:
            raise DamagedError("it is not a gateway's database")
        if version > self.version:
            raise newer_format(path, version, self.version)
        return int(version)

    def upgrade(self, connection: sqlite3.Connection, version: int) -> None:
        """In one transaction, so that a crash leaves the old format or the new."""
        if version == 0:
            connection.execute("PRAGMA auto_vacuum = INCREMENTAL")
        if version < self.version:
            marks = f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {self.version}"
            connection.executescript(f"BEGIN IMMEDIATE; {';'.join(self.steps[version:])}; {marks}; COMMIT")


def is_damage(error: Exception) -> bool:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    # The statements are fixed, so a plain error means that the tables are not those of the format.
    codes = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
    return isinstance(error, DamagedError | UnicodeDecodeError) or code in codes


WRITES = DatabaseFormat(
    "writes.db",
    (
        """
        CREATE TABLE standing (tag TEXT UNIQUE NOT NULL, record TEXT NOT NULL, checksum INTEGER NOT NULL);
        CREATE TABLE changes (
            time REAL NOT NULL, tag TEXT, old TEXT, new TEXT,
            user TEXT, role TEXT, protocol TEXT, address TEXT
        );
        CREATE TABLE refusals (
            time REAL NOT NULL, tag TEXT, old TEXT, new TEXT,
            user TEXT, role TEXT, protocol TEXT, address TEXT,
            cause TEXT, count INTEGER, last_time REAL, token TEXT UNIQUE
        );
        CREATE TABLE events (time REAL NOT NULL, source TEXT, kind TEXT, message TEXT, severity INTEGER)
        """,
    ),
    durable=True,
)

CHECKPOINTS = DatabaseFormat(
    "memories.db",
    (
        """
        CREATE TABLE memories (
            controller TEXT NOT NULL, memory BLOB NOT NULL, utc REAL NOT NULL, boot TEXT, uptime REAL NOT NULL
        )
        """,
    ),
)

HISTORY = DatabaseFormat(
    "history.db",
    (
        """
        CREATE TABLE runs (token TEXT UNIQUE NOT NULL, layout BLOB NOT NULL);
        CREATE TABLE blocks (
            last_row INTEGER PRIMARY KEY, run TEXT NOT NULL, first_utc REAL NOT NULL, last_utc REAL NOT NULL,
            running_time REAL NOT NULL, data BLOB NOT NULL
        );
        CREATE INDEX blocks_by_time ON blocks (last_utc, first_utc)
        """,
    ),
    checked_up_to=50e6,
)
