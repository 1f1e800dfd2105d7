"""The worked examples of Rasmussen, "Dynamic Matrix Control of the Temperature Control Lab Device"."""

import numpy as np
import pytest

from gateway.control.basis.move_basis import MoveBasis
from gateway.control.controller import Controller
from gateway.control.models.responses import Model, StepResponse
from rigs.control import design_for, first_order, optimum, readings, settings_for

GAINS = [[0.5930, 0.0967], [0.2546, 0.2869]]
WIDE = {"low": [10, 20], "high": [90, 80], "cost": [-0.1, -1]}
NARROW = {"low": [55, 30], "high": [60, 35]}
LAST = {"low": 30, "high": [60, 52]}


@pytest.mark.parametrize("solver", ["daqp", "osqp"])
@pytest.mark.parametrize(
    ("moves", "horizon", "move_weight", "inputs", "objective"),
    [
        (1, 5, 0, [1.0909], 1.0727),
        (4, 8, 0.2, [1.2994, 1.0638, 0.9534, 1.0013], 1.0787),
        (4, 8, 1, [0.6679, 0.9109, 0.9790, 0.9977], 1.8506),
    ],
)
def test_planned_inputs(solver, moves, horizon, move_weight, inputs, objective):
    model = Model(1, 1, {(0, 0): StepResponse(1, tuple(np.cumsum([0, 0.7, 0.2, 0.1, 0])))})
    design = design_for(model, horizon=horizon, basis=MoveBasis.blocked(range(moves)), solver=solver)
    settings = settings_for(design, mv={"move_weight": move_weight}, cv={"setpoint": 1, "weight": 1})
    plan = Controller(design).step(readings([0], [0]), settings).plan
    planned = plan.mv[:moves, 0]
    reached = np.sum((plan.cv - 1) ** 2) + np.sum((move_weight * np.diff(planned, prepend=0)) ** 2)
    assert planned.round(4).tolist() == inputs
    assert round(reached, 4) == objective


@pytest.mark.parametrize("solver", ["daqp", "highs"])
@pytest.mark.parametrize(
    ("mv", "cv", "heaters", "temperatures"),
    [
        (WIDE, {"low": 30, "high": [60, 50]}, [31.61, 80], [45.48, 50]),
        (WIDE, NARROW, [54.78, 20], [53.42, 38.68]),
        (WIDE, NARROW | {"rank": [1, 2]}, [57.45, 20], [55, 39.36]),
        (WIDE, NARROW | {"rank": [2, 1]}, [40.31, 20], [44.84, 35]),
        ({"low": 0, "high": 75, "cost": [1, 1]}, LAST, [14.38, 25.58], [30, 30]),
        ({"low": 0, "high": 75, "cost": [-0.1, -1]}, LAST, [45.10, 75], [53.00, 52]),
    ],
)
def test_targets(solver, mv, cv, heaters, temperatures):
    design = design_for(first_order(GAINS))
    targets = optimum(design, settings_for(design, mv, cv), np.zeros(2), [19, 19], [solver])
    assert targets.mv.round(2).tolist() == heaters
    assert targets.cv.round(2).tolist() == temperatures
