"""How well each variable did, summed up frame by frame in constant memory."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from gateway.control.arrays import Floats
from gateway.control.models.responses import TIME_TOLERANCE
from gateway.simulation.frames import Frame, FrameRow, Sampler, SignalGroup, as_number
from gateway.tags import Mode

# The first two are shares of a variable's range.
ON_THE_LIMIT = 1e-4  # a CV that rides its limit crosses it by the solver's tolerance
_ON_THE_SETPOINT = 5e-3  # a setpoint that comes on this near the CV is no step
_SETTLED = 5.0  # percent of a step


@dataclass(frozen=True, slots=True)
class Metrics:
    """How well one variable did.

    Of one variable's true value, in its unit and seconds. None where a figure does not apply.
    """

    least: float | None
    most: float | None
    final: float | None
    ise: float | None
    iae: float | None
    overshoot: float | None  # percent
    time_outside_limits: float
    worst_violation: float
    travel: float
    largest_move: float


class _Overshoot:
    """Follows each CV's overshoot.

    100 · (the farthest past the setpoint) / (the size of its step), for each step; the largest is kept.
    """

    def __init__(self, span: Floats) -> None:
        self.largest = np.full(len(span), np.nan)
        self._span = span
        self._setpoint = self.largest.copy()
        self._step = self.largest.copy()  # signed; NaN while no step is being followed
        self._past = self.largest.copy()  # percent of the step, at the last frame
        self._approached = np.zeros(len(span), dtype=bool)

    def add(self, value: Floats, setpoint: Floats, upset: bool) -> None:
        """`upset` says that an event has just happened: what follows is its doing, if the CV had settled."""
        if upset:
            self._step[np.abs(self._past) <= _SETTLED] = np.nan
        changed = (setpoint != self._setpoint) & ~np.isnan(setpoint)
        if changed.any():
            first = np.where(
                np.abs(setpoint - value) > _ON_THE_SETPOINT * self._span, setpoint - value, np.nan
            )
            step = np.where(np.isnan(self._setpoint), first, setpoint - self._setpoint)
            self._step[changed], self._approached[changed] = step[changed], False
        self._setpoint = setpoint
        self._past = past = 100 * (value - setpoint) / self._step
        # A CV that lagged behind the old setpoint may lie beyond the new one without having overshot it.
        self._approached |= past <= 0
        self.largest = np.fmax(self.largest, np.maximum(past, 0) * self._approached)


class Scorer:
    """Sums up one group's metrics, frame by frame.

    Integrates by the trapezoid rule, holding each cycle's setpoint and limits until the next cycle.
    """

    def __init__(self, group: SignalGroup, event_times: Iterable[float] = ()) -> None:
        span = np.array([signal.span for signal in group.signals])
        self.last: Frame | None = None
        self.time_in_auto = 0.0
        self._events = deque(event_times)
        self._slack = ON_THE_LIMIT * span
        self._overshoot = _Overshoot(span)
        self._least, self._most, self._known = np.full((3, len(span)), np.nan)
        self._ise, self._iae, self._outside, self._worst, self._travel, self._move = np.zeros((6, len(span)))
        self._had_setpoint = np.zeros(len(span), dtype=bool)

    @property
    def share_in_auto(self) -> float:
        if self.last is None or not self.last.time:
            return float(self.last is not None and self.last.state is Mode.AUTO)
        return self.time_in_auto / self.last.time

    def add(self, frame: Frame) -> None:
        value, setpoint = frame.values[FrameRow.TRUE], frame.values[FrameRow.SETPOINT]
        with np.errstate(over="ignore", invalid="ignore"):  # an unstable plant has no finite figures
            if self.last:
                self._integrate(self.last, frame)
            self._overshoot.add(value, setpoint, self._passed_event(frame.time))
            move = np.fmax(np.abs(value - self._known), 0)
            self._travel += move
        self._move = np.maximum(self._move, move)
        self._least, self._most = np.fmin(self._least, value), np.fmax(self._most, value)
        self._known = np.where(np.isnan(value), self._known, value)
        self._had_setpoint |= ~np.isnan(setpoint)
        self.last = frame

    def metrics(self, column: int) -> Metrics:
        tracked = 1.0 if self._had_setpoint[column] else math.nan
        return Metrics(
            finite(self._least[column]),
            finite(self._most[column]),
            finite(self.last.values[FrameRow.TRUE, column]) if self.last else None,
            finite(self._ise[column] * tracked),
            finite(self._iae[column] * tracked),
            finite(self._overshoot.largest[column]),
            float(self._outside[column]),
            float(self._worst[column]),
            float(self._travel[column]),
            float(self._move[column]),
        )

    def _integrate(self, start: Frame, end: Frame) -> None:
        half = (end.time - start.time) / 2
        held = start.values
        ends = np.array([held[FrameRow.TRUE], end.values[FrameRow.TRUE]])
        error = np.fmax(np.abs(ends - held[FrameRow.SETPOINT]), 0)  # fmax turns NaN into 0
        self._ise += half * (error**2).sum(axis=0)
        self._iae += half * error.sum(axis=0)
        beyond = np.maximum(held[FrameRow.LOW] - ends, ends - held[FrameRow.HIGH])
        outside = beyond > self._slack
        self._outside += half * outside.sum(axis=0)
        self._worst = np.maximum(self._worst, np.where(outside, beyond, 0).max(axis=0))
        self.time_in_auto += 2 * half * (start.state is Mode.AUTO)

    def _passed_event(self, now: float) -> bool:
        waiting = len(self._events)
        while self._events and self._events[0] <= now + TIME_TOLERANCE:
            self._events.popleft()
        return len(self._events) < waiting


def finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


class ProfileScorer:
    """Sums up how one profile kept to its limits.

    Counts as `Scorer` does for a CV, on the profile's peak and trough. NaN is a figure that is unknown.
    """

    def __init__(self, sampler: Sampler, prefix: str, unit: str, span: float) -> None:
        self.prefix = prefix
        self.name = prefix.partition(".")[2]
        self.unit = unit
        self.least = self.most = self.low = self.high = math.nan
        self.time_outside_limits = self.worst_violation = 0.0
        self._sampler = sampler
        self._slack = ON_THE_LIMIT * span
        self._time = 0.0
        self._extremes = math.nan, math.nan

    def add(self, now: float) -> None:
        extremes = self._number("trough"), self._number("peak")
        for trough, peak in (self._extremes, extremes):
            if (beyond := float(np.fmax(self.low - trough, peak - self.high))) > self._slack:
                self.time_outside_limits += (now - self._time) / 2
                self.worst_violation = max(self.worst_violation, beyond)
        self.least = float(np.fmin(self.least, extremes[0]))
        self.most = float(np.fmax(self.most, extremes[1]))
        self._time, self._extremes = now, extremes
        self.low, self.high = self._number("low"), self._number("high")

    def _number(self, field: str) -> float:
        return as_number(self._sampler.tag(f"{self.prefix}.{field}"))
