import math
import sqlite3
from contextlib import closing

import pytest

from gateway.runtime.store.checkpoints import Moment
from gateway.runtime.store.journal.refusals import Refusals, RefusedWrite
from gateway.tags import EventKind, Role, Writer, WriteRefusedError
from tests.store.bench import ANNA, SETPOINT, started, trail

T1 = "controllers.lab.cv.T1"
NO_SETPOINT = f"{T1}={{point='board.T1',range=[0,100]}}"


def test_writes_of_each_type_come_back_after_a_restart(tmp_path):
    written = {SETPOINT: 50.1, "lab.Q1.on": False, "lab.T1.rank": 3, "lab.mode": 1}
    with started(tmp_path) as bench:
        bench.table.write(written, ANNA)
    with started(tmp_path) as bench:
        assert {tag: repr(bench.value(tag)) for tag in written} == {
            tag: repr(written[tag]) for tag in written
        }


@pytest.mark.parametrize(
    ("tag", "value", "edit", "why"),
    [
        (SETPOINT, 50, f"{T1}.setpoint=40", "changed from 45.0 to 40.0"),
        (SETPOINT, 90, f"{T1}.range=[0,80]", "from 0 to 80, not 90"),
        ("lab.T1.cost", 1, "controllers={}", "no longer has the tag"),
    ],
)
def test_an_edited_config_wins_for_good_and_says_why(tmp_path, tag, value, edit, why):
    with started(tmp_path) as bench:
        bench.write(tag, value)
    with started(tmp_path, edit, "scenarios={}") as bench:
        assert (bench.restart.values, len(bench.heard(why))) == ({}, 1)
    with started(tmp_path) as bench:
        assert bench.restart.values == {}


def test_an_edit_of_another_value_leaves_a_write_standing(tmp_path):
    with started(tmp_path) as bench:
        bench.write(SETPOINT, 50)
    with started(tmp_path, f"{T1}.high=70") as bench:
        assert (bench.value(SETPOINT), bench.value("lab.T1.high")) == (50, 70)


def test_a_setpoint_that_was_only_switched_on_comes_back_where_it_stood(tmp_path):
    with started(tmp_path, NO_SETPOINT) as bench:
        bench.run(20)
        bench.write("lab.T1.setpoint_on", True)
        held = bench.value(SETPOINT)
    with started(tmp_path, NO_SETPOINT) as bench:
        bench.run(2)
        assert (bench.value(SETPOINT), bench.value("lab.T1.setpoint_on")) == (held, True)


def test_repeating_a_stored_value_writes_nothing(tmp_path):
    with started(tmp_path) as bench:
        bench.write(SETPOINT, 50)
        before = (tmp_path / "writes.db-wal").read_bytes()
        for _ in range(100):
            bench.write(SETPOINT, 50)
        assert (tmp_path / "writes.db-wal").read_bytes() == before


def test_a_state_directory_that_is_emptied_under_the_daemon_is_filled_again(tmp_path):
    (folder := tmp_path / "state").mkdir()
    with started(folder, "store.history=false") as bench:
        bench.write(SETPOINT, 50)
        folder.rename(tmp_path / "gone")  # at one stroke, because the store's threads go on making files
        folder.mkdir(exist_ok=True)
        bench.write("lab.T1.high", 70)
    with started(folder) as bench:
        assert bench.restart.values == {SETPOINT: 50, "lab.T1.high": 70}


def test_a_changed_digit_is_not_taken_for_a_write(tmp_path):
    with started(tmp_path) as bench:
        bench.write(SETPOINT, 50)
    with closing(sqlite3.connect(tmp_path / "writes.db")) as connection, connection:
        connection.execute("UPDATE standing SET record = replace(record, '50', '90')")
    with started(tmp_path) as bench:
        assert (bench.value(SETPOINT), len(bench.heard("its record is damaged"))) == (45, 1)


def test_the_trail_has_writes_refusals_and_events(tmp_path):
    with started(tmp_path) as bench:
        bench.write(SETPOINT, 50)
        with pytest.raises(WriteRefusedError):
            bench.write(SETPOINT, 60, Writer("modbus", "127.0.0.1:7", Role.VIEWER))
        bench.table.announce("lab", EventKind.SHED, "it has shed", 800)
    (write,), (refusal,), (shed,) = (trail(tmp_path, kind) for kind in ("write", "refusal", "shed"))
    assert (write.tag, write.old, write.new) == (SETPOINT, "45.0", "50.0")
    assert (write.user, write.role, write.protocol, write.address) == (
        "anna",
        "engineer",
        "opcua",
        ANNA.address,
    )
    assert (refusal.old, refusal.new, refusal.role) == ("50.0", "60", "viewer")
    assert ("takes the role operator" in refusal.detail, shed.detail) == (True, "it has shed")


def test_a_flood_of_refusals_is_counted_and_pushes_nothing_out(tmp_path):
    with started(tmp_path, "store.audit_entries=100") as bench:
        bench.write(SETPOINT, 50)
        for number in range(1000):
            master = Writer("modbus", f"127.0.0.1:{number}")
            bench.table.write_each([(SETPOINT, 200), ("lab.T1.high", 200 + number)], master)
    counts = [(entry.tag, entry.count) for entry in trail(tmp_path, "refusal")]
    assert sorted(counts) == [*[("lab.T1.high", 1)] * 10, ("lab.T1.high", 990), (SETPOINT, 1000)]
    assert len(trail(tmp_path, "write")) == 1


def test_a_growing_count_is_saved_once_a_minute_and_begins_again_each_hour():
    now = [0.0]
    refusals, saves = Refusals(lambda: now[0]), []
    for now[0] in range(3601):
        refusals.add(RefusedWrite(now[0], SETPOINT, "45", "200", ANNA, "too high"))
        refusals.saved(due := refusals.due(everything=False))
        saves += [tally.count for tally in due]
    assert saves == [*range(1, 3600, 60), 3600, 1]


def test_the_trail_keeps_the_newest_entries(tmp_path):
    with started(tmp_path, "store.audit_entries=100") as bench:
        for number in range(120):
            bench.write("lab.T1.cost", number)
    assert [float(entry.new) for entry in trail(tmp_path, "write")] == list(range(20, 120))


def test_checkpoints_come_back_with_the_outage(tmp_path):
    before = Moment.now()
    with started(tmp_path) as bench:
        assert bench.restart.outage == math.inf
        bench.store.save_checkpoints({"lab": b"\0state"})
    with started(tmp_path) as bench:
        assert bench.restart.checkpoints == {"lab": b"\0state"}
        assert 0 < bench.restart.outage <= Moment.now().since(before)


@pytest.mark.parametrize(
    ("now", "outage"),
    [
        (Moment(0, "a", 510), 10),  # the wall clock does not count within one boot
        (Moment(1090, "b", 30), 90),
        (Moment(1010, "b", 30), math.inf),
        (Moment(990, "", 510), math.inf),
    ],
)
def test_an_outage_is_infinite_unless_the_clocks_can_be_trusted(now, outage):
    assert now.since(Moment(1000, "a", 500)) == outage


def test_the_files_are_private(tmp_path):
    with started(tmp_path) as bench:
        bench.write(SETPOINT, 50)
        assert {path.stat().st_mode & 0o777 for path in tmp_path.iterdir()} == {0o600}
