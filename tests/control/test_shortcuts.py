"""What is kept between cycles, or never built, changes no result."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.control.basis.move_basis import MoveBasis
from gateway.control.controller import Controller
from gateway.control.moves.dynamic_matrix import DynamicMatrix
from gateway.control.targets.optimizer import Optimizer
from rigs.control import at_rest, design_for, first_order, readings, sabotage, settings_for


def ranked_problem(random):
    """Whole numbers make for parallel rows, ties and cancelling costs."""
    cvs, mvs = random.integers(1, 8), random.integers(1, 6)
    gain = random.integers(-2, 3, (cvs, mvs)) if random.random() < 0.4 else random.normal(size=(cvs, mvs))
    design = design_for(first_order(gain), concern=10 ** random.uniform(-1, 1, cvs))

    def costs(count):
        linear, quadratic = random.integers(-1, 2, count), random.random(count) < 0.15
        return {"cost": linear * (random.random() < 0.6), "quadratic_cost": 0.05 * quadratic}

    floor = random.uniform(-50, 10, cvs)
    mv = {"low": -20, "high": 30, "resting_value": 5, "resting_on": random.random(mvs) < 0.15}
    cv = {"low": floor, "high": floor + 40, "rank": random.integers(1, 4, cvs), "setpoint": 0}
    cv |= {"setpoint_on": random.random(cvs) < 0.3, "setpoint_rank": random.choice([2, 100], cvs)}
    return design, settings_for(design, mv | costs(mvs), cv | costs(cvs))


def follow(seed, cycles):
    """Yields the targets of an optimizer that has seen the cycles before, and those of a new one."""
    random = np.random.default_rng(seed)
    design, asked = ranked_problem(random)
    seasoned, (cvs, mvs) = Optimizer(design, design.mv_gain), design.mv_gain.shape
    steady_state, anchor = np.zeros(cvs), np.zeros(mvs)
    for _ in range(cycles):
        steady_state += random.normal(size=cvs) * random.choice([0.3, 8])
        asked = replace(asked, cv=replace(asked.cv, setpoint=asked.cv.setpoint + random.normal(size=cvs)))
        given = random.normal(size=mvs), at_rest(steady_state), asked, anchor
        found = seasoned.find(*given)
        yield found, Optimizer(design, design.mv_gain).find(*given)
        anchor = found.mv


@settings(max_examples=50)
@given(st.integers(0, 2**32))
def test_targets_from_a_known_region_are_those_of_a_fresh_solve(seed):
    for found, fresh in follow(seed, 20):
        assert found.mv == pytest.approx(fresh.mv, abs=1e-4)
        assert found.explanation.shadow_price == pytest.approx(fresh.explanation.shadow_price, abs=1e-5)
        assert found.explanation.relaxed == fresh.explanation.relaxed


def test_no_solver_is_asked_while_the_same_limits_bind(monkeypatch):
    design = design_for(first_order([[1, 1], [1, -1]]))
    asked = settings_for(design, {"cost": [-2, -1]}, {"high": 20})
    optimizer, mv = Optimizer(design, design.mv_gain), np.zeros(2)
    for _ in range(2):
        optimizer.find(mv, at_rest([0, 0]), asked, mv)
    sabotage(monkeypatch, "daqp", "highs")
    assert optimizer.find(mv, at_rest([4, -2]), asked, mv).mv == pytest.approx([19, -3])


@pytest.mark.parametrize("concern", [1, 1e5, 1e9])
def test_heavy_goals_that_clash_do_not_hide_that_a_light_one_has_left_its_region(concern):
    """The last two setpoints leave u1 + u2 = 0, along which the first can be met once it is within reach."""
    design = design_for(first_order([[1, 0], [1, 1], [1, 1]]), concern=[concern, 1, 1])
    optimizer, mv = Optimizer(design, design.mv_gain), np.zeros(2)
    for setpoint, expected in [(-30, -20), (-30, -20), (15, 15)]:
        asked = settings_for(design, {"low": [-20, -50]}, {"setpoint": [setpoint, 10, -10]})
        assert optimizer.find(mv, at_rest([0, 0, 0]), asked, mv).mv == pytest.approx([expected, -expected])


def test_a_gain_multiplier_that_is_changed_in_place_takes_effect():
    design, multiplier = design_for(first_order(1)), np.ones((1, 1))
    asked = replace(settings_for(design, cv={"setpoint": 12}), gain_multiplier=multiplier)
    controller = Controller(design)
    for factor, target in [(2, 6), (3, 4)]:
        multiplier[:] = factor
        assert controller.step(readings([0], [0]), asked).targets.mv == pytest.approx([target])


def test_settings_that_are_changed_in_place_take_effect():
    design = design_for(first_order(1))
    asked, controller = settings_for(design, {"cost": 1}), Controller(design)
    for cost, max_move, first_move in [(1, 2, -2), (1, 2, -2), (-1, 2, 2), (-1, 1, 1)]:
        asked.mv.cost[0], asked.mv.max_move[0] = cost, max_move
        assert controller.step(readings([0], [0]), asked).plan.mv[0, 0] == pytest.approx(first_move)


@pytest.mark.parametrize("cvs", [2, 200])
def test_products_with_the_dynamic_matrix_are_the_same_whether_or_not_it_is_built(cvs):
    random, basis = np.random.default_rng(0), MoveBasis.blocked([0, 1, 5, 20])
    step, moves, errors = (random.normal(size=shape) for shape in ((40, cvs, 5), (5, 4), (40, cvs)))
    whole, products = basis.dynamic_matrix(step), DynamicMatrix(basis, step)
    assert np.allclose(products.forward(moves), np.einsum("kcmb,mb->kc", whole, moves))
    assert np.allclose(products.back(errors.ravel()), np.einsum("kcmb,kc->mb", whole, errors).ravel())
    ahead, cv = np.array([0, 4, 5, 39]), np.array([1, 0, 1, 1])
    assert np.array_equal(basis.dynamic_rows(step, ahead, cv), whole[ahead, cv])
