import numpy as np
import pytest

from gateway.control.step_test.experiment import levels
from gateway.control.step_test.signals import default_duration, prbs, steps


def sampled(signals, times):
    return np.array([2.0 * signal.high(times) - 1 for signal in signals])


@pytest.mark.parametrize("mvs", [2, 5])
@pytest.mark.parametrize("seed", range(3))
def test_steps_are_unlike_each_other_and_some_outlast_the_settling_time(mvs, seed):
    duration = default_duration(100, mvs)
    signals = steps(mvs, 100, duration, seed)
    assert np.abs(np.corrcoef(sampled(signals, np.arange(duration))) - np.eye(mvs)).max() < 0.2
    for signal in signals:
        holds = np.diff([0, *signal.switches[signal.switches < duration]])
        assert holds.min() < 15
        assert holds.max() > 100


@pytest.mark.parametrize("make", [steps, prbs])
def test_the_seed_decides_the_signal(make):
    first, again, other = (sampled(make(2, 100, 800, seed), np.arange(800)) for seed in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).any()


@pytest.mark.parametrize("order", range(3, 12))
def test_prbs_has_the_autocorrelation_of_a_maximum_length_sequence(order):
    length = 2**order - 1
    first, second = sampled(prbs(2, 5, length, 0), np.arange(length) + 0.5)
    assert {first @ np.roll(first, shift) for shift in range(1, length)} == {first @ second} == {-1}


def test_levels_are_shifted_into_the_limits_and_narrowed_only_if_they_must_be():
    lower, upper = levels(
        np.array([50.0, 0, 95, 50]), np.array([20.0, 20, 20, 150]), np.zeros(4), np.full(4, 100)
    )
    assert (lower.tolist(), upper.tolist()) == ([40, 0, 80, 0], [60, 20, 100, 100])
