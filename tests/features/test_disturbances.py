"""Feedforward, and integrating CVs."""

import numpy as np
import pytest

from gateway.control.models.responses import Model, TransferFunction
from gateway.control.prediction.step import StepPredictor
from gateway.control.types import Status
from rigs.control import design_for, readings
from tests.features.noise import add_noise

RAMP = "num=[0.1],den=[3,1,0],delay=1.5"
LEVEL = {"y.u": RAMP, "y.w": "num=[0.1],den=[1,0]"}


def test_an_mv_that_is_switched_off_is_fed_forward_like_a_dv(loop):
    def peak(name, tag, *keys):
        responses = {"y.u": "gain=1,lags=[10],delay=4", f"y.{name}": "gain=1,lags=[10],delay=5"}
        bench = loop(responses, "cv.y.setpoint=0", "mv.u.move_weight=0.1", *keys)
        bench[tag] = 10
        return np.abs(bench.record(60, "c.y.value")).max()

    unmeasured = peak("w", "p.w")
    assert peak("d", "p.d") < unmeasured / 10
    assert peak("u2", "c.u2.output", "mv.u2.on=false") < unmeasured / 10


@pytest.mark.parametrize(
    "model", [RAMP, "num=[0.13],den=[3,1,0],delay=0.5", "step=[0,0,0.02,0.06,0.12,0.2,0.3],integrating=true"]
)
def test_a_level_returns_to_its_setpoint_after_an_unmeasured_inflow(loop, model):
    bench = loop(LEVEL | {"y.u": model}, "cv.y.setpoint=5", plant={"y.u": RAMP})
    bench["p.w"] = 10
    bench.run(500)
    assert (bench["c.y.value"], bench["c.u.value"], bench["c.u.target"]) == pytest.approx(
        (5, -10, -10), abs=1e-3
    )


def test_a_level_without_a_setpoint_is_balanced_within_its_limits(loop):
    bench = loop(LEVEL, "cv.y.high=8")
    bench["p.w"] = 10
    level = bench.record(400, "c.y.value")
    assert 1 < level[-1] <= 8.001
    assert bench["c.u.value"] == pytest.approx(-10, abs=1e-3)


def test_cost_cannot_buy_an_imbalance(loop):
    bench = loop(
        {"y.u": RAMP, "y.u2": "num=[-0.2],den=[1,0]"}, "cv.y.setpoint=0", "mv.u.cost=-1", "mv.u2.high=20"
    )
    bench.run(400)
    assert [bench[f"c.{name}.value"] for name in ("u", "u2", "y")] == pytest.approx([40, 20, 0], abs=1e-2)


def test_a_level_that_cannot_be_balanced_says_so(loop):
    bench = loop(LEVEL, "cv.y.setpoint=0", "mv.u.low=-8")
    bench["p.w"] = 10
    bench.run(100)
    assert (bench["c.u.value"], bench["c.y.status"]) == (pytest.approx(-8), Status.UNBALANCED)
    assert bench["c.y.explanation"] == "balance given up for u low limit"


def test_the_ramp_filter_keeps_noise_out_of_the_valve(loop):
    def travel(seconds):
        bench = loop(LEVEL, "cv.y.setpoint=0", f"cv.y.filter={seconds}")
        add_noise(bench, 0.1, "y")
        return np.abs(np.diff(bench.record(200, "c.u.value"))).sum()

    assert travel(8) < travel(0) / 10


def test_an_integrators_prediction_neither_drifts_nor_grows_in_a_million_periods():
    """The valve stands at −10 against an unmeasured inflow, which an open-loop model would ramp away with."""
    design = design_for(Model(1, 1, {(0, 0): TransferFunction((0.1,), (3.0, 1.0, 0.0))}), filters=[4])
    predictor, no_dvs = StepPredictor(design), np.zeros(0, bool)
    predictor.update(readings([0], [5]), no_dvs, design.dynamics[0])
    for periods in [1] * 1000 + [100] * 9990 + [1] * 100:
        prediction = predictor.update(readings([-10], [5], periods=periods), no_dvs, design.dynamics[0])
    assert prediction.free_response == pytest.approx(5, abs=1e-9)
    assert [*prediction.rate, *prediction.error] == pytest.approx([0, 0], abs=1e-9)
