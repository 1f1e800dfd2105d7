from dataclasses import replace

import numpy as np
import pytest

from gateway.control.models.responses import TransferFunction
from gateway.errors import InputError
from gateway.identification.result import FitMethod
from tests.identification.plants import LAGS, fitted, gains, output, record, steps

U = steps(0, 900)
Y = output(LAGS, U)
TRUE = pytest.approx([1.5, -0.8], rel=0.03)


def test_lags_and_dead_times_are_recovered_through_noise_and_drift():
    found = fitted(record(U, Y))
    fit = found.outputs[0]
    assert (fit.method, fit.integrating, fit.transient, found.warnings) == (
        FitMethod.LOW_ORDER,
        False,
        False,
        [],
    )
    for pair, truth in zip(fit.pairs.values(), LAGS, strict=True):
        assert pair.step == pytest.approx(truth.step(1, len(pair.step)), abs=0.04)
        assert (pair.band[0] <= pair.step).all()
        assert (pair.step <= pair.band[1]).all()
    assert fit.pairs[1].delay == pytest.approx(6.5, abs=0.7)
    assert fit.validation_error == pytest.approx(0.03, rel=0.3)


@pytest.mark.parametrize(
    "plant", [TransferFunction((-15, 1), (75, 20, 1), 2), TransferFunction((1,), (40, 4, 1), 2)]
)
def test_an_inverse_or_ringing_response_gets_an_fir(plant):
    fit = fitted(record(U[:, :1], output([plant], U))).outputs[0]
    assert fit.method is FitMethod.FIR
    assert fit.pairs[0].step == pytest.approx(plant.step(1, len(fit.pairs[0].step)), abs=0.08)


def test_the_fir_is_the_papers_differenced_least_squares_when_told_so():
    plant = [TransferFunction.from_lags(1, [3]), TransferFunction.from_lags(2, [2], 1)]
    u = steps(1, 600, hold=4)
    y = output(plant, u, noise=0.2)
    fit = fitted(record(u, y), method=FitMethod.FIR, settling=20, smoothing=0.0, differenced=True).outputs[0]
    moves = np.vstack([np.zeros((20, 2)), np.diff(u, axis=0, prepend=0)])
    lagged = np.column_stack([moves[20 - lag : -lag, column] for column in (0, 1) for lag in range(1, 21)])
    impulses = np.linalg.lstsq(lagged[2:], np.diff(y)[1:])[0].reshape(2, 20)
    assert np.array([pair.step for pair in fit.pairs.values()]) == pytest.approx(
        impulses.cumsum(axis=1), abs=1e-4
    )


def test_more_smoothing_gives_a_smoother_response():
    noisy = record(U, output(LAGS, U, noise=0.3))
    fits = [
        fitted(noisy, method=FitMethod.FIR, settling=100, smoothing=level, growth=1) for level in (0.0, 1e-2)
    ]
    rough, smooth = (np.abs(np.diff(fit.outputs[0].pairs[0].step, 2)).sum() for fit in fits)
    assert smooth < rough / 10


def test_spikes_are_named_and_left_out_and_gaps_are_crossed():
    y, u = Y.copy(), U.copy()
    y[[200, 611]] += [-30, 9]
    y[400:460], y[700], u[300:302] = np.nan, np.nan, np.nan
    keep = np.r_[0:520, 560:900]
    found = fitted(replace(record(u[keep], y[keep]), time=keep.astype(float)))
    assert gains(found) == TRUE
    assert [spike.time for spike in found.spikes] == [200, 611]
    assert "y has 2 spikes" in found.warnings[0]


@pytest.mark.parametrize("weight", [0, 0.01])
def test_a_range_that_is_excluded_or_weighted_down_does_not_count(weight):
    upset = Y + 3 * U[:, 0] * (np.abs(np.arange(900) - 400) < 100)
    assert gains(fitted(record(U, upset))) != TRUE
    assert gains(fitted(record(U, upset, weighted=((290, 510, weight),)))) == TRUE


def test_an_integrator_is_recognised_although_it_is_out_of_balance():
    plant = [TransferFunction((0.05,), (4, 1, 0), 3), TransferFunction((-0.03,), (1, 0), 5)]
    found = fitted(record(U, output(plant, U) - 0.02 * np.arange(900)), period=2)
    assert found.outputs[0].integrating
    assert gains(found) == pytest.approx([0.05, -0.03], rel=0.03)
    assert np.diff(found.outputs[0].pairs[0].step[-2:]) == pytest.approx(0.1, rel=0.03)


def test_a_record_may_start_in_a_transient():
    found = fitted(record(U, Y + 8 * np.exp(-np.arange(900) / 20)))
    assert (found.outputs[0].transient, gains(found)) == (True, TRUE)


def test_a_step_just_before_the_first_row_needs_the_earlier_value():
    u = np.full((200, 1), 7.0)
    y = output(LAGS, u - 5, drift=0)
    with pytest.raises(InputError, match=r"a never moves.*--before a=VALUE"):
        fitted(record(u, y))
    assert gains(fitted(record(u, y, earlier={0: 5.0}))) == pytest.approx([1.5], rel=0.01)


def test_files_that_each_move_one_input_are_fitted_together():
    halves = [U[:450] * only for only in ([1, 0], [0, 1])]
    assert gains(fitted(*(record(u, output(LAGS, u) + 9 * n) for n, u in enumerate(halves)))) == TRUE


def test_an_input_that_never_moved_is_named_and_gets_no_curve():
    u = U * [1, 0] + [0, 3]
    found = fitted(record(u, output(LAGS[:1], u)))
    assert ([*found.outputs[0].pairs], found.warnings[0][:13]) == ([0], "b never moves")


def test_inputs_that_moved_together_are_named_and_spoil_no_other():
    u = np.column_stack([U, 5 - 2 * U[:, 1]])
    found = fitted(record(u, Y))
    assert "b and c moved together" in found.warnings[0]
    assert gains(found) == pytest.approx([1.5], rel=0.03)


def test_an_input_without_effect_gets_zero_and_an_interval_around_it():
    pair = fitted(record(U, output(LAGS[:1], U))).outputs[0].pairs[1]
    assert (pair.significant, pair.step.any(), pair.interval[0] < 0 < pair.interval[1]) == (
        False,
        False,
        True,
    )


def test_a_test_too_short_to_settle_is_named():
    u = (np.arange(50.0) > 5)[:, None] * 2.0
    found = fitted(record(u, output(LAGS, u, noise=0.01)))
    assert "too short for y to settle" in found.warnings[0]
    assert (found.outputs[0].pairs[0].extrapolated, gains(found)) == (True, pytest.approx([1.5], rel=0.1))


@pytest.mark.parametrize(
    ("rows", "y", "message"),
    [(20, Y, "only 20 of the 30 periods"), (900, 0 * Y, "y never changes"), (1, Y, "fewer than two rows")],
)
def test_too_little_data_is_explained(rows, y, message):
    with pytest.raises(InputError, match=message):
        fitted(record(steps(0, 900, hold=4)[:rows], y[:rows]))


@pytest.mark.parametrize("period", [0.5, 4])
def test_the_model_has_the_period_asked_for_whatever_the_rows_and_units(period):
    jittered = np.arange(900) + np.append(0, np.random.default_rng(0).uniform(-0.1, 0.1, 899))
    step = fitted(replace(record(U * 1e5, Y * 1e-4), time=jittered), period=period).outputs[0].pairs[0].step
    assert step * 1e9 == pytest.approx(LAGS[0].step(period, len(step)), abs=0.06)


def coverage(seeds):
    """The share of 95 % intervals that hold the true gain, and the gains' relative errors."""
    held, errors = [], []
    for seed in seeds:
        random = np.random.default_rng(seed)
        sizes = random.uniform([0.5, 8, 0, 0], [2, 30, 8, 10], (2, 4))
        plant = [TransferFunction.from_lags(gain, lags, delay) for gain, *lags, delay in sizes]
        u = steps(seed, 1000)
        y = output(plant, u, seed, noise=random.uniform(0.02, 0.3), drift=random.uniform(0.003, 0.04))
        for pair, truth in zip(fitted(record(u, y)).outputs[0].pairs.values(), plant, strict=True):
            held.append(pair.interval[0] <= truth.gain <= pair.interval[1])
            errors.append(pair.gain / truth.gain - 1)
    return np.mean(held), np.array(errors)


def test_the_95_percent_intervals_hold_the_true_gain_about_that_often():
    assert 0.87 <= coverage(range(30))[0] < 1  # 60 intervals: within three standard deviations, and not all


def test_drift_that_happens_to_suit_a_long_tail_does_not_displace_the_lags():
    assert np.abs(coverage([191])[1]).max() < 0.05


if __name__ == "__main__":
    held, errors = coverage(range(200))
    print(
        f"held {held:.1%}; errors: median, 95th centile and worst",
        np.quantile(np.abs(errors), [0.5, 0.95, 1]),
        f"; median with its sign {np.median(errors):+.1%}",
    )
