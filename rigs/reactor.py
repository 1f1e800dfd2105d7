"""The reactor example's closed loop, kept so that other controllers can be put through the same cycles."""

from copy import deepcopy
from dataclasses import dataclass
from unittest.mock import patch

import numpy as np

from gateway.config import load_config
from gateway.control.controller import Controller
from gateway.simulation.simulation import Simulation
from gateway.tags import Mode
from rigs.configs import EXAMPLES

CONFIG = EXAMPLES / "reactor.toml"
LIMIT = "controllers.tube.profile.temperature"
ROWS = {
    "all": [f"{LIMIT}.rows=all"],
    "similar": [f"{LIMIT}.rows=similar", f"{LIMIT}.selection=0.03", f"{LIMIT}.margin=0.5"],
    "lazy": [],
}


@dataclass(frozen=True)
class Loop:
    points: dict[str, np.ndarray]  # the plant's true values at each cycle
    cycles: list[tuple]  # the readings and settings that `Controller.step` was given
    always_in_auto: bool

    @property
    def jackets(self):
        return np.array([self.points[name] for name in ("TJ1", "TJ2", "TJ3")])


def closed_loop(scenario, *overrides, duration=None):
    config = load_config(CONFIG, overrides)
    simulation = Simulation(config, config.scenarios[scenario], duration)
    names = [*config.devices["reactor"].points]
    rows, cycles, states, step = [], [], set(), Controller.step

    def noting(controller, *given):
        cycles.append(deepcopy(given[:2]))
        return step(controller, *given)

    with patch.object(Controller, "step", noting):
        for _ in simulation.cycles():
            rows.append([simulation.true_value(f"reactor.{name}") for name in names])
            states.add(simulation.state("tube"))
    return Loop(dict(zip(names, np.transpose(rows), strict=True)), cycles, states == {Mode.AUTO})


def controller_with(rows):
    return Controller(load_config(CONFIG, ROWS[rows]).controllers["tube"].design)
