"""The controller with a spline as its move basis."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings

from gateway.control.basis.move_basis import MoveBasis
from gateway.control.basis.splines import Spline
from rigs.control import Plant, design_for, run, settings_for
from tests.control.test_properties import random_plant, random_wishes, seeds

KNOTS = [0, 2.5, 7, 15.2]
LAG = Plant(np.array([[2.0]]))


def spline_design(plant, knots=KNOTS, **shape):
    return design_for(plant.model(), horizon=60, basis=MoveBasis.from_spline(Spline(knots, **shape), 1.0))


def test_the_plan_is_the_spline_with_the_least_error_and_slope():
    design = spline_design(LAG, tension=0.2, bias=-0.3)
    wishes = settings_for(design, {"move_weight": 3}, {"setpoint": 4})
    levels = Spline(KNOTS, tension=0.2, bias=-0.3).matrix(np.arange(1, 61))[:, 1:]
    moves = np.diff(levels, axis=0, prepend=0)
    effect = np.array([[LAG.output(column[: k + 1, None])[0] for column in moves.T] for k in range(60)])
    best = np.linalg.lstsq(np.vstack([effect, 3 * moves]), np.repeat([4.0, 0.0], 60))[0]
    assert run(design, LAG, wishes, 1).results[0].plan.mv[:, 0] == pytest.approx(levels @ best, abs=1e-6)


def test_limits_and_max_move_hold_between_knots():
    design = spline_design(LAG, [0, 6, 12, 30])

    def plan(**limits):
        wishes = settings_for(design, {"move_weight": 0.1} | limits, {"setpoint": 18})
        return run(design, LAG, wishes, 1).results[0].plan.mv[:, 0]

    free, limited = plan(), plan(high=10, max_move=1.5)
    assert free.max() > 11
    assert limited.max() == pytest.approx(10)
    assert limited.argmax() + 1 not in (6, 12, 30)
    assert np.diff(limited, prepend=0).max() == pytest.approx(1.5)


def test_an_mv_outside_its_limits_returns_at_max_move():
    design = spline_design(LAG)
    wishes = settings_for(design, {"high": 10, "max_move": 3}, {"setpoint": 100})
    assert run(design, LAG, wishes, 6, start=20).mv[:, 0] == pytest.approx([20, 17, 14, 11, 10, 10, 10])


def test_knots_closer_than_a_period_plan_as_free_moves_do():
    crowded = spline_design(LAG, np.arange(0, 5.1, 0.5))
    free = replace(crowded, basis=MoveBasis.blocked(range(5)))
    wishes = settings_for(free, cv={"setpoint": 4})
    assert run(crowded, LAG, wishes, 10).mv == pytest.approx(run(free, LAG, wishes, 10).mv, abs=1e-6)


def test_two_mvs_reach_the_cheapest_point_within_a_cv_limit_and_a_setpoint():
    plant = Plant(np.array([[1.0, 1.0], [1.0, -1.0]]), delay=2.0)
    design = spline_design(plant)
    cv = {"setpoint": [10, 0], "setpoint_on": [True, False], "high": [1e3, 4]}
    result = run(design, plant, settings_for(design, {"cost": [-1, 0]}, cv), 150)
    assert result.mv[-1] == pytest.approx([7, 3], abs=1e-3)
    assert result.cv[:, 1].max() < 4.1


@settings(max_examples=30)
@given(seeds)
def test_there_is_always_a_plan_and_it_keeps_the_hard_limits(seed):
    random = np.random.default_rng(seed)
    plant = random_plant(random, cvs := random.integers(1, 5), mvs := random.integers(1, 4))
    knots = np.cumsum([0, *np.exp(random.uniform(-2, 2.2, random.integers(1, 7)))])
    shape = {name: random.uniform(-1, 1, len(knots)) for name in ("tension", "continuity", "bias")}
    design = spline_design(plant, knots, **shape)
    phases = []
    for move_weight in (0, 0.01, 10):
        mv, cv = random_wishes(random, cvs, mvs)
        phases.append(settings_for(design, mv | {"move_weight": move_weight}, cv))
    wrong = replace(plant, gain=plant.gain * random.uniform(-0.5, 2, plant.gain.shape))
    result = run(design, wrong, lambda cycle: phases[cycle // 10], 30)
    assert all(cycle.solved for cycle in result.results)
    for cycle, (old, new) in enumerate(pairwise(result.mv)):
        limits = phases[cycle // 10].mv
        lowest, highest = (
            np.clip(limit, old - limits.max_move, old + limits.max_move)
            for limit in (limits.low, limits.high)
        )
        assert np.where(limits.on, (lowest <= new) & (new <= highest), new == old).all()


def test_an_mv_goes_all_the_way_to_a_limit_and_leaves_it_again():
    design = spline_design(LAG, [0, 3, 6, 8, 30])
    phases = [settings_for(design, {"high": 10}, {"setpoint": setpoint}) for setpoint in (50, 8)]
    values = run(design, LAG, lambda cycle: phases[cycle >= 40], 120).mv[:, 0]
    assert values[[40, 120]] == pytest.approx([10, 4], abs=1e-3)
