"""Tries a tuning in every regime, on every plant within the model error."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from gateway.control.tuning.closed_loop import ClosedLoop, Law, Responses
from gateway.control.tuning.figures import JITTER, Damping, arrival, damping, grows, slowness
from gateway.control.tuning.mismatch import Mismatch, corners
from gateway.control.tuning.regimes import regimes
from gateway.control.tuning.task import Task, Tuning

WIDEST_ERROR = 0.9


@dataclass(frozen=True)
class Assessment:
    """How a tuning behaves: its speed, its damping and its margin.

    Times are seconds. They and `exact` are with an exact model, in the slowest regime.
    """

    mean_error_time: float  # the IAE of a unit step: what the search makes small
    setpoint_time: float  # until within a tenth of the step for good; infinite beyond the window
    load_time: float
    exact: Damping
    worst: Damping  # over the model error
    jitter: float  # of the busiest MV, as a share of its max_move
    margin: float  # the largest model error at which every corner is stable, to a twentieth
    window: float
    reversible: bool  # whether one gain, wrong within the model error, can defeat every tuning

    @property
    def well_damped(self) -> bool:
        return not self.reversible and max(self.worst.excess, self.jitter / JITTER) <= 1


class Assessor:
    """Tries tunings on the closed loops of one task.

    For tunings with the task's period and horizon. `progress` gets the work so far, in rough seconds.
    """

    def __init__(self, task: Task, progress: Callable[[float], None] = lambda _: None) -> None:
        self.task = task
        self.loops = [ClosedLoop(task, regime) for regime in regimes(task)]
        self.work = 0.0
        self._progress = progress
        self._judged = [loop for loop in self.loops if not loop.regime.stability_only]
        self._trials = [(loop, _exact(loop)) for loop in self.loops] + self._corners(task.model_error)
        self._laws: dict[ClosedLoop, Law] = {}
        self._tuning: Tuning | None = None

    def slowness(self, tuning: Tuning) -> float:
        """Seconds: the IAE of a unit step with an exact model, as the geometric mean over the regimes."""
        times = []
        for loop in self._judged:
            weight = loop.regime.weight.max(axis=0)[loop.regime.judged]
            responses = self._respond(tuning, loop, _exact(loop))
            times.append(slowness(responses, weight if weight.all() else np.ones(len(weight))))
        return tuning.period * float(np.exp(np.log(times).mean()))

    def excess(self, tuning: Tuning, enough: float = math.inf) -> float:
        """How far the criterion is missed, and 1 if it is met. Stops as soon as that is above `enough`."""
        worst = max(1.0, self._jitter(tuning) / JITTER)
        for position, (loop, mismatch) in enumerate(list(self._trials)):
            if worst > enough:
                break
            if (excess := self._damping(tuning, loop, mismatch).excess) > worst:
                worst = excess
                # The plant that is worst for this tuning is the likeliest to dismiss the next.
                self._trials.insert(0, self._trials.pop(position))
        return worst

    def assess(self, tuning: Tuning) -> Assessment:
        times = [arrival(self._respond(tuning, loop, _exact(loop))) for loop in self._judged]
        setpoint_time, load_time = tuning.period * np.max(times, axis=0)
        exact = reduce(Damping.worst, (self._damping(tuning, loop, _exact(loop)) for loop in self.loops))
        worst = reduce(Damping.worst, (self._damping(tuning, *trial) for trial in self._trials))
        return Assessment(
            self.slowness(tuning),
            float(setpoint_time),
            float(load_time),
            exact,
            worst,
            self._jitter(tuning),
            0.0 if exact.unstable else self._margin(tuning, worst.unstable),
            tuning.period * max(loop.length for loop in self._judged),
            any(loop.regime.fatal_error <= self.task.model_error for loop in self._judged),
        )

    def _margin(self, tuning: Tuning, unstable_at_stated_error: bool) -> float:
        stated = self.task.model_error
        errors = [error for error in np.arange(1, 19) / 20 if (error < stated) == unstable_at_stated_error]
        stable = 0.0 if unstable_at_stated_error else stated
        while errors:
            middle = len(errors) // 2
            if any(self._growing(tuning, errors[middle])):
                errors = errors[:middle]
            else:
                stable, errors = float(errors[middle]), errors[middle + 1 :]
        return stable

    def _growing(self, tuning: Tuning, error: float) -> Iterator[bool]:
        return (grows(self._respond(tuning, *trial)) for trial in self._corners(error))

    def _corners(self, error: float) -> list[tuple[ClosedLoop, Mismatch]]:
        return [(loop, mismatch) for loop in self.loops for mismatch in corners(loop.regime.gain, error)]

    def _damping(self, tuning: Tuning, loop: ClosedLoop, mismatch: Mismatch) -> Damping:
        responses = self._respond(tuning, loop, mismatch)
        if loop.regime.stability_only:
            return Damping(unstable=grows(responses))
        return damping(responses, loop.integrating[loop.regime.judged])

    def _jitter(self, tuning: Tuning) -> float:
        design = self.task.design
        # An MV that may cross its whole range in a cycle is worn by noise no less.
        allowed = np.minimum(self.task.settings.mv.max_move / design.mv_span, 0.1)
        noise = self.task.noise / design.concern
        shares = [
            loop.jitter(self._law(tuning, loop), noise[loop.regime.cvs]) / allowed[loop.regime.mvs]
            for loop in self._judged
        ]
        self._count(*self._judged)
        return float(np.concatenate(shares).max())

    def _respond(self, tuning: Tuning, loop: ClosedLoop, mismatch: Mismatch) -> Responses:
        self._count(loop)
        return loop.respond(self._law(tuning, loop), mismatch)

    def _law(self, tuning: Tuning, loop: ClosedLoop) -> Law:
        if tuning is not self._tuning:
            self._tuning, self._laws = tuning, {}
        if loop not in self._laws:
            self._count(loop)
            self._laws[loop] = loop.law(tuning)
        return self._laws[loop]

    def _count(self, *loops: ClosedLoop) -> None:
        """Counted rather than timed, so that the same config always gives the same tuning."""
        for loop in loops:
            self.work += 2e-4 + 1.5e-7 * loop.length * (loop.regime.gain.size + 2)
            self._progress(self.work)


def _exact(loop: ClosedLoop) -> Mismatch:
    return Mismatch((1.0,) * len(loop.regime.mvs))
