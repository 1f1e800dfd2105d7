"""What an operator's writes do."""

from dataclasses import replace

import pytest

from gateway.tags import Mode, Refusal, WriteRefusedError


def refusal(bench, tag, value):
    with pytest.raises(WriteRefusedError) as caught:
        bench[tag] = value
    return caught.value.refusal


def test_manual_and_advisory_write_nothing_and_advisory_shows_what_auto_would_do(bench):
    bench["c.y.setpoint"], bench["c.mode"] = 50, Mode.MANUAL
    assert bench.run(3) == []
    assert bench["c.u.suggestion"] == 20
    bench["c.mode"] = Mode.ADVISORY
    assert bench.run(3) == []
    assert (bench["c.state"], bench["c.u.target"]) == (Mode.ADVISORY, pytest.approx(30))
    suggested = bench["c.u.suggestion"]
    bench["c.mode"] = Mode.AUTO
    assert suggested > 20
    assert bench.run() == [{"u": pytest.approx(suggested)}]


def test_every_change_of_mode_is_bumpless(bench):
    bench["c.mode"], bench["c.u.output"], bench["c.y.setpoint"] = Mode.MANUAL, 35, 60
    assert bench.run(200) == [{"u": 35}]
    for mode in (2, 0, 1, 2, 1, 0, 2):
        bench["c.mode"] = mode
        bench.run(3)
        assert (bench["c.state"], bench["plant.u"], bench["c.u.output"]) == pytest.approx(
            (mode, 35, 35), abs=1e-3
        )


def test_leaving_auto_in_mid_move_holds_the_last_output(bench):
    bench["c.y.setpoint"] = 80
    last = bench.run(2)[-1]["u"]
    bench["c.mode"] = Mode.MANUAL
    assert bench.run(5) == []
    assert bench["c.u.output"] == bench["c.u.value"] == last


def test_output_is_writable_only_while_the_controller_is_not_moving_it(bench):
    assert refusal(bench, "c.u.output", 5) is Refusal.WRONG_STATE
    bench["c.u.on"], bench["c.u.output"] = False, 5
    assert bench.run(3) == [{"u": 5}]


def test_an_output_written_just_before_auto_still_reaches_the_device(bench):
    bench["c.mode"], bench["c.u.output"], bench["c.mode"] = Mode.MANUAL, 70, Mode.AUTO
    first, second = bench.run(2)
    assert first == {"u": 70}
    assert 60 <= second["u"] < 70


@pytest.mark.parametrize(
    ("tag", "value", "given"),
    [
        ("c.u.low", 28, {}),
        ("c.u.high", 21, {}),
        ("c.u.max_move", 0.1, {}),
        ("c.u.move_weight", 50, {}),
        ("c.u.cost", 1, {"c.y.setpoint_on": False}),
        ("c.u.on", False, {}),
        ("c.y.setpoint", 20, {}),
        ("c.y.setpoint_on", False, {}),
        ("c.y.low", 50, {}),
        ("c.y.high", 32, {}),
        ("c.y.weight", 0.01, {}),
        ("c.y.cost", -1, {"c.y.setpoint_on": False}),
        ("c.y.on", False, {}),
        ("c.y.rank", 2, {"c.y.low": 60, "c.z.high": 10}),
        ("c.d.on", False, {"plant.d": 10}),
    ],
)
def test_every_setting_changes_the_very_next_move(make_bench, tag, value, given):
    def next_move(changes):
        bench = make_bench(
            'controllers.c.cv.z={point="plant.u",range=[0,100]}', "controllers.c.model.z.u.gain=1"
        )
        for name, value in ({"c.y.setpoint": 40} | given | changes).items():
            bench[name] = value
        bench.run()
        return bench["c.u.output"]

    assert abs(next_move({tag: value}) - next_move({})) > 0.1


@pytest.mark.parametrize(
    ("tag", "value"),
    [("c.y.setpoint", 201), ("c.u.max_move", 0), ("c.y.weight", -1), ("c.mode", 4), ("c.y.rank", 0)],
)
def test_the_engineers_bounds_hold(bench, tag, value):
    assert refusal(bench, tag, value) is Refusal.OUT_OF_RANGE


def test_a_setpoint_that_was_never_given_follows_the_measurement_until_it_is_switched_on(make_bench):
    bench = make_bench('controllers.c.cv.y={point="plant.y",range=[0,200]}')
    bench["plant.d"] = 10
    bench.run(200)
    assert (bench["c.y.setpoint_on"], bench["c.y.setpoint"]) == (False, pytest.approx(40))
    bench["c.y.setpoint_on"] = True
    assert bench.run() == [{"u": pytest.approx(20, abs=1e-3)}]
    bench["plant.d"] = 0
    bench.run(200)
    assert (bench["c.y.setpoint"], bench["c.y.value"]) == pytest.approx((40, 40), abs=1e-3)


def test_a_device_that_rounds_its_input_leaves_no_offset_and_breaks_no_limit(make_bench):
    bench = make_bench("controllers.c.mv.u.move_weight=60")

    def rounded(report):
        reading = replace(report.readings["u"], value=round(report.readings["u"].value), resolution=1)
        return replace(report, readings={**report.readings, "u": reading})

    bench.tamper = rounded
    bench["c.y.setpoint"] = 34
    bench.run(600)
    assert bench["c.y.value"] == pytest.approx(34, abs=0.01)
    bench["c.y.setpoint"], bench["c.u.high"] = 99, 25.6
    assert max(write["u"] for write in bench.run(1000)) == pytest.approx(25, abs=1e-3)
