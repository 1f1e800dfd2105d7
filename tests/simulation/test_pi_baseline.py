"""PI against the figures of the spherical-tank paper, and against what a fair comparison needs."""

import pytest

from gateway.config import load_config
from gateway.control.models.responses import StepResponse, TransferFunction
from gateway.control.tuning.first_order import first_order
from gateway.errors import InputError
from gateway.simulation.frames import FrameRow
from gateway.simulation.pi_baseline import pi_baselines
from gateway.simulation.simulation import Simulation
from rigs.configs import saved
from tests.simulation.loops import TANK, finished


@pytest.fixture
def baselines(tmp_path):
    def baselines(*overrides, text=TANK):
        config = load_config(saved(tmp_path, text), overrides)
        return pi_baselines(Simulation(config, config.scenarios["s"]))

    return baselines


def record_of(baseline):
    return finished(baseline, plotted=True).records[0]


@pytest.mark.parametrize(("rule", "ise", "iae"), [(0, 197.9, 320.6), (1, 191.5, 253.3)], ids=["ZN", "IMC"])
def test_pi_gives_the_papers_figures(baselines, rule, ise, iae):
    metrics = record_of(baselines("controllers.c.period=1")[rule]).scorer.metrics(0)
    assert (metrics.ise, metrics.iae) == pytest.approx((ise, iae), rel=0.005)


def test_step_coefficients_are_read_as_the_first_order_response_behind_them():
    steps = TransferFunction.from_lags(-2, [100], 30).step(1, 1500)
    model = first_order(StepResponse(1, tuple(steps)))
    assert (model.gain, model.lag, model.delay) == pytest.approx((-2, 100, 30), rel=0.005)


def test_pi_keeps_to_the_mv_limits_and_does_not_wind_up(baselines):
    limited = baselines(
        "controllers.c.mv.u.high=0.1",
        "controllers.c.mv.u.max_move=0.04",
        'scenarios.s.events=[{at=2000, tag="c.y.setpoint", value=0.2}]',
    )
    for baseline in limited:
        record = record_of(baseline)
        metrics, moves = record.scorer.metrics(1), record.trace.line(FrameRow.TRUE, 1)[1]
        assert (metrics.most, metrics.largest_move, *moves[200:202]) == pytest.approx((0.1, 0.04, 0.1, 0.06))


def test_pi_acts_only_while_the_scenario_asks_for_auto(baselines):
    baseline = baselines(
        "controllers.c.start_mode=manual", 'scenarios.s.events=[{at=500, tag="c.mode", value="auto"}]'
    )[1]
    times, moves = record_of(baseline).trace.line(FrameRow.TRUE, 1)
    assert times[moves != 0][0] == 510


def test_the_baselines_meet_the_same_noise(baselines):
    records = map(record_of, baselines('scenarios.s.events=[{at=0, noise="plant.y", value=0.1}]'))
    one, other = (
        record.trace.line(FrameRow.READING, 0)[1] - record.trace.line(FrameRow.TRUE, 0)[1]
        for record in records
    )
    assert one == pytest.approx(other)
    assert one.std() == pytest.approx(0.1, rel=0.15)


def test_the_rules_see_the_model_as_set_and_multiplied(baselines):
    baseline = baselines(
        "controllers.c.mv.u.gain_multiplier=2", "scenarios.s.set.controllers.c.model.y.u.delay=60"
    )[0]
    assert baseline.tuning.gain == pytest.approx(0.9 * 440 / (9 * 60))


@pytest.mark.parametrize(
    ("response", "message"),
    [
        ("{gain=1, lags=[50]}", "undefined without a dead time"),
        ("{gain=1, delay=50}", "undefined without a lag"),
        ("{num=[0.01], den=[1, 0], delay=50}", "a response that settles"),
    ],
)
def test_a_model_that_the_rules_do_not_cover_is_refused(baselines, response, message):
    with pytest.raises(InputError, match=message):
        baselines(f"controllers.c.model.y.u={response}")


def test_pi_needs_a_setpoint(baselines):
    with pytest.raises(InputError, match="PI needs a setpoint"):
        baselines(text=TANK.replace(", setpoint = 1", ""))
