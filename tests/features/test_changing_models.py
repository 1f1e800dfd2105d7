"""Gain multipliers, scheduled models, and the warning that a model no longer fits."""

import numpy as np
import pytest

from gateway.config import load_config
from gateway.control.controller import Controller
from rigs.configs import saved
from rigs.control import readings, settings_for
from tests.runtime.bench import Bench

MODEL, TRIPLE = {"y.u": "gain=1,lags=[8],delay=4"}, {"y.u": "gain=3,lags=[8],delay=4"}


@pytest.mark.parametrize("tag", ["c.u.gain_multiplier", "c.y.gain_multiplier", "c.y.pair_multiplier.u"])
def test_a_multiplier_mends_a_wrong_gain_without_a_bump(loop, tag):
    bench = loop(MODEL, "cv.y.setpoint=0", "cv.y.pair_multipliers.u=1", plant=TRIPLE)
    bench["c.y.setpoint"] = 10
    assert np.ptp(bench.record(100, "c.y.value")[50:]) > 1
    bench["c.mode"] = 0
    bench.run(120)
    bench["c.mode"], bench["c.y.setpoint"], bench[tag] = 2, bench["c.y.value"], 3
    before = bench["c.u.value"]
    assert bench.record(5, "c.u.output") == pytest.approx(before, abs=1e-3)
    bench["c.y.setpoint"] = 20
    assert bench.record(100, "c.y.value")[50:] == pytest.approx(20, abs=0.01)


def test_a_growing_model_error_raises_a_warning_that_clears_again(loop):
    for plant, expected in ((MODEL, False), ({"y.u": "gain=1.6,lags=[8],delay=4"}, True)):
        bench = loop(MODEL, "cv.y.setpoint=0", plant=plant)
        bench["c.y.setpoint"] = 40
        own, any_cv = bench.record(300, "c.y.model_warning", "c.model_warning")
        assert (own.any(), any_cv.any(), own[-1]) == (expected, expected, False)
        assert np.count_nonzero(np.diff(own)) <= 2


SCHEDULED = """
[devices.p]
type = "linear-sim"
inputs = { u = 0, load = 0 }
outputs = { y = 0 }
model.y.u = { gain = 3, lags = [8], delay = 4 }

[controllers.c]
period = 1
start_mode = "auto"
mv.u = { point = "p.u", range = [-100, 100], move_weight = 1 }
dv.load = { point = "p.load", range = [0, 100] }
cv.y = { point = "p.y", range = [-100, 100], setpoint = 0 }
schedule.by = "load"
schedule.points = [
    { at = 10, model.y.u = { gain = 1, lags = [8], delay = 4 } },
    { at = 50, model.y.u = { gain = 5, lags = [8], delay = 4 } },
]
"""


@pytest.mark.parametrize(("load", "gain"), [(0, 1), (30, 3), (45, 4.5), (90, 5)])
def test_the_model_is_blended_by_the_scheduling_variable_and_held_beyond_its_ends(tmp_path, load, gain):
    bench = Bench(saved(tmp_path, SCHEDULED))
    bench["p.load"], bench["c.y.setpoint"] = load, 9
    bench.run()
    assert bench["c.u.target"] == pytest.approx(9 / gain)


def test_the_scheduled_model_controls_and_changes_without_a_bump(tmp_path):
    bench = Bench(saved(tmp_path, SCHEDULED))
    bench["p.load"], bench["c.y.setpoint"] = 30, 9
    assert np.abs(bench.record(150, "c.y.error")).max() < 0.01
    for load in (50, 35, 90):
        bench["p.load"] = load
        assert bench.record(5, "c.u.output") == pytest.approx(3, abs=1e-3)


def test_a_scheduled_controller_recalls_its_prediction_in_mid_move(tmp_path):
    text = SCHEDULED.replace("gain = 1, lags = [8]", "gain = 1, lags = [2]")
    design = load_config(saved(tmp_path, text)).controllers["c"].design
    settings = settings_for(design, cv={"setpoint": 9})
    first, second = Controller(design), Controller(design)
    for mv in (0, 0, 3, 4, 4, 4, 4, 4):
        first.step(readings([mv], [0], [50]), settings)
    assert second.restore(first.checkpoint())
    for _ in range(3):
        plans = [run.step(readings([4], [1], [50]), settings).plan.mv for run in (first, second)]
        assert plans[1] == pytest.approx(plans[0], abs=1e-6)
