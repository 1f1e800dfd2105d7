import numpy as np
import pytest

from gateway.control.models.responses import TransferFunction
from gateway.identification.fit.equations import build, spread_knots
from gateway.identification.fit.low_order import LowOrder, refine
from gateway.identification.fit.noise import NoiseFilter
from gateway.identification.grid import on_grid
from gateway.identification.result import FitMethod
from tests.identification.plants import fitted, gains, output, record, steps

U = steps(0, 900, inputs=1, hold=60)
INVERSE = TransferFunction((-36, 1), (120, 43, 1))  # 2 / (40s + 1) − 1 / (3s + 1)
LEAD = TransferFunction((43, 2), (120, 43, 1))  # 1 / (40s + 1) + 1 / (3s + 1)
SWELL = TransferFunction((-0.95, 0.01), (5, 1, 0))  # 0.01 / s − 1 / (5s + 1)


@pytest.mark.parametrize("plant", [INVERSE, LEAD])
def test_a_slow_tail_after_a_quick_start_is_not_taken_for_drift(plant):
    found = fitted(record(U, output([plant], U)))
    pair = found.outputs[0].pairs[0]
    assert (found.outputs[0].integrating, found.warnings) == (False, [])
    assert pair.gain == pytest.approx(plant.gain, rel=0.05)
    assert pair.interval[0] < plant.gain < pair.interval[1]


@pytest.mark.parametrize("balance", [-1, 1])
def test_a_level_that_first_moves_the_wrong_way_is_an_integrator(balance):
    found = fitted(record(U, output([SWELL], U) - 0.01 * balance * np.arange(900)))
    assert (found.outputs[0].integrating, gains(found)) == (True, pytest.approx([0.01], rel=0.05))


def test_lags_that_were_asked_for_come_with_a_warning_if_they_miss_a_tail():
    found = fitted(record(U, output([INVERSE], U)), method=FitMethod.LOW_ORDER)
    assert found.outputs[0].method is FitMethod.LOW_ORDER
    assert "y seems to have a slow tail" in found.warnings[-1]


def test_heavy_drift_is_not_taken_for_a_tail():
    fit = fitted(record(U, output([TransferFunction.from_lags(1, [4])], U, drift=0.05))).outputs[0]
    assert (fit.method, fit.doubt) == (FitMethod.LOW_ORDER, None)


@pytest.mark.filterwarnings("error")
def test_a_gain_that_the_data_say_nothing_of_has_a_finite_variance():
    stretches, _ = on_grid(record(U, output([LEAD], U)), 0, 1)
    equations = build(stretches, 0, spread_knots(40, 20, None), NoiseFilter(), 5).settled(
        trend=False, transient=0
    )
    start = LowOrder(np.ones(1), np.array([[0.0, 0.0, 1.0]]), integrating=False)
    assert np.isfinite(refine(equations, 0 * equations.gram, start, 1.0)[1]).all()
