"""A rod with a heater at each end and one unmeasured heat source, of which two points are measured."""

from dataclasses import replace

import numpy as np
from scipy.linalg import expm

from gateway.control.controller import Controller
from gateway.control.design import ObserverDesign
from gateway.control.models.responses import Model, StepResponse
from gateway.control.models.state_space import Profile, StateSpace
from gateway.control.profiles import ProfileLimit
from rigs.control import design_for, readings

POINTS, SENSORS, SOURCE = 15, [3, 11], 7


def rod():
    flow = 1.5 * (np.eye(POINTS, k=-1) - 2 * np.eye(POINTS) + np.eye(POINTS, k=1)) - 0.05 * np.eye(POINTS)
    a = expm(flow)
    b = np.linalg.solve(flow, a - np.eye(POINTS)) @ (np.eye(POINTS)[:, [0, -1, SOURCE]] * [1.5, 1.5, 0.5])
    profile = Profile(np.eye(POINTS), np.zeros(POINTS), 1.0, "K", np.arange(POINTS, dtype=float))
    ones = np.ones(3)
    names = ("left", "right", "source"), ("y1", "y2")
    return StateSpace(
        1.0, a, b, np.eye(POINTS)[SENSORS], *names, 0 * ones, np.zeros(2), ones, ones[:2], {"T": profile}
    )


ROD = rod()


def rod_design(sides=(1,), known_source=True, **limit):
    steps = ROD.c @ ROD.state_steps(120)
    model = Model(2, 2, {pair: StepResponse(1.0, tuple(steps[:, *pair])) for pair in np.ndindex(2, 2)})
    part = ROD if known_source else ROD.part(ROD.inputs[:2], ROD.outputs)
    observer = ObserverDesign(part, int(known_source), offset_time=20, process_noise=1e-3)
    return replace(
        design_for(model), observer=observer, profiles=(ProfileLimit(ROD.profiles["T"], sides, 1.0, **limit),)
    )


def run_rod(design, settings, cycles, source=0.0, strength=1.0, sensors=lambda cycle, values: values):
    """The true profile before each cycle, and each cycle's result. `strength` scales the heaters."""
    controller, state, mv, states, results = Controller(design), np.zeros(POINTS), np.zeros(2), [], []
    for cycle in range(cycles):
        result = controller.step(readings(mv, sensors(cycle, ROD.c @ state)), settings)
        assert not result.failure
        states.append(state)
        results.append(result)
        mv = result.plan.mv[0]
        state = ROD.a @ state + ROD.b @ [*(strength * mv), source]
    return np.array(states), results
