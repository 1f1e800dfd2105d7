import math
import random
from contextlib import closing

import numpy as np
import pytest

from gateway.config.sections import StoreSection
from gateway.runtime.store.database.database import Database
from gateway.runtime.store.database.files import reading
from gateway.runtime.store.database.formats import HISTORY
from gateway.runtime.store.history.archive import Archive
from gateway.runtime.store.history.blocks import HistoryLayout
from gateway.runtime.store.history.reader import Export, TagHistory
from gateway.runtime.store.history.recorder import Recorder
from gateway.tags import Quality, Sample, TagType
from tests.store.bench import SETPOINT, exported, started

DAY = 86_400


class Tape:
    """A recorder of the tags d.0, d.1 and so on, whose clocks the test sets."""

    def __init__(self, folder, tags=1, **settings):
        layout = HistoryLayout({f"d.{number}": TagType.FLOAT for number in range(tags)})
        self.now, self.news = 0.0, []
        self.database = Database(folder, HISTORY, self.report, lambda: None)
        archive = Archive(self.database, layout, StoreSection(**settings), lambda: self.now)
        self.recorder, self.history = (
            Recorder(archive, layout, self.report),
            TagHistory(self.database, layout),
        )
        self.close = self.database.close

    def report(self, message, _bad):
        self.news.append(message)

    def scan(self, utc, *values, quality=Quality.GOOD, flush=True):
        self.recorder.note(
            {f"d.{number}": Sample(value, quality, utc) for number, value in enumerate(values)}
        )
        self.recorder.end_scan(self.now)
        self.now += 1
        if flush:
            self.recorder.flush()

    def values(self, start=-math.inf, end=math.inf, limit=10_000):
        return [sample.value for sample in self.history.read("d.0", start, end, limit)]


@pytest.fixture
def tape(tmp_path):
    with closing(Tape(tmp_path)) as tape:
        yield tape


def test_every_cycle_of_every_number_comes_back_exactly(tmp_path):
    with started(tmp_path) as bench:
        names, seen = [name for name in bench.table.tags if bench.table.history.has(name)], []
        for cycle in range(30):
            bench.write(SETPOINT, 40 + cycle / 3)
            bench.run(1)
            seen.append([sample.value for sample in bench.table.read_many(names)])
    times, rows = zip(*exported(tmp_path, names), strict=True)
    assert (list(rows), np.diff(times).tolist()) == (seen, [5] * 29)
    assert {"lab.T1.value", "lab.mode", "board.connected"} <= set(names)


def test_rows_follow_the_cycles_of_the_tags_asked_for(tmp_path):
    with started(tmp_path, "controllers.lab.period=15") as bench:
        bench.run(9)
    asked = (["board.T1"], [SETPOINT], ["board.T1", "lab.Q1.value"])
    assert [len(exported(tmp_path, names)) for names in asked] == [9, 3, 3]


def test_samples_keep_their_quality_and_time(tape):
    samples = [Sample(1.5, Quality.GOOD, 10), Sample(None, Quality.BAD, 11), Sample(2, Quality.UNCERTAIN, 12)]
    for sample in samples:
        tape.scan(sample.time, sample.value, quality=sample.quality)
    assert tape.history.read("d.0", 0, 99, 9) == samples


def test_a_read_includes_both_ends_goes_either_way_and_keeps_to_its_limit(tape):
    for second in range(1300):
        tape.scan(second, second, flush=second % 50 == 49)
    assert tape.values() == list(range(1300))
    assert (tape.values(598, 601), tape.values(601, 598)) == ([598, 599, 600, 601], [601, 600, 599, 598])
    assert (tape.values(5, 999, 2), tape.values(999, 5, 2), tape.values(7, 7)) == ([5, 6], [999, 998], [7])


def test_steps_of_the_wall_clock_lose_nothing_and_do_not_show_in_an_export(tape, tmp_path):
    for value, utc in enumerate([100, 102, 50, 101, 100 + 9999 * DAY, 103]):
        tape.scan(utc, value, flush=value % 3 == 2)
    assert (tape.values(), tape.values(limit=3)) == ([2, 0, 3, 1, 5, 4], [2, 0, 3])
    assert exported(tmp_path, ["d.0"]) == [(100 + value, [value]) for value in range(6)]


def test_runs_with_other_tags_are_exported_together_in_rising_time(tmp_path):
    for values in ([1], [2, 3]):
        with closing(Tape(tmp_path, len(values))) as tape:
            tape.scan(100, *values)
    assert exported(tmp_path, ["d.1", "d.0"]) == [(100, [None, 1]), (101, [3, 2])]


def test_an_export_repeats_no_row_when_blocks_are_joined_meanwhile(tape, tmp_path):
    for second in range(500):
        tape.scan(second, second, flush=second % 100 == 99)
    with reading(tmp_path, HISTORY) as connection:
        rows = Export(connection, -math.inf, math.inf).rows(["d.0"])
        first = next(rows)
        for second in range(500, 600):
            tape.scan(second, second, flush=second == 599)
        assert [value for _, (value,) in [first, *rows]] == list(range(600))


def test_old_cycles_go_and_their_age_is_carried_over_a_restart(tmp_path):
    for start in (0, 80):
        with closing(Tape(tmp_path, history_days=100 / DAY)) as tape:
            for second in range(start, start + 80):
                tape.scan(second, second)
    kept = tape.values()
    assert (kept == list(range(160 - len(kept), 160)), 100 <= len(kept) <= 112) == (True, True)


def test_the_file_keeps_to_its_size_and_shrinks_when_that_is_lowered(tmp_path):
    chance = random.Random(1)
    for megabytes, scans in ((2, 700), (1, 20)):
        with closing(Tape(tmp_path, 500, history_mb=megabytes)) as tape:
            for second in range(scans):
                tape.scan(second, *(chance.random() for _ in range(500)), flush=second % 10 == 9)
        assert 0.8e6 * megabytes < (tmp_path / "history.db").stat().st_size <= 1e6 * megabytes


def test_values_that_stand_still_take_almost_no_room(tmp_path):
    with closing(Tape(tmp_path, 2000)) as tape:
        for second in range(130):
            tape.scan(second, *(number / 7 for number in range(2000)), flush=second % 10 == 9)
    assert (tmp_path / "history.db").stat().st_size < 130 * 2000


def test_a_disk_that_is_behind_costs_rows_and_not_memory(tmp_path):
    with closing(Tape(tmp_path, 10_000)) as tape:
        for second in range(25):
            tape.scan(second, second, flush=second == 24)
        assert (tape.values(), "lacks 5 scans" in tape.news[0]) == (list(range(20)), True)
