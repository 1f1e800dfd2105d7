"""Replaces a damaged database by a new one with every row that can be read, and keeps the old file."""

import itertools
import shutil
import sqlite3
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any

from gateway.runtime.store.database.files import (
    connect,
    create_private,
    open_to_read,
    side_file,
    spare_bytes,
    sync_path,
)
from gateway.runtime.store.database.formats import DatabaseFormat, is_damage

_SUFFIXES = ("-wal", "-shm", "")
_SINGLE_STEPS = 2000  # more than the rows of a few pages; beyond that, the search takes ever longer strides


def replace_damaged(path: Path, form: DatabaseFormat) -> tuple[Path, int]:
    """The old file's new name, and how many rows were saved. If it raises, the old file is where it was."""
    draft = side_file(path, ".draft")
    _remove(draft)
    try:
        create_private(draft)
        with closing(connect(draft, "mode=rw")) as new:
            form.upgrade(new, 0)
            # A copy of a long history must not take the room that writes need.
            fits = form.durable or spare_bytes(path.parent) > 2 * path.stat().st_size
            saved = _copy(path, draft, new) if fits else 0
        draft.replace(side_file(path, ".salvaged"))
    finally:
        _remove(draft)
    aside = _free_name(path)
    for suffix in _SUFFIXES:
        with suppress(FileNotFoundError):
            side_file(path, suffix).rename(side_file(aside, suffix))
    finish_replacing(path)
    return aside, saved


def finish_replacing(path: Path) -> None:
    """Also mends a crash that came between the two renamings."""
    salvaged = side_file(path, ".salvaged")
    if salvaged.exists() and not path.exists():
        salvaged.rename(path)
        sync_path(path.parent)


def _free_name(path: Path) -> Path:
    stamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
    names = (side_file(path, f".damaged-{stamp}-{number}") for number in itertools.count(1))
    return next(name for name in names if not name.exists())


def _remove(path: Path) -> None:
    for suffix in ("-journal", *_SUFFIXES):
        side_file(path, suffix).unlink(missing_ok=True)


def _copy(path: Path, draft: Path, new: sqlite3.Connection) -> int:
    tables = [name for (name,) in new.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
    with ExitStack() as stack:
        if (old := _open(path, stack)) is None:
            grafted = side_file(path, ".grafted")
            stack.callback(_remove, grafted)
            _graft(path, draft, grafted)
            old = _open(grafted, stack)
        if old is None:
            return 0
        new.execute("BEGIN")
        for table in tables:
            names = [name for (name,) in new.execute("SELECT name FROM pragma_table_info(?)", (table,))]
            columns = ", ".join(["rowid", *names])
            insert = f"INSERT OR IGNORE INTO {table} ({columns}) VALUES (?{', ?' * len(names)})"
            new.executemany(insert, _rows(old, f"SELECT {columns} FROM {table}"))
        new.execute("COMMIT")
    return new.total_changes


def _open(path: Path, stack: ExitStack) -> sqlite3.Connection | None:
    try:
        connection = stack.enter_context(closing(open_to_read(path)))
        connection.execute("SELECT count(*) FROM sqlite_master")
    except (sqlite3.Error, UnicodeDecodeError) as error:
        if not is_damage(error):
            raise
        return None
    return connection


def _graft(path: Path, empty: Path, grafted: Path) -> None:
    """A copy with the first page of an empty database, whose tables begin on the same pages."""
    content = empty.read_bytes()
    page = bytearray(content[: int.from_bytes(content[16:18])])
    page[28:32] = bytes(4)  # the number of pages, which SQLite then takes from the file's size
    _remove(grafted)
    for suffix in ("", "-wal"):
        if side_file(path, suffix).exists():
            create_private(side_file(grafted, suffix))
            shutil.copyfile(side_file(path, suffix), side_file(grafted, suffix))
    with grafted.open("r+b") as file:
        file.write(page)


def _rows(old: sqlite3.Connection, select: str) -> Iterator[tuple[Any, ...]]:
    """Row by row, stepping over those that cannot be read."""
    after = misses = 0
    while after < 2**62:
        try:
            row = old.execute(f"{select} WHERE rowid > ? ORDER BY rowid LIMIT 1", (after,)).fetchone()
        except (sqlite3.Error, UnicodeDecodeError) as error:
            if not is_damage(error):
                raise
            misses += 1
            after += 1 << max(0, misses - _SINGLE_STEPS)
            continue
        if row is None:
            return
        yield row
        after, misses = max(after + 1, row[0]), 0
