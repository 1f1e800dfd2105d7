"""Closed loops with noise, wrong gains, two changes of cost and a phase of limits that cannot be met."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from gateway.config import load_config
from gateway.control.basis.move_basis import MoveBasis
from gateway.control.controller import Controller
from gateway.control.design import Design
from gateway.control.models.responses import Model, StepResponse
from gateway.control.settings import CycleSettings
from gateway.control.types import CycleReadings, CycleResult, Status
from gateway.runtime.loop.operator_inputs import OperatorInputs
from gateway.simulation.simulation import Simulation
from rigs.configs import EXAMPLES
from rigs.control import design_for, settings_for

GAIN_ERROR = 0.1
NOISE = 0.1  # of each CV's concern, which is 1 % of its range
COEFFICIENTS = 120
BLOCKS = (0, 1, 2, 4, 8, 14, 24, 40)


@dataclass(frozen=True)
class Case:
    name: str
    design: Design
    phases: Mapping[int, CycleSettings]  # by the cycle in which each begins
    cycles: int
    rest: np.ndarray | float = 0.0  # the CVs with every MV at 0


@dataclass(frozen=True)
class Cycle:
    readings: CycleReadings
    settings: CycleSettings
    result: CycleResult


def changed(settings: CycleSettings, part: str, **values: object) -> CycleSettings:
    """With these fields of `settings.mv` or `settings.cv` replaced."""
    old = getattr(settings, part)
    arrays = {name: np.array(value, getattr(old, name).dtype) for name, value in values.items()}
    return replace(settings, **{part: replace(old, **arrays)})


def _example(file: str, scenario: str) -> tuple[Design, CycleSettings]:
    config = load_config(EXAMPLES / file)
    [controller] = config.controllers.values()
    table = Simulation(config, config.scenarios[scenario]).table
    return controller.design, OperatorInputs(controller, table).take().settings


def tclab() -> Case:
    design, first = _example("tclab-optimizing.toml", "cost-change")
    paid = changed(first, "mv", cost=[-0.1, -1])
    clashing = changed(paid, "cv", low=[55, 20], high=[60, 25])
    return Case("TCLab 2 × 2", design, {0: first, 100: paid, 200: clashing, 300: first}, 400, rest=19.0)


def shell() -> Case:
    design, first = _example("shell.toml", "case-1")
    dearer = changed(first, "mv", cost=[1, 0, -1])
    low = np.where(np.arange(7) == 2, 4.0, first.cv.low)  # y7, which then drives y1 past its limit
    upset = np.array([0.4, 0.5, 0.3, 0.4, 0.4, 0.3, 0.3])
    phases = {0: first, 50: dearer, 100: changed(dearer, "cv", low=low), 150: first}
    return Case("Shell 3 × 7", design, phases, 200, rest=upset)


def pairs(mvs: int, random: np.random.Generator) -> dict[tuple[int, int], tuple[float, float, float]]:
    """Gain, delay and lag, for twice as many CVs. Each MV leads one, and touches a third of the rest."""
    shape = 2 * mvs, mvs
    gain = random.normal(size=shape) * (random.random(shape) < 1 / 3) * 0.6 / mvs**0.5 + 0.5 * np.eye(*shape)
    return {
        (cv, mv): (float(gain[cv, mv]), random.uniform(0, 10), random.uniform(4, 20))
        for cv, mv in np.argwhere(gain).tolist()
    }


def large(mvs: int, cycles: int) -> Case:
    """A sixth of the CVs have setpoints, and their limits are in three ranks."""
    random, cvs, ages = np.random.default_rng(mvs), 2 * mvs, np.arange(1, COEFFICIENTS + 1)
    responses = {
        pair: StepResponse(1.0, tuple((-gain * np.expm1(-np.maximum(ages - delay, 0) / lag)).tolist()))
        for pair, (gain, delay, lag) in pairs(mvs, random).items()
    }
    design = design_for(Model(cvs, mvs, responses), horizon=COEFFICIENTS, basis=MoveBasis.blocked(BLOCKS))
    mv = {"low": -40, "high": 40, "max_move": 3, "cost": random.normal(size=mvs)}
    cv = {"low": -12, "high": 12, "rank": random.integers(1, 4, cvs), "setpoint": random.uniform(-5, 5, cvs)}
    first = settings_for(design, mv, cv | {"setpoint_on": np.arange(cvs) < mvs // 3})
    second = changed(first, "mv", cost=random.normal(size=mvs))
    far = np.arange(cvs) % 5 == 4
    clashing = changed(second, "cv", low=np.where(far, 30, -12), high=np.where(far, 40, 12))
    phases = {
        cycles * quarter // 4: settings for quarter, settings in enumerate((first, second, clashing, first))
    }
    return Case(f"{mvs} × {cvs}", design, phases, cycles)


def record(case: Case) -> list[Cycle]:
    """Closes the loop on the model's step responses, each with a gain error of its own."""
    design, random = case.design, np.random.default_rng(0)
    step = design.step * random.uniform(1 - GAIN_ERROR, 1 + GAIN_ERROR, design.mv_gain.shape)
    path = np.zeros((case.cycles + len(step), len(design.concern))) + case.rest
    controller, mv, settings, cycles = Controller(design), np.zeros(len(design.mv_span)), None, []
    for now in range(case.cycles):
        settings = case.phases.get(now, settings)
        readings = CycleReadings(mv, path[now] + random.normal(0, NOISE * design.concern), np.zeros(0))
        result = controller.step(readings, settings)
        if not result.solved:
            raise RuntimeError(f"{case.name}: cycle {now}: {result.failure}")
        cycles.append(Cycle(readings, settings, result))
        added = step @ (result.plan.mv[0] - mv)
        path[now + 1 : now + 1 + len(step)] += added
        path[now + 1 + len(step) :] += added[-1]
        mv = result.plan.mv[0].copy()
    outside = (Status.BELOW_LOW, Status.ABOVE_HIGH)
    if np.mean([np.isin(cycle.result.cv_status, outside).any() for cycle in cycles]) < 0.2:
        raise RuntimeError(f"{case.name}: the limits that were to clash can be met")
    return cycles
