"""Runs a config through the real scan, and keeps the plant's true values."""

from dataclasses import dataclass

import numpy as np

from gateway.config import load_config
from gateway.simulation.simulation import Simulation
from gateway.tags import Mode


@dataclass(frozen=True)
class Trends:
    simulation: Simulation
    time: np.ndarray
    points: dict[str, np.ndarray]
    always_in_auto: bool

    def __getitem__(self, point):
        return self.points[point]

    def tag(self, name):
        """As the run left it."""
        return self.simulation.table.read(name).value

    def iae(self, point, setpoint=0.0):
        return float(np.trapezoid(np.abs(self[point] - setpoint), self.time))

    def moves(self, point):
        """Of an input that starts at zero."""
        return np.diff(self[point], prepend=0)

    def peak(self, point):
        return float(np.abs(self[point]).max())

    def travel(self, point):
        return float(np.abs(np.diff(self[point])).sum())


def simulated(path, scenario, *overrides):
    """The config has one controller, and a device named `plant`."""
    config = load_config(path, overrides)
    simulation = Simulation(config, config.scenarios[scenario])
    (controller,) = config.controllers
    names = [*config.devices["plant"].points]
    rows, states = [], set()
    for now in simulation.cycles():
        rows.append([now, *(simulation.true_value(f"plant.{name}") for name in names)])
        states.add(simulation.state(controller))
    time, *columns = np.array(rows).T
    return Trends(simulation, time, dict(zip(names, columns, strict=True)), states == {Mode.AUTO})
