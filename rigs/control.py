"""Builds controllers from a few numbers, and closes the loop on a plant that is simulated independently."""

from dataclasses import dataclass, replace

import numpy as np

from gateway.control.basis.move_basis import MoveBasis
from gateway.control.controller import Controller
from gateway.control.design import Design, default_move_cycles, default_move_weights, default_settling
from gateway.control.models.responses import Model, TransferFunction
from gateway.control.qp.solvers import load_solver
from gateway.control.settings import CV_OPTIONS, MV_OPTIONS, CvSettings, CycleSettings, MvSettings
from gateway.control.targets.optimizer import Optimizer
from gateway.control.types import CycleReadings, Prediction


def first_order(gain, lag=10.0, delay=0.0):
    gain = np.atleast_2d(np.array(gain, dtype=float))
    lag, delay = np.broadcast_to(lag, gain.shape), np.broadcast_to(delay, gain.shape)
    responses = {
        pair: TransferFunction.from_lags(gain[pair], [lag[pair]], delay[pair])
        for pair in np.ndindex(gain.shape)
    }
    return Model(*gain.shape, responses)


def design_for(model, period=1.0, dvs=0, **fields):
    settling = default_settling([model], period)
    cycles = default_move_cycles(settling)
    design = Design(
        model,
        period,
        horizon=settling + cycles[-1],
        basis=MoveBasis.blocked(cycles),
        mv_span=np.full(model.inputs - dvs, 100.0),
        concern=np.ones(model.outputs),
        filters=np.zeros(model.outputs),
    )
    return replace(design, **{k: np.array(v, float) if isinstance(v, list) else v for k, v in fields.items()})


def _filled(options, count, values):
    """An option that is not among `values` has its default for a range of -50 to 50."""
    defaults = {
        name: option.default(-50, 50) if callable(option.default) else option.default
        for name, option in options.items()
    }
    return {
        name: np.array(np.broadcast_to(value, count), options[name].element)
        for name, value in (defaults | values).items()
    }


def settings_for(design, mv=(), cv=(), dv_on=True, optimize=True):
    """Wide limits and default weights, except as given. Giving setpoints switches them on."""
    mvs, mv, cv = len(design.mv_span), dict(mv), dict(cv)
    usual = {
        "low": -1e3,
        "high": 1e3,
        "setpoint": 0,
        "setpoint_on": "setpoint" in cv,
        "weight": 1 / design.concern,
    }
    cv = CvSettings(**_filled(CV_OPTIONS, design.model.outputs, usual | cv))
    usual = {"resting_value": 0, "resting_on": "resting_value" in mv}
    usual["move_weight"] = default_move_weights(design, cv.weight)
    dv_on = np.full(design.model.inputs - mvs, dv_on)
    return CycleSettings(MvSettings(**_filled(MV_OPTIONS, mvs, usual | mv)), cv, dv_on, optimize)


def at_rest(steady_state):
    at = np.array(steady_state, dtype=float)
    return Prediction(at[None], at, at, at, 0 * at, 0 * at, 0 * at)


def optimum(design, settings, mv, steady_state, solvers):
    return Optimizer(design, design.mv_gain, solvers).find(mv, at_rest(steady_state), settings, mv)


def readings(mv, cv, dv=(), periods=1):
    return CycleReadings(*(np.array(part, dtype=float) for part in (mv, cv, dv)), periods)


@dataclass
class Plant:
    """First order plus dead time in closed form: the sum of every step made so far."""

    gain: np.ndarray
    lag: np.ndarray | float = 10.0
    delay: np.ndarray | float = 0.0
    period: float = 1.0

    def output(self, steps):
        """`steps` is (cycles, inputs), the last row made one period ago."""
        ages = self.period * np.arange(len(steps), 0, -1)[:, None, None]
        response = np.atleast_2d(self.gain) * -np.expm1(-np.maximum(ages - self.delay, 0) / self.lag)
        return np.einsum("kij,kj->i", response, steps)

    def model(self):
        return first_order(self.gain, self.lag, self.delay)


@dataclass
class Run:
    mv: np.ndarray  # (cycles + 1, MVs), from the starting value on
    cv: np.ndarray
    results: list


def run(design, plant, settings, cycles, start=0.0, disturbance=0.0, dv=None, actuator=lambda cycle, u: u):
    """`settings` may be a function of the cycle, as `dv` and `actuator` are."""
    controller = Controller(design)
    mvs = len(design.mv_span)
    mv = [np.broadcast_to(start, mvs).astype(float)]
    steps = np.zeros((cycles, design.model.inputs))
    cv, results, last_dv = [], [], 0.0
    for cycle in range(cycles):
        measured = np.array(dv(cycle) if dv else [], dtype=float)
        cv.append(plant.output(steps[:cycle]) + disturbance)
        result = controller.step(
            CycleReadings(mv[-1], cv[-1], measured), settings(cycle) if callable(settings) else settings
        )
        assert not result.failure
        results.append(result)
        mv.append(actuator(cycle, result.plan.mv[0]))
        steps[cycle] = np.concatenate([mv[-1] - mv[-2], measured - last_dv])
        last_dv = measured
    return Run(np.array(mv), np.array(cv), results)


def sabotage(monkeypatch, *names):
    """Makes these solvers return a wrong answer with a straight face."""
    for name in names:
        solver = load_solver(name)

        def solve(self, vectors, time_left, honest=solver.solve):
            solution = honest(self, vectors, time_left)
            return replace(solution, x=solution.x + 0.01)

        monkeypatch.setattr(solver, "solve", solve)
