import math
from dataclasses import replace
from itertools import count

import pytest
from structlog.testing import capture_logs

from gateway.control.qp.solvers import SOLVERS
from gateway.control.types import Status
from gateway.device import Report
from gateway.runtime.clock import SimulatedClock
from gateway.tags import Mode, Reason, WriteRefusedError
from rigs.configs import STARTER
from rigs.control import sabotage
from tests.runtime.bench import Bench


@pytest.mark.parametrize("point", ["u", "y", "d"])
@pytest.mark.parametrize(
    "change", [{}, {"value": math.nan}, {"value": math.inf}, {"value": -999.0}, {"age": 3.1}]
)
def test_a_bad_or_stale_reading_never_produces_a_move(make_bench, point, change):
    bench = make_bench("controllers.c.dv.d.critical=true")  # the only MV and the only CV need no such key
    bench["c.y.setpoint"] = 80
    bench.spoil(point, **change)
    assert bench.run(10) == []
    assert (bench["c.mode"], bench["c.state"], bench["c.reason"]) == (
        Mode.AUTO,
        Mode.MANUAL,
        Reason.BAD_READING,
    )
    assert f"plant.{point}" in bench["c.reason_text"]
    assert (bench[f"c.{point}.value"], bench[f"c.{point}.status"]) == (None, Status.BAD)
    bench.mend()
    assert bench.run() == [{"u": pytest.approx(30)}]


def test_switching_the_bad_variable_off_lets_control_go_on(make_bench):
    bench = make_bench("controllers.c.dv.d.critical=true")
    bench.spoil("d")
    bench["c.d.on"] = False
    bench.run()
    assert bench["c.state"] == Mode.AUTO


@pytest.mark.parametrize(("on_stop", "writes"), [("5", [{"u": 5}]), ("hold", [])])
def test_a_lasting_fault_sends_the_mvs_to_on_stop_and_auto_needs_a_fresh_request(make_bench, on_stop, writes):
    bench = make_bench(f"controllers.c.mv.u.on_stop={on_stop}")
    bench.spoil("y")
    assert bench.run(30) == []
    assert bench.run(5) == writes
    bench.mend()
    assert bench.run(5) == []
    assert "Write mode again" in bench["c.reason_text"]
    bench["c.mode"] = Mode.AUTO
    assert len(bench.run()) == 1


def test_an_offline_device_is_named_and_takes_no_manual_output(bench):
    bench.tamper = lambda report: Report(False, report.readings, problem="the cable is out")
    assert bench.run(2) == []
    assert (bench["c.reason"], bench["plant.connected"], bench["plant.y"]) == (
        Reason.DEVICE_OFFLINE,
        False,
        None,
    )
    for tag in ("c.u.output", "plant.d"):
        with pytest.raises(WriteRefusedError, match="the cable is out"):
            bench[tag] = 1


def test_an_mv_that_was_moved_during_an_outage_causes_no_bump_afterwards(bench):
    bench.tamper = lambda report: Report(False)
    bench.run(5)
    bench.scan._devices["plant"].device.write({"u": 40})  # by hand, at the plant
    bench.run(200)
    bench.mend()
    bench["c.mode"], bench["c.y.setpoint"] = Mode.AUTO, 70
    assert bench.run(3) == [{"u": pytest.approx(40, abs=0.01)}] * 3


def test_on_stop_reaches_a_device_that_was_offline_at_the_shed(make_bench):
    bench = make_bench("controllers.c.mv.u.on_stop=5")
    bench.tamper = lambda report: Report(False)
    assert bench.run(40) == []
    bench.mend()
    assert bench.run(5) == [{"u": 5}]


def test_an_output_written_before_an_interlock_is_not_delivered_after_it(make_bench):
    bench = make_bench("controllers.c.period=5", "controllers.c.start_mode=manual")
    bench["c.u.output"] = 80
    bench.tamper = lambda report: replace(report, interlock=True)
    bench.run()
    bench.mend()
    assert (bench.run(9), bench["c.u.output"]) == ([], 20)


def test_a_plugin_that_raises_is_an_offline_device(bench):
    bench.tamper = lambda report: 1 / 0
    assert bench.run() == []
    assert "ZeroDivisionError" in bench["c.reason_text"]


def test_an_interlock_between_two_cycles_still_sheds(make_bench):
    bench = make_bench("controllers.c.period=5")
    bench.tamper = lambda report: replace(report, interlock=True, problem="too hot")
    bench.run()
    bench.mend()
    assert bench.run(9) == []
    assert (bench["c.reason"], "too hot" in bench["c.reason_text"]) == (Reason.INTERLOCK, True)


def test_the_cut_out_acts_in_manual_and_the_old_output_does_not_come_back():
    bench = Bench(STARTER, ["devices.board.max_temperature=40", "controllers.lab.start_mode=manual"])
    bench["lab.Q1.output"] = 100
    assert bench.run(1000) == [{"Q1": 100}]
    assert (bench["board.interlock"], bench["board.Q1"], bench["lab.Q1.output"]) == (False, 0, 0)


def test_failed_solvers_hold_the_mvs_and_say_so(bench, monkeypatch):
    sabotage(monkeypatch, *SOLVERS)
    bench["c.y.setpoint"] = 80
    assert bench.run(2) == []
    assert bench["c.reason"] == Reason.SOLVER_FAILED


def test_a_solve_that_is_late_holds_the_mvs_and_says_so_and_repeated_sheds(make_bench, monkeypatch):
    taken, looks = [0.0], count()  # seconds between two looks at the stopwatch
    monkeypatch.setattr(SimulatedClock, "stopwatch", lambda _: next(looks) * taken[0])
    bench = make_bench("controllers.c.solve_deadline=0.25")
    bench["c.y.setpoint"] = 80
    taken[0] = 0.3
    assert bench.run(2) == []
    assert (bench["c.state"], bench["c.reason"]) == (Mode.MANUAL, Reason.SOLVE_LATE)
    assert "no plan within 0.25 s" in bench["c.reason_text"]
    assert "no plan within 0.25 s" in bench.events[-1].message
    taken[0] = 0.01
    assert bench.run() == [{"u": pytest.approx(30)}]
    taken[0] = 0.3
    bench.run(5)
    taken[0] = 0.01
    assert bench.run(3) == []
    assert bench.scan.has_shed("c")


def test_the_log_is_quiet_while_nothing_changes(bench):
    with capture_logs() as logs:
        bench.run(20)
        bench.spoil("y")
        bench.run(20)
    assert [entry["event"] for entry in logs] == ["state changed", "variable changed"]
