"""Escobar and Trierweiler's comparison: the example's controller, with other moves and on other plants."""

import re
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rigs.configs import EXAMPLES, saved
from rigs.trends import simulated

EXAMPLE = EXAMPLES / "three-tanks.toml"
OWN = "controllers.tanks"
START = 300  # of both scenarios' event


def _linear(num, den):
    """From the paper's minutes. It rests where the example does."""
    in_seconds = [coefficient * 60.0 ** (3 - power) for power, coefficient in enumerate(den)]
    response = f"{{ num = [{num}], den = {in_seconds} }}"
    model = f"model.level3 = {{ inflow = {response}, disturbance = {response} }}"
    points = "inputs = { inflow = 7.7, disturbance = 0 }, outputs = { level3 = 13.444 }"
    return 13.444, f'{{ type = "linear-sim", {points}, {model} }}'


def _nonlinear(inflow):
    return (inflow / 2.1) ** 2, f'{{ type = "three-tanks", inflow = {inflow} }}'


PLANTS = {  # the level at rest, and the device
    "W3": _linear(0.1324, [1, 0.9457, 0.2926, 0.0294]),
    "W1": _linear(0.1501, [1, 1.0816, 0.3799, 0.0429]),
    "W2": _linear(0.9011, [1, 2.2054, 1.5761, 0.3604]),
    "W3, gain doubled": _linear(2 * 0.1324, [1, 0.9457, 0.2926, 0.0294]),
    "Tanks at 9.9": _nonlinear(9.9),
    "Tanks at 7.7": _nonlinear(7.7),
    "Tanks at 5.5": _nonlinear(5.5),
}


def spline(minutes=(0, 3, 6, 8, 30), move_weight=0.5**0.5):
    return (
        f"{OWN}.spline.knots={[60 * knot for knot in minutes]}",
        f"{OWN}.mv.inflow.move_weight={move_weight}",
    )


def steps(move_weight=1.2**0.5):
    return f"{OWN}.moves=10", f"{OWN}.mv.inflow.move_weight={move_weight}"


@dataclass(frozen=True)
class Outcome:
    time: np.ndarray  # minutes since the event
    error: np.ndarray  # level less setpoint in cm: from 1 in `setpoint`, and from 0 in `leak`
    travel: float  # L/min

    @property
    def iae(self):
        return float(np.trapezoid(np.abs(self.error), self.time))

    @property
    def oscillation(self):
        """The error's travel in cm, less that of going straight to its peak and straight back."""
        direct = 2 * np.abs(self.error).max() - abs(self.error[0]) - abs(self.error[-1])
        return float(np.abs(np.diff(self.error)).sum() - direct)

    @property
    def rise_time(self):
        """Minutes until a setpoint step is 90 % done."""
        after = np.flatnonzero(self.error < 0.1)[0]
        return float(np.interp(0.1, self.error[[after, after - 1]], self.time[[after, after - 1]]))


def outcome(moves, plant, scenario):
    level, device = PLANTS[plant]
    overrides = [
        *moves,
        f"devices.plant={device}",
        f"{OWN}.cv.level3.setpoint={level}",
        f'scenarios.setpoint.events=[{{ at = {START}, tag = "tanks.level3.setpoint", value = {level - 1} }}]',
    ]
    with tempfile.TemporaryDirectory() as folder:
        without_moves = re.sub(r"\[controllers.tanks.spline]\n.*\n", "", EXAMPLE.read_text(encoding="utf-8"))
        run = simulated(saved(Path(folder), without_moves), scenario, *overrides)
    assert run.always_in_auto
    since = run.time >= START
    error = run["level3"][since] - run.tag("tanks.level3.setpoint")
    return Outcome((run.time[since] - START) / 60, error, run.travel("inflow"))
