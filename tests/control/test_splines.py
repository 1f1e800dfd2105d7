"""The curve and the response to it, against hand calculations and independent solvers."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicHermiteSpline
from scipy.signal import lsim, tf2ss

from gateway.control.spline_response import Spline, TransferFunction, response_matrix

W3 = TransferFunction((0.1324,), (216000, 3404.52, 17.556, 0.0294))
KNOTS, VALUES = np.array([0, 90, 275.5, 300, 1000]), np.array([0.5, 2, -1, -0.7, 1.5])


@pytest.mark.parametrize(
    ("shape", "arriving", "leaving"),
    [
        ({}, 0.5, 0.5),
        ({"tension": 1}, 0, 0),
        ({"tension": [0, -1, 0]}, 1, 1),
        ({"continuity": -1}, 2, -1),
        ({"bias": 1}, 2, 2),
        ({"bias": -1}, -1, -1),
        ({"tension": 0.5, "continuity": 0.5, "bias": 0.5}, 0.1875, 1.0625),
    ],
)
def test_the_shape_sets_the_slopes_at_a_knot_between_chords_of_2_and_minus_1(shape, arriving, leaving):
    curve = Spline([0, 1, 4], **shape).matrix([1 - 1e-8, 1, 1 + 1e-8]) @ [0, 2, -1]
    assert np.diff(curve) / 1e-8 == pytest.approx([arriving, leaving], abs=1e-6)


def test_it_is_zero_at_first_passes_through_its_knots_and_then_rests():
    curve = Spline(KNOTS, 0.3, -0.4, 0.8).matrix([-1, *KNOTS, 1e6]) @ VALUES
    assert curve == pytest.approx([0, *VALUES, VALUES[-1]])


@pytest.mark.parametrize(
    "plant",
    [
        W3,
        TransferFunction(W3.num, W3.den, delay=47.3),
        TransferFunction((-80, 1), (900, 12, 1), delay=5),
        TransferFunction((0.02,), (30, 1, 0)),
        TransferFunction((50, 2), (20, 1), delay=11),
    ],
    ids=["W3", "dead time", "ringing inverse", "integrator", "lead"],
)
def test_the_response_on_an_uneven_grid_matches_a_fine_independent_simulation(plant):
    chords = np.diff(VALUES) / np.diff(KNOTS)
    curve = CubicHermiteSpline(KNOTS, VALUES, [chords[0], *(chords[1:] + chords[:-1]) / 2, chords[-1]])
    a, b, c, d = tf2ss(plant.num, plant.den)
    times = np.random.default_rng(1).uniform(0, 1, 60) ** 2 * 1500
    since, state, expected = times - plant.delay, np.zeros(len(a)), np.zeros(len(times))

    def rate(time, x):
        return a @ x + b[:, 0] * curve(min(time, KNOTS[-1]))

    for span in pairwise([*KNOTS, 1500]):
        piece = solve_ivp(rate, span, state, "DOP853", dense_output=True, rtol=1e-11, atol=1e-12)
        for row in np.flatnonzero((span[0] <= since) & (since < span[1])):
            expected[row] = c[0] @ piece.sol(since[row]) + d[0, 0] * curve(min(since[row], KNOTS[-1]))
        state = piece.y[:, -1]
    assert np.abs(response_matrix(plant, Spline(KNOTS), times) @ VALUES - expected).max() < 1e-6


def test_a_pure_dead_time_shifts_the_curve():
    spline, times = Spline(KNOTS, 0.3, -0.4, 0.8), np.array([0, 6.9, 7, 50, 97, 290, 1007, 2000])
    delayed = response_matrix(TransferFunction((2,), (1,), delay=7), spline, times)
    assert delayed == pytest.approx(2 * spline.matrix(times - 7))


def test_more_knots_fit_an_oscillating_input_and_its_response_better():
    times = np.linspace(0, 1800, 1801)
    wave = np.sin(times / 100) + 0.5 * np.sin(times / 57)
    exact = lsim((W3.num, W3.den), wave, times)[1][::60]
    errors = []
    for count in (6, 11, 19, 37):
        spline = Spline(np.linspace(0, 1800, count))
        values = spline.fit(times, wave)
        misfits = (
            spline.matrix(times) @ values - wave,
            response_matrix(W3, spline, times[::60]) @ values - exact,
        )
        errors.append([np.linalg.norm(misfit) for misfit in misfits])
    assert (np.diff(errors, axis=0) < 0).all()
    assert (np.divide(errors[-1], errors[0]) < 0.01).all()


def test_a_fit_recovers_the_values_of_a_spline():
    spline, times = Spline(KNOTS, bias=0.5), np.linspace(0, 1000, 50)
    assert spline.fit(times, spline.matrix(times) @ VALUES) == pytest.approx(VALUES)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Spline([0]), "give two or more"),
        (lambda: Spline([0, np.nan]), "finite numbers"),
        (lambda: Spline([0, 1], bias=2), "bias must be from -1 to 1"),
        (lambda: Spline(KNOTS).fit([1, 2], [1]), "1 samples for 2 times"),
        (lambda: Spline(KNOTS).fit([1, 2], [1, 2]), "only 2 of 5 knots"),
        (lambda: response_matrix(TransferFunction((1, 0), (1,)), Spline(KNOTS), [1]), "must be proper"),
        (lambda: response_matrix(TransferFunction((1,), (1,), -1), Spline(KNOTS), [1]), "delay is -1"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
