"""Opening the database files."""

import math
import os
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from gateway.atomic_files import sync
from gateway.errors import GatewayError, InputError
from gateway.runtime.store.database.formats import DamagedError, DatabaseFormat, is_damage

FAILURES = (sqlite3.Error, OSError, UnicodeDecodeError)
_RESERVE = 32e6


def connect(path: Path, options: str) -> sqlite3.Connection:
    uri = f"{path.absolute().as_uri()}?{options}"
    connection = sqlite3.connect(uri, timeout=2, isolation_level=None, check_same_thread=False, uri=True)
    connection.text_factory = lambda text: text.decode(errors="replace")
    return connection


def one_row(connection: sqlite3.Connection, select: str, *parameters: object) -> Any:
    """For a row that a sound file must have."""
    if (row := connection.execute(select, parameters).fetchone()) is None:
        raise DamagedError("a record is missing")
    return row


def create_private(path: Path) -> None:
    """SQLite gives its side files the same mode."""
    # An existing file must not be opened: closing it would drop all of this process's locks on it.
    with suppress(FileExistsError):
        os.close(os.open(path, os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o600))


def side_file(path: Path, suffix: str) -> Path:
    return path.with_name(path.name + suffix)


def spare_bytes(folder: Path) -> float:
    """The room that history may take: it leaves some for writes, on a small disk a tenth of it."""
    disk = shutil.disk_usage(folder)
    return disk.free - min(_RESERVE, disk.total / 10) if disk.total else math.inf


def sync_path(path: Path) -> None:
    """Makes a file, or the new names in a folder, last through a power cut, where the file system can."""
    with suppress(OSError):
        sync(path)


def open_to_read(path: Path) -> sqlite3.Connection:
    connection = connect(path, "mode=ro")
    try:
        connection.execute("PRAGMA schema_version")
    except sqlite3.Error as error:
        connection.close()
        if is_damage(error):
            raise
        # A reader makes an index of the write-ahead log, which a full or read-only disk does not allow.
        log = side_file(path, "-wal")
        if not (log.exists() and log.stat().st_size):
            return connect(path, "immutable=1")
        connection = connect(path, "mode=ro&vfs=unix-none")
        connection.execute("PRAGMA locking_mode = EXCLUSIVE")  # which keeps the index in memory
    return connection


@contextmanager
def reading(folder: Path, form: DatabaseFormat) -> Iterator[sqlite3.Connection]:
    """For a command, whether or not the daemon runs. It changes nothing and delays no write."""
    path = folder / form.file
    try:
        path.stat()
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(
            f"{path}: there is no such file; name the config that the gateway ran on, or its --state-dir"
        ) from None
    except OSError as error:
        raise GatewayError(f"{path}: cannot be read: {error.strerror}; run as the gateway's user") from None
    try:
        with closing(open_to_read(path)) as connection:
            if form.version_of(connection, path) < form.version:
                raise GatewayError(f"{path}: it is empty, or in an older format; start the gateway once")
            yield connection
    except (sqlite3.Error, UnicodeDecodeError) as error:
        fix = "the gateway salvages a damaged file" if is_damage(error) else "run as the gateway's user"
        raise GatewayError(f"{path}: cannot be read: {error}; {fix}") from None
