from dataclasses import replace

import numpy as np
import pytest

from gateway.control.models.state_space import Profile
from gateway.control.profiles import ProfileLimit, RowChoice, dissimilar_points
from gateway.control.settings import ProfileSettings
from gateway.control.types import GoalKind, Status
from rigs.control import settings_for
from tests.control.rods import POINTS, ROD, rod_design, run_rod


def limited(design, setpoint=(6, 3), mv=(), **limits):
    return replace(settings_for(design, mv, {"setpoint": setpoint}), profiles=(ProfileSettings(**limits),))


@pytest.mark.parametrize("side", [1, -1])
def test_no_point_passes_the_limit_and_some_do_without_it(side):
    design, limit = rod_design(sides=(side,)), {"high" if side > 0 else "low": side * 10}
    held, results = run_rod(design, limited(design, [7 * side, 3 * side], **limit), 80)
    free, _ = run_rod(design, limited(design, [7 * side, 3 * side], **limit, on=False), 80)
    assert (side * held).max() == pytest.approx(10, abs=1e-6)
    assert (side * free).max() > 11
    assert results[-1].profile_status == (Status.AT_HIGH if side > 0 else Status.AT_LOW,)
    relaxed_goal = results[-1].targets.explanation.relaxed[2]
    assert (relaxed_goal.goal.kind, relaxed_goal.rank) == (GoalKind.SETPOINT, 1)
    assert [goal.variable for goal in relaxed_goal.blocking_goals if goal.rank == 1] == [4]


def test_a_side_without_a_limit_changes_nothing():
    one, both = rod_design(sides=(1,)), rod_design(sides=(1, -1))
    expected, _ = run_rod(one, limited(one, [7, 3], high=10), 5)
    assert run_rod(both, limited(both, [7, 3], high=10), 5)[0] == pytest.approx(expected, abs=1e-6)


def test_a_peak_between_the_sensors_is_held_though_none_reads_near_the_limit():
    design = rod_design()
    states, _ = run_rod(design, limited(design, [12, 12], high=14), 400, source=14.0)
    assert (states[-1].max(), states[-1].argmax()) == (pytest.approx(14, abs=0.02), 7)
    assert (ROD.c @ states[-1]).max() < 10


def test_a_limit_that_cannot_be_met_is_given_up_and_the_mvs_do_their_best():
    design = rod_design()
    _, results = run_rod(design, limited(design, mv={"low": 0}, high=5), 150, source=14.0)
    assert results[-1].profile_status == (Status.ABOVE_HIGH,)
    assert results[-1].targets.mv == pytest.approx([0, 0], abs=1e-6)
    assert results[-1].plan.mv[0] == pytest.approx([0, 0], abs=0.01)  # the estimate is still settling
    assert results[-1].targets.explanation.relaxed[4].goal.kind is GoalKind.HIGH


def test_a_limit_gives_way_to_a_setpoint_that_outranks_it():
    design = rod_design()
    settings = limited(design, high=10, rank=5)
    settings.cv.setpoint_rank[:] = 1
    states, _ = run_rod(design, settings, 200)
    assert ROD.c @ states[-1] == pytest.approx([6, 3], abs=0.01)


def test_a_low_limit_that_takes_time_to_reach_is_not_bought_with_the_high_one():
    design = rod_design(sides=(1, -1))
    states, _ = run_rod(design, limited(design, low=5, high=10), 100)
    assert states.max() < 10.1
    assert states[-1].min() >= 5 - 1e-3


def test_the_slack_lets_a_violation_fade_by_its_decay():
    design = rod_design(decay=1.5, weight=0.1, linear_weight=0)
    _, results = run_rod(design, limited(design, high=10), 1)
    plan = results[0].plan.profiles[0]
    allowed = plan.slack * np.maximum(1.5 ** -np.arange(design.horizon), 1e-4)
    assert plan.slack > 1
    assert (plan.values.max(axis=1) - 10 - allowed).max() == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize("seed", range(12))
def test_rows_added_as_they_are_violated_give_the_full_problems_moves(seed):
    random = np.random.default_rng(seed)
    options = {"weight": 10 ** random.uniform(-1, 2), "linear_weight": random.choice([0, 10, 1e3, 1e5])}
    options |= {"sides": (1, -1), "decay": random.uniform(1, 2)}
    asked = {"setpoint": random.uniform([6, -9], [12, 9]), "high": random.uniform(4, 9), "low": -3}
    source, runs = random.uniform(0, 15), []
    for rows in (RowChoice.LAZY, RowChoice.ALL):
        design = rod_design(rows=rows, **options)
        runs.append(run_rod(design, limited(design, **asked), 25, source)[1])
    lazy, full = (np.array([result.plan.mv[0] for result in results]) for results in runs)
    assert lazy == pytest.approx(full, abs=1e-6)
    lazy, full = (max(result.plan.profiles[0].rows for result in results) for results in runs)
    assert 0 < lazy < full == 2 * POINTS * design.horizon


def test_the_reserve_solver_holds_the_limit_too():
    design = replace(rod_design(), solver="osqp")
    states, _ = run_rod(design, limited(design, high=10), 10)
    assert states.max() == pytest.approx(10, abs=1e-4)


def test_similar_points_are_measured_from_the_last_one_taken():
    rows = np.array([0, 1, 2, 3, 4, 9, 9, 9, 9.5])[:, None] * 10
    profile = Profile(rows, np.zeros(9), 10.0, "", np.arange(9.0))
    assert dissimilar_points(profile, 1.0).tolist() == [0, 2, 4, 5, 8]
    limit = ProfileLimit(profile, (1,), 1.0, rows=RowChoice.SIMILAR, selection=1.0, margin=0.5)
    assert limit.margins.tolist() == [0, 0.5, 0.5, 0, 0]
