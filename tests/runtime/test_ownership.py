"""Which outputs a shed and a stop may write, and for how long a safe value is owed."""

from dataclasses import replace

import pytest

from gateway.device import Report
from gateway.tags import EventKind, Mode
from tests.runtime.test_shedding import events, make

__all__ = ["make"]

OWED = ("c.safe_value_owed", "c.u.safe_value_owed", "p.safe_value_owed")


def written_at_the_stop(bench):
    bench.writes = []
    assert bench.scan.close() == {}
    return bench.writes[-1]


def deafen(bench):
    """Writes are lost until the function that is returned is called. It returns when each was made."""
    device, times = bench.scan._devices["p"].device, []
    device.write = lambda values: times.append(bench.scan.time)

    def mend():
        del device.write
        return times

    return mend


def shed_in_vain(make, *keys):
    bench = make("cv.y.critical=true", "shed_after=0", *keys)
    mend = deafen(bench)
    bench.spoil("y")
    bench.run(2)
    return bench, mend


@pytest.mark.parametrize("mode", ["manual", "advisory"])
def test_a_gateway_that_never_had_the_mvs_moves_nothing_at_its_stop(make, mode):
    bench = make(f"start_mode={mode}")
    bench.run(5)
    assert written_at_the_stop(bench) == {}


@pytest.mark.parametrize(
    ("tag", "value", "written"), [("c.v.on", False, {"u": 1}), ("c.mode", 0, {}), ("c.mode", 1, {})]
)
def test_what_the_operator_takes_over_is_left_alone_even_before_the_next_cycle(make, tag, value, written):
    bench = make()
    bench[tag] = value
    assert written_at_the_stop(bench) == written


def test_a_request_for_manual_that_is_taken_back_releases_nothing(make):
    bench = make()
    bench["c.mode"] = Mode.MANUAL
    bench["c.mode"] = Mode.AUTO
    assert written_at_the_stop(bench) == {"u": 1, "v": 2}


def test_what_a_client_has_set_is_made_safe_however_often_a_master_repeats_manual_and_off(make):
    bench = make("start_mode=manual", "mv.v.on=false")
    bench["c.v.output"] = 50
    for _ in range(3):
        bench.run()
        bench["c.mode"], bench["c.v.on"] = Mode.MANUAL, False
    assert written_at_the_stop(bench) == {"v": 2}


def test_a_step_test_owns_only_the_mvs_that_take_part(make):
    bench = make("start_mode=manual", "mv.v.test_on=false")
    bench["c.mode"] = Mode.TEST
    bench.run(5)
    assert written_at_the_stop(bench) == {"u": 1}


def test_a_shed_leaves_an_mv_that_is_off_with_the_operator(make):
    bench = make("cv.y.critical=true")
    bench["c.v.on"] = False
    bench["c.v.output"] = 50
    bench.run()
    bench.spoil("y")
    assert bench.run(15) == [{"u": 1}]


def test_a_stale_local_signal_does_not_excuse_an_mv_from_its_on_stop(make):
    bench = make()
    bench.spoil("remote", value=0.0, age=1e3)
    assert written_at_the_stop(bench) == {"u": 1, "v": 2}


def test_a_safe_value_is_sent_with_a_back_off_and_shown_until_it_reads_back(make):
    bench, mend = shed_in_vain(make)
    bench.run(16)
    assert [bench[tag] for tag in OWED] == [True] * 3
    assert mend() == [1, 2, 3, 4, 6, 10, 14, 18]
    assert bench.run(10) == [{"u": 1, "v": 2}]
    assert [bench[tag] for tag in OWED] == [False] * 3
    assert [text for text in events(bench, EventKind.OUTPUT) if "p.u" in text] == [
        "p.u is owed its safe value 1, until the read-back shows it",
        "p.u has reached its safe value 1",
    ]


def test_a_safe_value_does_not_wait_for_the_next_cycle_of_a_slow_controller(make):
    bench = make("cv.y.critical=true", "shed_after=0", "period=600")
    bench.run(599)
    mend = deafen(bench)
    bench.spoil("y")
    bench.run()
    mend()
    assert bench.run(3) == [{"u": 1, "v": 2}]


def test_after_an_outage_it_is_sent_at_once(make):
    bench, mend = shed_in_vain(make)
    bench.run(13)
    bench.tamper = lambda report: Report(False)
    bench.run()
    mend()
    bench.mend()
    assert bench.run() == [{"u": 1, "v": 2}]


def test_asking_for_manual_does_not_cancel_what_is_owed_but_ends_the_ownership_after_it(make):
    bench, mend = shed_in_vain(make)
    bench["c.mode"] = Mode.MANUAL
    bench.run(3)
    mend()
    assert bench.run(10) == [{"u": 1, "v": 2}]
    assert written_at_the_stop(bench) == {}


@pytest.mark.parametrize(("tag", "value"), [("c.u.on", False), ("c.u.output", 40), ("p.remote", 0)])
def test_the_operator_and_the_plc_can_take_over_an_output_that_is_owed(make, tag, value):
    bench, mend = shed_in_vain(make)
    mend()
    bench[tag] = value
    assert all(write.get("u") != 1 for write in bench.run(10))
    assert (bench["c.u.safe_value_owed"], bench["p.v"]) == (False, 2)


def test_a_reading_from_before_the_write_confirms_nothing(make):
    bench, _ = shed_in_vain(make)
    bench.spoil("u", value=1.0, age=2.9)
    assert bench.record(3, "c.u.safe_value_owed").tolist() == [1, 0, 0]


@pytest.mark.parametrize(("problem", "owed"), [("", False), ("a write was refused", True)])
def test_a_read_back_that_is_only_near_will_do_after_three_tries_unless_the_device_objects(
    make, problem, owed
):
    bench, _ = shed_in_vain(make)
    bench.spoil("u", value=2.5)
    bench.tamper = lambda report, near=bench.tamper: replace(near(report), problem=problem)
    assert bench.record(1, "c.u.safe_value_owed")
    bench.run(10)
    assert bench["c.u.safe_value_owed"] is owed


def test_output_shows_the_truth_once_something_else_has_undone_it(make):
    bench = make("start_mode=manual")
    bench["c.v.output"] = 60
    bench.run(2)
    bench.scan._devices["p"].device.write({"v": 0})
    assert bench.record(1, "c.v.output") == 0


def test_output_stands_while_a_slow_valve_is_on_its_way_and_not_after_a_refusal(make):
    bench = make("start_mode=manual")
    deafen(bench)
    bench["c.v.output"] = 60
    assert bench.record(3, "c.v.output").tolist() == [60] * 3
    bench.tamper = lambda report: replace(report, problem="v was not set")
    assert bench.record(1, "c.v.output") == 20


def test_an_operator_who_writes_the_value_that_is_owed_does_not_end_the_tries(make):
    bench, mend = shed_in_vain(make)
    bench["c.u.output"] = 1
    bench.run(3)
    assert bench["c.u.safe_value_owed"]
    mend()
    assert bench.run(10) == [{"u": 1, "v": 2}]


@pytest.mark.parametrize(("tag", "back"), [("c.mode", Mode.AUTO), ("c.u.on", True)])
def test_a_takeover_that_ends_before_the_next_cycle_leaves_the_mvs_with_the_controller(make, tag, back):
    bench = make("period=10")
    for value in (0, back):
        bench[tag] = value
        bench.run(2)
    assert written_at_the_stop(bench) == {"u": 1, "v": 2}


def test_a_request_for_auto_that_no_cycle_has_seen_takes_nothing(make):
    bench = make("period=10")
    bench["c.mode"] = Mode.MANUAL
    bench.run(12)
    bench["c.mode"] = Mode.AUTO
    bench.run(2)
    assert written_at_the_stop(bench) == {}


def test_a_shed_in_a_test_leaves_alone_an_mv_that_takes_no_part(make):
    bench = make("start_mode=manual", "mv.v.test_on=false", "cv.y.critical=true")
    bench["c.mode"] = Mode.TEST
    bench.run(3)
    bench.spoil("y")
    assert bench.run(15) == [{"u": 1}]
