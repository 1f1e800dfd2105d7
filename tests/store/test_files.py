"""Formats, and damage."""

import random
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

from gateway.errors import InputError
from gateway.runtime.store.database.database import Database
from gateway.runtime.store.database.formats import CHECKPOINTS, HISTORY, WRITES
from gateway.tags import NotStoredError
from tests.store.bench import SETPOINT, exported, started, trail

PAGE = 4096
FORMATS = pytest.mark.parametrize("form", [WRITES, CHECKPOINTS, HISTORY], ids=lambda form: form.file)


@pytest.fixture
def folder(tmp_path):
    """As the first release left it. These dumps are never made again: later releases must open them."""
    for dump in (Path(__file__).parent / "format-1").glob("*.sql"):
        with closing(sqlite3.connect(tmp_path / f"{dump.stem}.db")) as connection:
            connection.executescript(dump.read_text())
    return tmp_path


@pytest.fixture
def used(tmp_path):
    with started(tmp_path) as bench:
        bench.write(SETPOINT, 50)
        bench.run(5)
        bench.store.save_checkpoints({"lab": b"state"})
    return tmp_path


def overwrite(path, offset, data):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(data)
    return path.read_bytes()


def test_format_1_opens(folder):
    with started(folder) as bench:
        assert (bench.restart.values, bench.restart.checkpoints) == ({SETPOINT: 50}, {"lab": b"state"})
        assert bench.heard("damaged") == []
    assert [(entry.user, entry.new) for entry in trail(folder, "write")] == [("anna", "50.0")]
    assert [values for _, values in exported(folder, [SETPOINT])] == [[45], [50], [50]]


@FORMATS
def test_a_newer_format_is_refused_and_left_untouched(used, form):
    with closing(sqlite3.connect(used / form.file)) as connection:
        connection.execute("PRAGMA user_version = 99")
    before = {path: path.read_bytes() for path in used.glob("*.db")}
    with pytest.raises(InputError, match=r"it has format 99.*upgrade dmc-gateway"), started(used):
        pass
    assert {path: path.read_bytes() for path in used.glob("*.db")} == before


def upgraded(folder, step):
    return closing(Database(folder, replace(WRITES, steps=(*WRITES.steps, step)), print, lambda: None))


def test_a_later_format_brings_the_rows_along(folder):
    with upgraded(folder, "ALTER TABLE changes ADD note TEXT DEFAULT 'none'") as database:
        select = "SELECT user, note, user_version FROM changes, pragma_user_version"
        rows = database.transact(lambda connection: connection.execute(select).fetchall())
    assert rows == [("anna", "none", WRITES.version + 1)]


def test_an_upgrade_that_fails_changes_nothing(folder):
    step = "DELETE FROM changes; INSERT INTO standing VALUES (NULL, NULL, NULL)"
    with upgraded(folder, step) as database, pytest.raises(NotStoredError):
        database.transact(lambda _: None)
    assert len(trail(folder, "write")) == 1


@FORMATS
@pytest.mark.parametrize("length", [100, PAGE, 100 * PAGE], ids=["header", "first page", "everything"])
def test_a_damaged_file_is_kept_and_a_new_one_is_used(used, form, length):
    damaged = overwrite(used / form.file, 0, random.Random(1).randbytes(length))
    with started(used) as bench:
        bench.run(2)
        bench.write("lab.T1.high", 70)
    (aside,) = used.glob(f"{form.file}.damaged-*[0-9]")
    assert (aside.read_bytes(), len(bench.heard(aside.name))) == (damaged, 1)
    lost = form if length > PAGE else None
    assert bench.restart.checkpoints == ({} if lost is CHECKPOINTS else {"lab": b"state"})
    assert len(exported(used, [SETPOINT])) == (2 if lost is HISTORY else 7)
    with started(used) as bench:
        assert (bench.value(SETPOINT), bench.value("lab.T1.high")) == (45 if lost is WRITES else 50, 70)


def test_rows_on_both_sides_of_a_damaged_page_are_salvaged(used):
    with closing(sqlite3.connect(used / "writes.db")) as connection, connection:
        insert = (
            "INSERT INTO changes SELECT time + ?1, tag, old, ?1, user, role, protocol, address FROM changes"
        )
        connection.executemany(f"{insert} LIMIT 1", [(number,) for number in range(1, 1001)])
    overwrite(used / "writes.db", (used / "writes.db").stat().st_size - 5 * PAGE, bytes(PAGE))
    with started(used) as bench:
        assert bench.value(SETPOINT) == 50
    kept = [entry.new for entry in trail(used, "write")]
    assert (kept[0], kept[-1], 930 < len(kept) < 1000) == ("50.0", "1000", True)


@pytest.mark.parametrize("seed", [*range(10), 134])
def test_random_damage_never_stops_a_start_or_gives_a_wrong_value(used, seed):
    chance = random.Random(seed)
    for path in sorted(used.glob("*.db")):
        content = path.read_bytes()
        # Rows fill a page from its end.
        spots = [spot for spot in range(100, len(content)) if content[spot]]
        for spot in chance.sample(spots, chance.choice([1, 3, 30])):
            overwrite(path, spot, chance.randbytes(1))
        if seed % 5 == 0:
            path.write_bytes(content[: chance.randrange(len(content))])
    with started(used) as bench:
        assert bench.restart.values in ({}, {SETPOINT: 50})
        assert bench.restart.checkpoints in ({}, {"lab": b"state"})
        bench.run(2)
        bench.write(SETPOINT, 51)
    with started(used) as bench:
        assert bench.value(SETPOINT) == 51
        assert bench.table.history.read(SETPOINT, 0, 1e10, 100)


def test_damage_while_running_loses_no_setting(used):
    with started(used) as bench:
        with closing(sqlite3.connect(used / "writes.db")) as connection:
            connection.execute("DROP TABLE standing")
        bench.write("lab.T1.high", 70)
        assert len(bench.heard("was damaged")) == 1
    with started(used) as bench:
        assert bench.restart.values == {SETPOINT: 50, "lab.T1.high": 70}


def test_a_crash_in_the_middle_of_a_salvage_loses_nothing(used):
    (used / "writes.db").rename(used / "writes.db.salvaged")
    with started(used) as bench:
        assert bench.value(SETPOINT) == 50
