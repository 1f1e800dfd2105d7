"""Two loops side by side on one plant, with the signals that a PLC would give."""

import time
from dataclasses import replace

import numpy as np
import pytest

from gateway.control.qp.solvers import SOLVERS
from gateway.control.types import Status
from gateway.tags import EventKind, Mode, Reason
from rigs.configs import saved
from rigs.control import sabotage
from tests.runtime.bench import Bench

TWO_LOOPS = """
[devices.p]
type = "linear-sim"
inputs = { u = 20, v = 20, d = 0, remote = 1, top = 0, count = 0, echo = 0 }
outputs = { y = 30, z = 30 }
model = { y.u = { gain = 1, lags = [5] }, z.v = { gain = 1, lags = [5] }, y.d = { gain = 1, lags = [5] } }

[controllers.c]
period = 1
start_mode = "auto"
shed_after = 10
mv.u = { point = "p.u", range = [0, 100], on_stop = 1, remote = "p.remote", saturated_high = "p.top" }
mv.v = { point = "p.v", range = [0, 100], on_stop = 2 }
cv.y = { point = "p.y", range = [0, 100], setpoint = 30 }
cv.z = { point = "p.z", range = [0, 100], setpoint = 30 }
dv.d = { point = "p.d", range = [0, 100] }
model = { y.u = { gain = 1, lags = [5] }, z.v = { gain = 1, lags = [5] }, y.d = { gain = 1, lags = [5] } }
"""


@pytest.fixture
def make(tmp_path):
    def make(*keys):
        bench = Bench(saved(tmp_path, TWO_LOOPS), [f"controllers.c.{key}" for key in keys])
        bench.run()
        return bench

    return make


def shed_for(bench):
    return Reason(bench["c.reason"]) if bench["c.reason_text"].startswith("Shed") else None


def events(bench, kind):
    return [event.message for event in bench.events if event.kind is kind]


def test_a_bad_cv_runs_on_prediction_then_drops_out_and_comes_back(make):
    bench = make()
    bench.spoil("y")
    bench["c.y.setpoint"], bench["c.z.setpoint"] = 40, 35
    assert set(bench.record(10, "c.y.status")) == {Status.ON_PREDICTION}
    assert bench["c.u.value"] > 25
    bench["c.y.setpoint"] = 90
    assert set(bench.record(50, "c.y.status")) == {Status.BAD}
    assert (bench["c.state"], bench["c.u.value"], bench["c.z.value"]) == pytest.approx((2, 30, 35), abs=0.01)
    bench.mend()
    bench.run(60)
    assert bench["c.y.value"] == pytest.approx(90, abs=0.01)
    assert len(events(bench, EventKind.VARIABLE)) == 3


@pytest.mark.parametrize("variable", ["cv.y", "mv.u", "dv.d"])
def test_only_a_critical_variable_sheds_and_each_mv_goes_to_its_on_stop(make, variable):
    for critical in ("false", "true"):
        bench = make(f"{variable}.critical={critical}")
        bench.spoil(variable[-1])
        writes = bench.run(11)
        assert shed_for(bench) == (Reason.BAD_READING if critical == "true" else None)
    assert writes == [{"u": 1, "v": 2}]
    assert [event.severity for event in bench.events if event.kind is EventKind.SHED] == [900]


def test_a_spike_makes_no_move_and_a_real_jump_is_believed(make):
    bench = make("cv.y.max_jump=5")
    bench.spoil("y", value=80.0)
    assert bench.run(2) == [pytest.approx({"u": 20, "v": 20})] * 2
    bench.mend()
    assert bench.run() == [pytest.approx({"u": 20, "v": 20})]
    bench.spoil("y", value=60.0)
    assert bench.record(3, "c.y.value")[-1] == 60


def test_a_frozen_reading_is_bad_until_it_moves(make):
    bench = make("cv.y.freeze_time=5", "cv.y.freeze_band=0.1")
    assert np.isnan(bench.record(6, "c.y.value")).tolist() == [False] * 4 + [True] * 2
    assert "frozen" in events(bench, EventKind.VARIABLE)[0]
    bench.spoil("y", value=30.2)
    assert bench.record(1, "c.y.value") == 30.2


def test_a_reading_outside_its_valid_range_is_bad(make):
    bench = make("cv.y.valid_range=[4, 96]")
    bench.spoil("y", value=3.9)
    assert np.isnan(bench.record(1, "c.y.value"))


def test_an_mv_in_local_is_not_written_not_even_at_a_shed_and_returns_without_a_bump(make):
    bench = make("cv.z.critical=true")
    bench["p.remote"], bench["c.y.setpoint"] = 0, 60
    assert all("u" not in write for write in bench.run(5))
    assert (bench["c.state"], bench["c.u.status"]) == (Mode.AUTO, Status.NOT_REMOTE)
    bench.spoil("z")
    assert bench.run(11) == [{"v": 2}]
    bench.mend()
    bench["p.remote"], bench["c.mode"], bench["c.y.setpoint"] = 1, Mode.AUTO, 30
    assert bench.run()[-1]["u"] == pytest.approx(20)


def test_with_its_last_mv_in_local_the_controller_sheds(make):
    bench = make("mv.v.on=false")
    bench["p.remote"] = 0
    bench.run(11)
    assert shed_for(bench) is Reason.NOT_REMOTE


def test_a_saturated_mv_moves_only_the_other_way(make):
    bench = make()
    bench["p.top"], bench["c.y.setpoint"] = 1, 60
    assert bench.record(10, "c.u.output") == pytest.approx(20)
    assert (bench["c.u.status"], bench["c.y.given_up"]) == (Status.SATURATED, True)
    bench["c.y.setpoint"] = 25
    assert bench.record(1, "c.u.output") < 19


def test_an_mv_that_is_saturated_low_moves_only_up(make):
    bench = make("mv.v.saturated_low=p.top")
    bench["p.top"], bench["c.z.setpoint"] = 1, 10
    assert bench.record(10, "c.v.output") == pytest.approx(20)
    bench["c.z.setpoint"] = 35
    assert bench.record(1, "c.v.output") > 21


def test_a_read_back_that_does_not_follow_is_found_and_tried_again_once_it_moves(make):
    bench = make()
    bench.spoil("u", value=20.0)
    bench.tamper = lambda report, stuck=bench.tamper: replace(
        stuck(report), readings={**stuck(report).readings, "y": replace(report.readings["y"], value=30.0)}
    )
    bench["c.y.setpoint"] = 60
    statuses = bench.record(15, "c.u.status")
    assert (statuses[9] != Status.NOT_FOLLOWING, statuses[-1]) == (True, Status.NOT_FOLLOWING)
    assert (bench["c.state"], bench["c.u.output"]) == (Mode.AUTO, 20)
    bench.spoil("u", value=22.0)
    bench.run()
    assert bench["c.u.output"] > 25


def read_back_as(bench, change):
    def tamper(report):
        reading = report.readings["u"]
        return replace(
            report, readings={**report.readings, "u": replace(reading, value=change(reading.value))}
        )

    bench.tamper = tamper


@pytest.mark.parametrize("error", [0.25, -1.5])
def test_a_read_back_that_is_a_little_off_leaves_no_offset(make, error):
    bench = make()
    read_back_as(bench, lambda value: value + error)
    bench["c.y.setpoint"] = 40
    bench.run(100)
    assert (bench["c.y.value"], bench["c.u.status"]) == (pytest.approx(40, abs=1e-3), Status.NORMAL)


@pytest.mark.parametrize(("setpoint", "noise"), [(60, 0.15), (30.5, 0)])
def test_a_stuck_valve_is_found_under_noise_and_under_small_moves(make, setpoint, noise):
    bench, random = make(), np.random.default_rng(0)
    bench.scan._devices["p"].device.write = lambda values: None
    read_back_as(bench, lambda value: value + noise * random.normal())
    bench["c.y.setpoint"] = setpoint
    assert bench.record(100, "c.u.status")[-1] == Status.NOT_FOLLOWING


def test_a_stop_that_is_lost_on_its_way_is_sent_again(make):
    bench = make("cv.y.critical=true")
    device = bench.scan._devices["p"].device
    bench.spoil("y")
    bench.run(10)
    device.write = lambda values: 1 / 0
    bench.run()
    del device.write
    assert bench.run(5) == [{"u": 1, "v": 2}]


def test_stopping_leaves_alone_an_mv_that_the_plc_has_in_local(make):
    bench = make()
    bench["p.remote"] = 0
    bench.run()
    bench.scan.close()
    assert bench.writes[-1] == {"v": 2}


def test_a_sensor_that_is_bad_most_of_the_time_sheds(make):
    bench = make("cv.y.critical=true")
    for _ in range(3):
        bench.spoil("y")
        bench.run(8)
        bench.mend()
        bench.run()
    assert shed_for(bench) is Reason.BAD_READING


def test_a_critical_mv_that_does_not_follow_sheds(make):
    bench = make("mv.u.critical=true", "mv.u.follow_time=3")
    bench.spoil("u", value=20.0)
    bench["c.y.setpoint"] = 90
    bench.run(20)
    assert shed_for(bench) is Reason.NOT_FOLLOWING


def test_auto_needs_the_plcs_echo_and_sheds_when_it_stops(make):
    bench = make('heartbeat={point="p.count",echo="p.echo",timeout=4}')
    assert (bench["c.state"], bench["c.reason"]) == (Mode.MANUAL, Reason.PLC_HEARTBEAT)
    for _ in range(10):
        bench["p.echo"] = bench["p.count"]
        bench.run()
    assert bench["c.state"] == Mode.AUTO
    for wrong in range(5):  # a value that changes, but is no echo
        assert not shed_for(bench)
        bench["p.echo"] = 900 + wrong
        bench.run()
    assert shed_for(bench) is Reason.PLC_HEARTBEAT
    assert np.diff(bench.record(3, "p.count")).tolist() == [1, 1]


def test_an_hmi_heartbeat_can_be_required_and_must_change(make):
    bench = make("hmi_timeout=3")
    for count in (1, 2, 3, 3, 3, 3):
        bench["c.hmi_heartbeat"] = count
        bench.run()
    assert bench["c.state"] == Mode.AUTO
    bench.run()
    assert shed_for(bench) is Reason.HMI_HEARTBEAT


def test_solver_failures_shed_even_with_good_cycles_between(make, monkeypatch):
    bench = make("max_failures=3")
    bench["c.y.setpoint"] = 60
    for _ in range(4):
        assert not shed_for(bench)
        with monkeypatch.context() as patch:
            sabotage(patch, *SOLVERS)
            bench.run()
        bench.run()
    assert shed_for(bench) is Reason.SOLVER_FAILED
    bench["c.mode"] = Mode.AUTO
    bench.run()
    assert bench["c.state"] == Mode.AUTO


def test_repeated_overruns_shed_and_one_long_one_does_not(make):
    bench = make()
    for lateness in (50, 0, 0, 0, 0, 2, 2, 2, 2, 2):
        assert not shed_for(bench)
        bench.clock.wait_until(bench.scan.next_due + lateness)
        bench.run()
    assert shed_for(bench) is Reason.OVERRUNS


def test_a_limit_violation_is_one_event_and_its_end_another(make):
    bench = make("cv.y.high=35", 'start_mode="manual"')
    for load in (5.3, 10, 5.3, 0):
        bench["p.d"] = load
        bench.run(40)
    assert events(bench, EventKind.LIMIT) == ["y is above its high limit, 35", "y no longer breaks a limit"]


def test_a_step_of_the_wall_clock_changes_nothing(make, monkeypatch):
    def history(step):
        bench = make()
        bench["c.y.setpoint"] = 50
        before = bench.run(5)
        monkeypatch.setattr(bench.clock, "_epoch", time.time() + step)
        bench.spoil("y")
        return before, bench.run(20), bench["c.overruns"], bench["c.y.status"]

    assert history(86_400) == history(0) == history(-86_400)


def test_writing_low_rank_changes_the_next_target(make):
    conflict = "cv.y.low=40", "cv.y.setpoint=40", "cv.z.high=30", "model.z.u={gain=1,lags=[5]}"
    bench = make("start_mode=advisory", "mv.v.on=false", "cv.y.rank=3", "cv.z.rank=2", *conflict)
    before = bench["c.y.target"]
    bench["c.y.low_rank"] = 1
    assert (before, bench.record(1, "c.y.target")[0]) == pytest.approx((30, 40))
