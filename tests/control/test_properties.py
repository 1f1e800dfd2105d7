"""Closed loops on seeded random plants."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rigs.control import Plant, design_for, run, settings_for

seeds = st.integers(0, 2**32)


def random_plant(random, cvs, mvs):
    return Plant(
        random.normal(size=(cvs, mvs)), random.uniform(3, 15, (cvs, mvs)), random.uniform(0, 5, (cvs, mvs))
    )


def random_wishes(random, cvs, mvs):
    """Often infeasible, and often with the MVs outside their new limits."""
    low, floor = random.uniform(-50, 20, mvs), random.uniform(-40, 20, cvs)
    mv = {
        "low": low,
        "high": low + random.choice([0, 10, 50], mvs),
        "max_move": random.choice([0.3, 3, 100], mvs),
    }
    mv |= {"cost": random.normal(size=mvs), "on": random.random(mvs) < 0.9}
    cv = {"low": floor, "high": floor + random.choice([0, 10, 100], cvs), "rank": random.integers(1, 3, cvs)}
    cv |= {"setpoint": random.uniform(-20, 20, cvs), "setpoint_on": random.random(cvs) < 0.5}
    return mv, cv | {"on": random.random(cvs) < 0.9}


@settings(max_examples=40)
@given(seeds)
def test_hard_limits_are_never_broken(seed):
    random = np.random.default_rng(seed)
    plant = random_plant(random, cvs := random.integers(1, 5), mvs := random.integers(1, 4))
    design = design_for(plant.model())
    phases = []
    for move_weight in (0, 0.01, 10):
        mv, cv = random_wishes(random, cvs, mvs)
        phases.append(settings_for(design, mv | {"move_weight": move_weight}, cv))
    wrong = replace(plant, gain=plant.gain * random.uniform(-0.5, 2, plant.gain.shape))
    values = run(design, wrong, lambda cycle: phases[cycle // 15], 45).mv
    for cycle, (old, new) in enumerate(pairwise(values)):
        limits = phases[cycle // 15].mv
        nearest_inside = np.clip(
            np.clip(old, limits.low, limits.high), old - limits.max_move, old + limits.max_move
        )
        assert (new == old)[~limits.on].all()
        assert ((old - limits.max_move <= new) & (new <= old + limits.max_move)).all()
        assert (((limits.low <= new) & (new <= limits.high)) | (new == nearest_inside))[limits.on].all()


@settings(max_examples=15)
@given(seeds)
def test_a_gain_error_of_30_percent_leaves_no_offset(seed):
    random = np.random.default_rng(seed)
    size = random.integers(1, 4)
    rotations = [np.linalg.qr(random.normal(size=(size, size)))[0] for _ in range(2)]
    plant = replace(
        random_plant(random, size, size), gain=rotations[0] * random.uniform(1, 2, size) @ rotations[1]
    )
    design = design_for(plant.model())
    wrong = replace(plant, gain=plant.gain * random.choice([0.7, 1.3], size))
    disturbance = random.uniform(-5, 5, size)
    setpoint = wrong.gain @ random.uniform(-20, 20, size) + disturbance
    result = run(design, wrong, settings_for(design, cv={"setpoint": setpoint}), 350, disturbance=disturbance)
    assert np.abs(result.cv[-20:] - setpoint).max() < 1e-3


@settings(max_examples=25)
@given(seeds)
def test_scaling_a_unit_by_1e5_changes_no_result(seed):
    random = np.random.default_rng(seed)
    plant = random_plant(random, cvs := random.integers(1, 5), mvs := random.integers(1, 4))
    mv, cv = random_wishes(random, cvs, mvs)

    def moves(per_mv, per_cv):
        scaled = replace(plant, gain=plant.gain * per_cv[:, None] / per_mv)
        design = design_for(scaled.model(), mv_span=100 * per_mv, concern=per_cv)
        own_mv = (
            mv
            | {key: mv[key] * per_mv for key in ("low", "high", "max_move")}
            | {"cost": mv["cost"] / per_mv}
        )
        own_cv = cv | {key: cv[key] * per_cv for key in ("low", "high", "setpoint")}
        return (
            run(design, replace(scaled, gain=1.1 * scaled.gain), settings_for(design, own_mv, own_cv), 25).mv
            / per_mv
        )

    factors = (random.choice([1e-5, 1, 1e5], count) for count in (mvs, cvs))
    assert moves(*factors) == pytest.approx(moves(np.ones(mvs), np.ones(cvs)), abs=1e-5)


@settings(max_examples=10)
@given(seeds)
def test_osqp_as_first_choice_makes_the_same_moves(seed):
    random = np.random.default_rng(seed)
    plant = random_plant(random, 3, 2)
    design = design_for(plant.model())
    wishes = settings_for(design, *random_wishes(random, 3, 2))
    by_osqp = run(replace(design, solver="osqp"), plant, wishes, 15).mv
    assert (np.abs(by_osqp - run(design, plant, wishes, 15).mv) < 1e-4 * wishes.mv.max_move).all()
