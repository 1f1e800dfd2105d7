"""Mode 3 on the linear plant, which rests at u = 20 and y = 30 and has a gain of 2."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from gateway.config import ConfigError, load_config
from gateway.runtime.loop.step_test_csv import StepTestRecorder, new_file
from gateway.runtime.restart import Restart
from gateway.tags import Mode, Reason, WriteRefusedError
from rigs.configs import LINEAR, saved
from tests.runtime.bench import Bench
from tests.support import wait_until

UNMODELLED = LINEAR.rsplit("model.y.u", 1)[0].replace('start_mode = "auto"', "settling_time = 40")
LENGTH = 4 + 6 * 40


@pytest.fixture
def start(tmp_path):
    def start(*keys, plant=(), recorder=None):
        overrides = [*plant, *(f"controllers.c.{key}" for key in keys)]
        bench = Bench(saved(tmp_path, UNMODELLED), overrides, recorder=recorder)
        bench.run()
        bench["c.mode"] = 3
        return bench

    return start


def to_the_end(bench):
    """u as sent and y, for each cycle in test."""
    rows = []
    while bench.scan.run_next() and bench["c.state"] == Mode.TEST:
        rows.append((bench["c.u.output"], bench["c.y.value"]))
        assert len(rows) < 10 * LENGTH
    return np.array(rows).T


@pytest.mark.parametrize("signal", ["steps", "prbs"])
def test_it_rests_steps_within_the_limits_and_returns(start, signal):
    bench = start(f"test.signal={signal}", "mv.u.max_move=4", "mv.u.low=18", "mv.u.test_size=10")
    u, _ = to_the_end(bench)
    assert (u[:4].tolist(), u.min(), u.max(), u[-1]) == ([20] * 4, 18, 28, 20)
    assert np.abs(np.diff(u)).max() == 4
    assert LENGTH < len(u) <= LENGTH + 2
    assert (bench["c.reason"], bench["c.test_progress"]) == (Reason.TEST_COMPLETE, 100)


def test_the_levels_lie_around_a_given_centre(start):
    u, _ = to_the_end(start("mv.u.test_centre=50", "mv.u.max_move=100"))
    assert set(u) == {20, 40, 60}


def test_it_begins_from_an_output_written_just_before(start):
    bench = start()
    bench["c.mode"] = 0
    bench["c.u.output"] = 45
    bench["c.mode"] = 3
    u, _ = to_the_end(bench)
    assert (u[0], u.min(), u.max(), u[-1]) == (45, 35, 55, 45)


def test_only_a_change_to_3_starts_another(start):
    bench = start("test.duration=40")
    bench.run(50)
    bench["c.mode"] = 3
    assert (bench.run(10), bench["c.reason"]) == ([], Reason.TEST_COMPLETE)
    bench["c.mode"] = 0
    bench["c.mode"] = 3
    bench.run()
    assert (bench["c.state"], bench["c.test_time_left"]) == (Mode.TEST, 39)


def test_it_is_not_resumed_after_a_restart_whatever_a_master_repeats(tmp_path):
    bench = Bench(saved(tmp_path), restart=Restart({"c.mode": 3}))
    bench["c.mode"] = 3
    assert (bench.run(20), bench["c.state"], bench["c.reason"]) == ([], Mode.MANUAL, Reason.TEST_STOPPED)


def test_manual_leaves_the_mv_to_the_operator_at_once(start):
    bench = start()
    bench.run(10)
    with pytest.raises(WriteRefusedError, match="leave test"):
        bench["c.u.output"] = 5
    bench["c.mode"] = 0
    assert bench.run(5) == []
    bench["c.u.output"] = 5
    assert bench.run() == [{"u": 5}]


def test_auto_takes_over_from_a_test(make_bench):
    bench = make_bench()
    bench["c.mode"] = 3
    assert np.ptp(bench.record(60, "c.u.output")) >= 10
    bench["c.mode"] = 2
    assert bench.record(100, "c.y.value")[-1] == pytest.approx(30, abs=0.01)


def test_a_hold_pauses_it_and_a_shed_ends_it(start):
    bench = start("mv.u.on_stop=0", "shed_after=5")
    bench.run(20)
    left = bench["c.test_time_left"]
    bench.spoil("y")
    assert (bench.run(3), bench["c.test_time_left"]) == ([], left)
    bench.mend()
    bench.run()
    assert (bench["c.state"], bench["c.test_time_left"]) == (Mode.TEST, left - 1)
    bench.spoil("y")
    assert (bench.run(10), bench["c.reason"]) == ([{"u": 0}], Reason.BAD_READING)
    bench.mend()
    bench["c.mode"] = 3
    assert bench.run(5) == []


def test_an_interlock_ends_it_at_once(start):
    bench = start("mv.u.on_stop=0")
    bench.run(20)
    bench.tamper = lambda report: replace(report, interlock=True, problem="too hot")
    assert (bench.run(), bench["c.reason"]) == ([], Reason.INTERLOCK)
    bench.mend()
    assert bench.run(5) == [{"u": 0}]


def test_it_is_refused_if_no_mv_takes_part(start):
    bench = start("mv.u.test_on=false", "mv.u.on_stop=0")
    assert bench.run(3) == []
    assert bench["c.reason_text"].startswith("Test refused: no MV takes part")


@pytest.mark.parametrize("gain", [2, -2])
def test_it_backs_off_from_a_limit_whichever_way_the_gain_goes(start, gain):
    bench = start("cv.y.high=42", plant=[f"devices.plant.model.y.u.gain={gain}"])
    u, y = to_the_end(bench)
    assert y.max() < 42  # it would reach 50
    assert 5 < np.ptp(u[len(u) // 2 : -2]) < 20  # still stepping, by less
    assert len(u) > LENGTH + 2
    assert bench["c.reason"] == Reason.TEST_COMPLETE


def test_it_keeps_an_integrating_cv_within_its_limits(start):
    bench = start("cv.y.low=10", "cv.y.high=50", plant=["devices.plant.model.y.u={num=[0.1],den=[2,1,0]}"])
    _, y = to_the_end(bench)
    assert y.min() > 10
    assert y.max() < 50
    assert np.ptp(y) > 15
    assert bench["c.reason"] == Reason.TEST_COMPLETE


@pytest.mark.parametrize("seed", [0, 3])
def test_backing_off_does_not_drain_a_level_with_dead_time(start, seed):
    keys = ["cv.y.low=10", "cv.y.high=50", "mv.u.max_move=5", f"test.seed={seed}"]
    bench = start(*keys, plant=["devices.plant.model.y.u={num=[-0.13],den=[0.7,1,0],delay=4}"])
    _, y = to_the_end(bench)
    assert (y.min() > 10, y.max() < 50, bench["c.reason"]) == (True, True, Reason.TEST_COMPLETE)


def test_on_giving_up_an_mv_that_holds_first_goes_back_by_its_max_move(start):
    bench = start(
        "cv.y.high=90", "mv.u.test_centre=35", "mv.u.test_size=4", "mv.u.max_move=3", "test.patience=2"
    )
    bench.run(20)
    assert bench["c.u.output"] > 30
    bench["plant.d"] = 50
    bench["c.y.high"] = 35
    u, _ = to_the_end(bench)
    assert (bench["c.u.output"], np.abs(np.diff(u)).max()) == (20, 3)
    assert bench["c.reason"] == Reason.TEST_STOPPED


def lose_a_second_cv(start):
    bench = start(
        'cv.z={point="plant.z",range=[0,100]}', "shed_after=10", plant=["devices.plant.outputs.z=5"]
    )
    bench.run(10)
    assert bench["c.u.output"] != 20
    bench.spoil("z")
    return bench


def test_a_cv_without_a_reading_stops_the_steps_and_then_the_test(start):
    bench = lose_a_second_cv(start)
    u, _ = to_the_end(bench)
    assert (set(u), len(u)) == ({20}, 10)
    assert bench["c.reason_text"].startswith("Test stopped: z has no good reading")
    bench["c.mode"] = 0
    bench["c.mode"] = 3
    assert (bench.run(3), bench["c.reason"]) == ([], Reason.BAD_READING)


def test_it_goes_on_once_the_cv_without_a_reading_is_switched_off(start):
    bench = lose_a_second_cv(start)
    bench.run(3)
    assert bench["c.test_text"] == "waiting for a reading of z"
    bench["c.z.on"] = False
    assert 20 not in bench.record(20, "c.u.output")[-1:]
    assert bench["c.state"] == Mode.TEST


def test_it_gives_up_on_a_limit_that_stays_broken(start):
    bench = start("cv.y.high=60", "mv.u.on_stop=0")
    bench.run(2)
    bench["plant.d"] = 50
    u, y = to_the_end(bench)
    assert (u[-1], (y > 60).sum(), bench["c.u.output"]) == (20, 20, 0)
    assert bench["c.reason_text"].startswith("Test stopped: y stays beyond its high limit")


def test_a_cv_that_starts_outside_a_limit_may_come_in(start):
    bench = start("cv.y.low=35", "mv.u.low=20")
    _, y = to_the_end(bench)
    assert (y.min(), y.max() > 60, bench["c.reason"]) == (30, True, Reason.TEST_COMPLETE)


def test_each_row_has_the_mv_in_force_from_its_time_on(start, tmp_path):
    with StepTestRecorder(partial(new_file, tmp_path)) as recorder:
        bench = start("test.duration=40", recorder=recorder)
        bench.run(10)
        path = wait_until(lambda: next(tmp_path.glob("step-test-c-*.csv"), None), "the file")
        wait_until(lambda: path.read_text().count("\n") == 11, "the rows so far")
        u, y = to_the_end(bench)
    rows = np.genfromtxt(path, delimiter=",", names=True)
    assert rows.dtype.names == ("time", "u", "d", "y")
    assert (rows["time"].tolist(), rows["u"][10:].tolist()) == (list(range(10 + len(u))), u.tolist())
    assert rows["y"][10:] == pytest.approx(y)


def test_it_stops_if_it_cannot_be_recorded(start, tmp_path):
    with StepTestRecorder(partial(new_file, tmp_path / "gone")) as recorder:
        bench = start(recorder=recorder)
        bench.run()
        wait_until(lambda: recorder.latest.failure, "the failure")
        bench.run()
    assert "the record cannot be written" in bench["c.reason_text"]


def test_without_a_model_there_is_no_auto_and_no_prediction(start, tmp_path):
    bench = start()
    bench.run(60)
    for mode in (Mode.ADVISORY, Mode.AUTO):
        with pytest.raises(WriteRefusedError, match="no model"):
            bench["c.mode"] = int(mode)
    assert [bench[f"c.{tag}"] for tag in ("y.prediction", "u.target", "model_warning")] == [None, None, False]
    assert bench.scan.table.tags == load_config(saved(tmp_path)).tags


def test_auto_that_was_stored_with_a_model_moves_nothing_without_one(tmp_path):
    bench = Bench(saved(tmp_path, UNMODELLED), restart=Restart({"c.mode": 2}))
    assert (bench.run(3), bench["c.reason"]) == ([], Reason.NO_MODEL)


def test_without_a_model_the_settling_time_is_needed(tmp_path):
    with pytest.raises(ConfigError, match="give a model, or else a settling_time"):
        load_config(saved(tmp_path, UNMODELLED.replace("settling_time = 40", "")))
