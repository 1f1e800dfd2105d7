import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog, lsq_linear

from rigs.control import design_for, first_order, optimum, settings_for

seeds = st.integers(0, 2**32)


def targets_for(gain, mv=(), cv=(), start=0.0, solvers=("daqp",), **fields):
    design = design_for(first_order(gain), **fields)
    cvs, mvs = design.mv_gain.shape
    return optimum(design, settings_for(design, mv, cv), np.zeros(mvs) + start, np.zeros(cvs), solvers)


def test_limits_come_before_setpoints_and_setpoints_before_cost():
    assert targets_for(
        [[1], [2]], {"cost": 1}, {"setpoint": 10, "setpoint_on": [True, False]}
    ).mv == pytest.approx(10)
    limited = {"setpoint": 10, "setpoint_on": [True, False], "high": [99, 8], "rank": [1, 50]}
    assert targets_for([[1], [2]], {"cost": 1}, limited).mv == pytest.approx(4)


def test_setpoints_are_given_up_by_their_rank():
    assert targets_for([[1], [1]], cv={"setpoint": [10, 20]}).mv == pytest.approx(15)
    assert targets_for([[1], [1]], cv={"setpoint": [10, 20], "setpoint_rank": [2, 1]}).mv == pytest.approx(20)


def test_the_cv_with_the_larger_concern_takes_more_of_a_violation():
    # Least (u / 1)² + ((10 − u) / 2)² lies at u = 2.
    assert targets_for(
        [[1], [1]], cv={"high": [0, 99], "low": [-99, 10]}, concern=[1, 2]
    ).mv == pytest.approx(2)


def test_a_slight_concern_is_still_served_beside_a_grave_one():
    cv = {"low": [60, 5], "high": [70, 5]}
    assert targets_for(np.eye(2), cv=cv, concern=[1e-4, 1e3]).mv == pytest.approx([50, 5])


def test_a_cv_has_a_cost_too():
    assert targets_for([[2]], {"cost": 1}, {"cost": -1, "high": 30}).mv == pytest.approx(15)


def test_a_tiny_cost_counts_beside_a_huge_one():
    assert targets_for([[1, 1]], {"cost": [1e6, -1e-3]}).mv == pytest.approx([-50, 50])


def test_without_a_goal_nothing_moves():
    assert targets_for([[1, 2], [3, 4]], start=[7, -3]).mv.tolist() == [7, -3]


def test_equal_optima_are_settled_by_the_least_movement():
    assert targets_for([[1, 1]], {"cost": -1}, {"high": 20}, start=[30, 0]).mv == pytest.approx([40, 10])
    assert targets_for([[1, 3]], cv={"setpoint": 10}).mv == pytest.approx([1, 3])


def test_variables_that_are_off_play_no_part():
    found = targets_for([[1, 1], [1, 0]], {"on": [True, False]}, {"setpoint": [10, 0], "on": [True, False]})
    assert found.mv == pytest.approx([10, 0])


def random_problem(seed):
    random = np.random.default_rng(seed)
    cvs, mvs = random.integers(1, 8), random.integers(1, 6)
    low = random.uniform(-50, 0, mvs)
    return random, random.normal(size=(cvs, mvs)), low, low + random.uniform(1, 60, mvs)


@given(seeds)
def test_feasible_targets_equal_an_independent_lps(seed):
    random, gain, low, high = random_problem(seed)
    cvs, mvs = gain.shape
    inside = gain @ random.uniform(low, high)
    floor, ceiling = inside - random.uniform(0, 30, cvs), inside + random.uniform(0, 30, cvs)
    held, cost, cv_cost = random.random(cvs) < 0.2, random.normal(size=mvs), random.normal(size=cvs)
    cv = {"low": floor, "high": ceiling, "setpoint": inside, "setpoint_on": held, "cost": cv_cost}
    found = targets_for(
        gain, {"low": low, "high": high, "cost": cost}, cv | {"rank": random.integers(1, 4, cvs)}
    )
    expected = linprog(
        cost + cv_cost @ gain,
        A_ub=np.vstack([gain, -gain]),
        b_ub=np.concatenate([ceiling, -floor]),
        A_eq=gain[held],
        b_eq=inside[held],
        bounds=np.column_stack([low, high]),
    )
    assert found.mv == pytest.approx(expected.x, abs=1e-5)


@given(seeds)
def test_infeasible_limits_are_shared_as_by_independent_least_squares(seed):
    random, gain, low, high = random_problem(seed)
    cvs, mvs = gain.shape
    floor, concern = random.uniform(-80, 80, cvs), random.uniform(0.3, 3, cvs)
    mv = {"low": low, "high": high, "cost": random.normal(size=mvs)}
    found = targets_for(gain, mv, {"low": floor, "high": floor + 5}, concern=concern)
    # The unknowns are the MVs and, for each CV, the nearest value within its limits.
    matrix = np.hstack([gain, -np.eye(cvs)]) / concern[:, None]
    bounds = np.concatenate([low, floor]), np.concatenate([high, floor + 5])
    expected = (
        lsq_linear(matrix, np.zeros(cvs), bounds, method="bvls", tol=1e-14, max_iter=1000).fun * concern
    )
    assert found.cv - np.clip(found.cv, floor, floor + 5) == pytest.approx(expected, abs=1e-5)


@settings(max_examples=25)
@given(seeds)
def test_the_reserve_solver_finds_the_same_ranked_targets(seed):
    random, gain, low, high = random_problem(seed)
    cvs, mvs = gain.shape
    floor = random.uniform(-60, 20, cvs)
    mv = {"low": low, "high": high, "cost": random.integers(-1, 2, mvs)}
    cv = {"low": floor, "high": floor + 40, "rank": random.integers(1, 4, cvs), "setpoint": 0}
    cv["setpoint_on"] = random.random(cvs) < 0.3
    reserve = targets_for(gain, mv, cv, solvers=["highs"])
    assert targets_for(gain, mv, cv).mv == pytest.approx(reserve.mv, abs=1e-4)
