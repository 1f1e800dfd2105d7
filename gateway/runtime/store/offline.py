"""What commands do with the stored writes, without a daemon."""

import math
import sqlite3
from collections.abc import Callable, Collection
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from gateway.config import Config
from gateway.errors import GatewayError
from gateway.runtime.store.checkpoints import read_checkpoints
from gateway.runtime.store.database.files import reading
from gateway.runtime.store.database.formats import CHECKPOINTS, WRITES, DatabaseFormat
from gateway.runtime.store.journal.audit import commit_by_command, insert_events, note_by_command
from gateway.runtime.store.journal.takeovers import Takeovers
from gateway.runtime.store.journal.writes import read_stored
from gateway.runtime.store.last_run import RunRecord
from gateway.runtime.store.reconcile import StoredWrite
from gateway.runtime.store.review import RestartReview
from gateway.tags import EventKind, NotStoredError

T = TypeVar("T")


def review_of(folder: Path, config: Config) -> RestartReview:
    """It changes nothing, whether or not a daemon runs."""
    checkpoints = _read(folder, CHECKPOINTS, read_checkpoints) or ({}, math.inf)
    return RestartReview(folder, config, _read(folder, WRITES, read_stored) or {}, *checkpoints)


def stored_writes(folder: Path) -> dict[str, str]:
    """Each tag's value, as text."""
    with reading(folder, WRITES) as connection:
        shown = {name: _shown(stored) for name, stored in read_stored(connection).items()}
    return shown | {
        name: "manual" if name.endswith(".mode") else "false" for name in Takeovers(folder).found()
    }


def forget_writes(folder: Path, tags: Collection[str]) -> None:
    """The caller holds the folder's lock. The audit trail gets an entry for each."""
    values = stored_writes(folder)

    def delete(connection: sqlite3.Connection) -> None:
        connection.executemany("DELETE FROM standing WHERE tag = ?", [(tag,) for tag in tags])
        what = [(tag, f"the stored write of {values[tag]} is forgotten") for tag in tags]
        insert_events(connection, [note_by_command(tag, EventKind.CONFIG, text) for tag, text in what])

    try:
        commit_by_command(folder, delete)
        Takeovers(folder).remove(tags)
        if last := RunRecord.read(folder):  # or the next start would take them for lost
            replace(last, taken_over=last.taken_over - set(tags)).save(folder)
    except (NotStoredError, OSError) as error:
        raise GatewayError(f"{folder}: {error}") from None


def _shown(stored: StoredWrite | None) -> str:
    return "(damaged)" if stored is None else str(stored.value).lower()


def _read(folder: Path, form: DatabaseFormat, work: Callable[[sqlite3.Connection], T]) -> T | None:
    if not (folder / form.file).exists():
        return None
    with reading(folder, form) as connection:
        return work(connection)
