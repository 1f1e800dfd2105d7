import re

import numpy as np
import pytest

from gateway.control.models.responses import TransferFunction
from gateway.identification.result import FitMethod
from tests.identification.plants import fitted, gains, output, record, steps

U = steps(0, 600, inputs=1, hold=40)
PLANT = [TransferFunction.from_lags(1.5, [8], 2)]
Y = output(PLANT, U, drift=0)
ROWS = np.arange(600)


def quickly(u, y, **fields):
    return fitted(record(u, y, **fields), method=FitMethod.LOW_ORDER, integrating=frozenset())


@pytest.mark.parametrize(
    ("y", "words"),
    [
        (np.where((ROWS > 200) & (ROWS < 400), Y[200], Y), "frozen sensor"),
        (np.minimum(Y, 52.3), "highest value, 52.3"),
        (np.maximum(Y, 50.7), "lowest value, 50.7"),
    ],
)
def test_a_frozen_or_clipped_sensor_is_named_with_the_ranges_that_mend_the_fit(y, words):
    warning = quickly(U, y).warnings[0]
    assert words in warning
    ranges = tuple((float(a), float(b), 0) for a, b in re.findall(r"--exclude (\d+)s\.\.(\d+)s", warning))
    mended = quickly(U, y, weighted=ranges)
    assert (gains(mended), mended.warnings) == (pytest.approx([1.5], rel=0.05), [])


def test_a_coarse_sensor_is_named():
    assert "y takes only 4 different values" in quickly(U, np.round(Y)).warnings[0]


@pytest.mark.parametrize(("lag", "digits"), [(0.01, 6), (2, 6), (2, 1)])
def test_a_plant_without_noise_that_has_settled_is_not_suspected(lag, digits):
    y = output([TransferFunction.from_lags(1.5, [lag], 10)], U, noise=0, drift=0)
    assert quickly(U, np.round(y, digits)).warnings == []


@pytest.mark.parametrize("closed", [True, False])
def test_feedback_is_told_from_an_input_that_merely_wanders(closed):
    random = np.random.default_rng(0)
    upsets, wandering = 0.1 * random.normal(size=(2, 600)).cumsum(axis=1)
    u, y, state, integral = np.zeros(600), np.zeros(600), 0.0, 0.0
    for k in ROWS:
        y[k] = state + upsets[k]
        integral -= y[k] / 20
        u[k] = 0.8 * (integral - y[k]) if closed else wandering[k]
        state += 0.05 * (2 * u[k] - state)
    assert any("under feedback to a" in warning for warning in quickly(u[:, None], y).warnings) == closed
