from dataclasses import replace
from itertools import chain, repeat

import numpy as np
import pytest

from gateway.control.basis.move_basis import MoveBasis
from gateway.control.controller import Controller
from gateway.control.types import Status
from rigs.control import Plant, design_for, first_order, readings, run, sabotage, settings_for

SINGLE = Plant(np.array([[2.0]]), 10, 2.5)
DESIGN = design_for(SINGLE.model())
TO_20 = settings_for(DESIGN, cv={"setpoint": 20})


def test_with_an_exact_model_the_prediction_comes_true():
    result = run(DESIGN, SINGLE, TO_20, 60, actuator=lambda cycle, u: u if cycle < 4 else np.array([7.0]))
    foreseen = result.results[5].prediction
    assert foreseen.free_response[:40] == pytest.approx(result.cv[6:46], abs=1e-9)
    assert foreseen.steady_state == pytest.approx(14)
    assert foreseen.error == pytest.approx(0, abs=1e-9)


def test_a_short_horizon_does_not_cut_the_model_off():
    short = design_for(SINGLE.model(), horizon=8, basis=MoveBasis.blocked([0, 1]))
    result = run(short, SINGLE, settings_for(short, cv={"setpoint": 20}), 150)
    assert max(abs(cycle.prediction.error[0]) for cycle in result.results) < 0.005


def test_the_filter_takes_in_a_step_of_the_error_with_its_time_constant():
    controller = Controller(design_for(SINGLE.model(), filters=[5]))
    manual = replace(TO_20, optimize=False)
    controller.step(readings([0], [30]), manual)
    seen = [controller.step(readings([0], [31]), manual).prediction for _ in range(5)]
    assert seen[-1].steady_state == pytest.approx(31 - np.exp(-1))
    assert seen[0].error == 1


def test_missed_cycles_keep_the_model_in_step():
    controller = Controller(DESIGN)
    controller.step(readings([0], [0]), TO_20)
    after_six = SINGLE.output(np.array([[5.0]] + [[0.0]] * 5))
    assert controller.step(readings([5], after_six, periods=6), TO_20).prediction.error == pytest.approx(
        0, abs=1e-9
    )


def test_a_stuck_actuator_winds_nothing_up():
    freed = run(DESIGN, SINGLE, TO_20, 160, actuator=lambda cycle, u: u * (cycle >= 100))
    assert freed.mv[100:] == pytest.approx(run(DESIGN, SINGLE, TO_20, 60).mv, abs=1e-6)


def test_an_mv_outside_its_limits_returns_at_max_move():
    settings = settings_for(DESIGN, {"high": 10, "max_move": 4}, {"setpoint": 500})
    result = run(DESIGN, SINGLE, settings, 6, start=24)
    assert result.mv[:, 0] == pytest.approx([24, 20, 16, 12, 10, 10, 10])
    assert [cycle.mv_status[0] for cycle in result.results[3:5]] == [Status.ABOVE_HIGH, Status.AT_HIGH]


def test_a_measured_disturbance_is_met_before_it_shows():
    plant = Plant(np.array([[1.0, 1.0]]), 10, np.array([0, 6.0]))
    design = design_for(plant.model(), dvs=1)

    def response(on):
        settings = settings_for(design, cv={"setpoint": 0}, dv_on=on)
        return run(design, plant, settings, 60, dv=lambda cycle: [10 * (cycle > 2)])

    fed, unfed = response(True), response(False)
    first_moves = [np.argmax(np.abs(np.diff(outcome.mv[:, 0])) > 1e-9) for outcome in (fed, unfed)]
    assert first_moves == [3, 10]
    assert np.abs(fed.cv).sum() < np.abs(unfed.cv).sum() / 2


def test_switching_a_dv_back_on_is_bumpless():
    design = design_for(Plant(np.array([[1.0, 1.0]])).model(), dvs=1)
    controller = Controller(design)
    for dv, on in [(0, True), (50, False), (50, True)]:
        result = controller.step(readings([0], [0], [dv]), settings_for(design, cv={"setpoint": 0}, dv_on=on))
        assert result.plan.mv[0] == pytest.approx(0, abs=1e-9)


def test_a_cv_without_a_setpoint_is_left_alone_within_its_limits():
    plant = Plant(np.array([[1.0, 1.0]]))
    design = design_for(plant.model(), dvs=1)
    result = run(design, plant, settings_for(design, cv={"high": 20}), 40, dv=lambda k: [10 * (k > 2)])
    assert result.mv == pytest.approx(0, abs=1e-9)


def test_a_cv_without_a_setpoint_comes_to_rest_on_the_limit_that_it_broke():
    result = run(DESIGN, SINGLE, settings_for(DESIGN, cv={"low": 5}), 150)
    assert result.mv.max() > 3  # it was hurried
    assert result.mv[-1] == pytest.approx(2.5, abs=1e-3)


def test_a_huge_move_weight_stills_only_its_own_mv():
    plant = Plant(np.eye(2))
    design = design_for(plant.model())
    result = run(design, plant, settings_for(design, {"move_weight": [1e15, 2]}, {"setpoint": 5}), 80)
    assert result.cv[-1] == pytest.approx([0, 5], abs=1e-3)


def test_a_limit_shapes_the_way_to_the_target():
    plant = Plant(np.array([[1.0], [1.0]]), np.array([[30.0], [3.0]]))
    design = design_for(plant.model())

    def peak(high):
        cv = {"setpoint": 10, "setpoint_on": [True, False], "high": [99, high]}
        return run(design, plant, settings_for(design, cv=cv), 100).cv[:, 1].max()

    assert peak(99) > 15
    assert peak(11) < 11.2


def test_a_spare_mv_goes_to_its_cheapest_value_while_the_setpoint_holds():
    plant = Plant(np.array([[1.0, 1.0]]))
    design = design_for(plant.model())
    result = run(
        design, plant, settings_for(design, {"low": 0, "cost": [2, 1]}, {"setpoint": 0}), 150, start=20
    )
    assert result.mv[-1] == pytest.approx([0, 40], abs=1e-3)
    assert np.abs(result.cv).max() < 1e-3


def test_blocked_moves_rest_between_their_times():
    design = design_for(SINGLE.model(), basis=MoveBasis.blocked([0, 2, 7]))
    planned = Controller(design).step(readings([0], [0]), TO_20).plan.mv[:, 0]
    assert np.flatnonzero(np.abs(np.diff(planned, prepend=0)) > 1e-9).tolist() == [0, 2, 7]


@pytest.mark.parametrize(("mv", "cv"), [(np.nan, 0), (0, np.nan)])
def test_a_bad_reading_gives_no_plan_and_leaves_no_trace(mv, cv):
    controller = Controller(DESIGN)
    first = controller.step(readings([0], [0]), TO_20)
    bad = controller.step(readings([mv], [cv]), TO_20)
    assert not bad.solved
    assert Status.BAD in [*bad.mv_status, *bad.cv_status]
    assert controller.step(readings([0], [0]), TO_20).plan.mv == pytest.approx(first.plan.mv)


def test_bad_readings_of_variables_that_are_off_do_no_harm():
    design = design_for(Plant(np.array([[2.0, 1.0], [1.0, 1.0]])).model())
    settings = settings_for(design, {"on": [True, False]}, {"setpoint": 20, "on": [True, False]})
    result = Controller(design).step(readings([0, np.nan], [0, np.nan]), settings)
    assert result.solved
    assert result.targets.mv[0] == pytest.approx(10)
    assert 0 < result.plan.mv[0, 0] <= 10


def test_the_reserve_solvers_take_over_with_the_same_moves(monkeypatch):
    expected = run(DESIGN, SINGLE, TO_20, 5).mv
    sabotage(monkeypatch, "daqp")
    assert run(DESIGN, SINGLE, TO_20, 5).mv == pytest.approx(expected, abs=1e-4)


def test_when_every_solver_fails_the_mvs_hold(monkeypatch):
    sabotage(monkeypatch, "daqp", "osqp")
    result = Controller(DESIGN).step(readings([3], [0]), TO_20)
    assert not result.solved
    assert (result.plan.mv == 3).all()
    assert "daqp" in result.failure
    assert "osqp" in result.failure


@pytest.mark.parametrize(
    ("mv", "cv", "expected"),
    [
        ({"max_move": 99}, {"setpoint": 1}, (Status.NORMAL, Status.NORMAL)),
        ({"max_move": 0.1}, {"setpoint": 20}, (Status.MOVE_LIMITED, Status.NORMAL)),
        ({"high": 1}, {"setpoint": 20}, (Status.AT_HIGH, Status.SETPOINT_GIVEN_UP)),
        ({"high": 1}, {"low": 20}, (Status.AT_HIGH, Status.BELOW_LOW)),
        ({"cost": 1}, {"low": -1}, (Status.NORMAL, Status.AT_LOW)),
        ({"on": False}, {"on": False}, (Status.OFF, Status.OFF)),
    ],
)
def test_statuses_say_what_holds_each_variable(mv, cv, expected):
    result = Controller(DESIGN).step(readings([0], [0]), settings_for(DESIGN, mv, cv))
    assert (result.mv_status[0], result.cv_status[0]) == expected


def test_a_factorisation_that_fails_holds_the_mvs(monkeypatch):
    def diverge(*given, **options):
        raise np.linalg.LinAlgError("SVD did not converge")

    monkeypatch.setattr(np.linalg, "svd", diverge)
    result = Controller(DESIGN).step(readings([3], [0]), TO_20)
    assert (result.solved, result.failure, result.plan.mv[0, 0]) == (False, "SVD did not converge", 3)


@pytest.mark.parametrize("looks", range(4))
def test_past_the_deadline_the_mvs_hold_and_the_next_cycle_is_whole(looks):
    """The time runs out before each of the solves in turn, and then just after the last."""
    design = design_for(first_order([[1, 1]]))
    asked, controller = settings_for(design, {"cost": [1, 2]}, {"setpoint": 10}), Controller(design)
    time_left = chain(repeat(1.0, looks), repeat(0.0)).__next__
    late = controller.step(readings([3, 4], [0]), asked, time_left)
    assert (late.late, late.solved, late.failure) == (True, False, "")
    assert (late.plan.mv == [3, 4]).all()
    expected = Controller(design).step(readings([3, 4], [0]), asked).plan.mv
    assert controller.step(readings([3, 4], [0]), asked, lambda: 1.0).plan.mv == pytest.approx(expected)
