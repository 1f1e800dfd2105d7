import numpy as np
import pytest
from scipy import signal

from gateway.control.models.conditioning import condition_number
from gateway.control.models.responses import StepResponse, TransferFunction


@pytest.mark.parametrize("delay", [0, 5, 7.3, 0.01, 49.999])
def test_a_delay_is_exact_whether_or_not_it_is_a_multiple_of_the_period(delay):
    since = np.maximum(5 * np.arange(1, 201) - delay, 0)
    by_hand = 0.6 * (1 - (140 * np.exp(-since / 140) - 20 * np.exp(-since / 20)) / 120)
    assert TransferFunction.from_lags(0.6, [140, 20], delay).step(5, 200) == pytest.approx(by_hand, abs=1e-12)


def test_equal_lags_of_hours_keep_their_digits():
    scaled = 600 * np.arange(1, 301) / 20_000
    by_hand = 1 - np.exp(-scaled) * (1 + scaled + scaled**2 / 2 + scaled**3 / 6)
    assert TransferFunction.from_lags(1, [20_000] * 4).step(600, 300) == pytest.approx(by_hand, abs=1e-10)


@pytest.mark.parametrize(
    ("num", "den"), [((-9, 1), (36, 13, 1)), ((2,), (25, 2, 1)), ((3, 1), (5, 1)), ((0.1,), (4, 1, 0))]
)
def test_num_and_den_agree_with_scipy(num, den):
    _, expected = signal.step((num, den), T=0.5 * np.arange(101))
    assert TransferFunction(num, den).step(0.5, 100) == pytest.approx(expected[1:], abs=1e-10)


def test_a_pure_delay_arrives_on_time_despite_rounding():
    assert TransferFunction.from_lags(2, [], 2.1).step(0.7, 4).tolist() == [0, 0, 2, 2]


@pytest.mark.parametrize(
    ("den", "settles"), [((1, 1), True), ((1,), True), ((1, 0), False), ((1, -1), False), ((1, 0, 1), False)]
)
def test_only_a_stable_response_settles(den, settles):
    assert TransferFunction((1,), den).settles == settles


def test_settling_time_includes_the_delay():
    assert TransferFunction.from_lags(-3, [100], 40).settling_time(0.01) == pytest.approx(40 + 460.5, abs=1)


def test_step_coefficients_are_interpolated_to_another_period_and_hold_their_last_value():
    assert StepResponse(10, (2.0, 3.0)).step(5, 6).tolist() == [1, 2, 2.5, 3, 3, 3]


def test_the_condition_number_ignores_units():
    column = np.array([[0.878, -0.864], [1.082, -1.096]])
    assert condition_number(column) == pytest.approx(138.3, abs=0.1)  # the least over all scalings
    assert condition_number(column * [1e5, 1] * [[1], [1e-3]]) == pytest.approx(138.3, abs=0.1)
    assert condition_number(np.diag([1e6, 1, 0])) == pytest.approx(1)
