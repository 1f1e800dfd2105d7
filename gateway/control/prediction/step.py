"""The predictor's step-response variant."""

import math

import numpy as np

from gateway.control.arrays import Flags, Floats, all_finite, some
from gateway.control.design import Design
from gateway.control.models.dynamics import Dynamics
from gateway.control.types import CycleReadings, Prediction


class StepPredictor:
    """The predictor of classic DMC.

    Superposes the step response of every input change, and corrects the sum by each new measurement.

        prediction(j) += step(j + 1) · ΔMV + step(j) · ΔDV
        prediction(j) += (f + j · f′) · (measured − prediction(0))
        f = 1 − exp(−period / filter);  f′ = f² / (2 − f) for an integrating CV, and otherwise 0

    An MV's change was made a period ago, just after the last reading; a DV's counts from now. The correction
    goes into the prediction itself, so an integrator's model never ramps away from its plant. Past moves keep
    the response that they were made with, so the model can change without a bump.
    """

    def __init__(self, design: Design) -> None:
        count, outputs, inputs = design.dynamics[0].settling.shape
        self._horizon = design.horizon
        self._integrating, self._ramps = design.integrating, some(design.integrating)
        self._delay = np.array([cv_design.sample_delay for cv_design in design.per_cv])
        self._now = int(self._delay.max())  # the rows before it are the past, for delayed analysers
        self._ahead = np.arange(-self._now, count + 1.0)[:, None]
        self._prediction = np.zeros((len(self._ahead), outputs))
        self._sampled = (self._now - self._delay) * outputs + np.arange(outputs)  # where in the prediction
        self._rate = np.zeros(outputs)
        self._inputs = np.full(inputs, np.nan)
        self._unread = np.zeros(inputs)  # periods for which each input has been bad
        self._samples = _Samples(np.array([cv_design.sample_interval for cv_design in design.per_cv]))
        self._filter_gain = 1 - _retained(design.period, design.filters)
        self._target_retained = float(_retained(design.period, np.array(design.target_filter)))
        # Sums of past corrections: all, those of about a horizon, and those that the optimizer is yet to see.
        self._total, self._recent, self._filter_lag = np.zeros((3, outputs))
        self._unseen = np.full(outputs, np.nan)  # NaN until a CV's first reading, and then 0
        self._error = self._unseen.copy()

    def update(self, readings: CycleReadings, dv_on: Flags, dynamics: Dynamics) -> Prediction:
        mvs = len(readings.mv)
        change, old_changes = self._take_inputs(np.concatenate([readings.mv, readings.dv]), readings.periods)
        self._superpose(dynamics, change[:mvs], slice(None, mvs))
        self._advance(readings.periods)
        if dv_on.size:
            self._superpose(dynamics, change[mvs:] * dv_on, slice(mvs, None))
        for column, size, age in old_changes:
            if column < mvs or dv_on[column - mvs]:
                self._superpose_old(dynamics, column, size, age)
        ordinary = self._correct(readings)

        # A CV that has never been read has no prediction.
        prediction = (
            self._prediction[self._now :].copy() if ordinary else self._prediction[self._now :] + self._unseen
        )
        steady_state = prediction[-1]
        if self._ramps:
            steady_state = np.where(self._integrating, prediction[self._horizon], steady_state)
        return Prediction(
            prediction[1 : self._horizon + 1],
            steady_state,
            steady_state - self._filter_lag,
            prediction[0],
            self._rate.copy(),
            self._error if ordinary else np.where(np.isnan(readings.cv), np.nan, self._error),
            self._recent,
        )

    def state(self) -> list[Floats]:
        sums = [self._total, self._recent, self._filter_lag]
        return [
            self._prediction,
            self._rate,
            self._inputs,
            self._unread,
            self._unseen,
            *sums,
            *self._samples.state(),
        ]

    def _take_inputs(self, inputs: Floats, periods: int) -> tuple[Floats, list[tuple[int, float, int]]]:
        """The fresh changes; and the column, size and age of each that was made while its input could not be
        read, which is taken to lie halfway through that time."""
        change = inputs - self._inputs
        if all_finite(change) and not np.count_nonzero(self._unread):
            self._inputs = inputs
            return change, []
        change[np.isnan(change)] = 0.0
        self._inputs = np.where(np.isnan(inputs), self._inputs, inputs)
        hidden = self._unread + periods * (self._unread > 0)
        self._unread = (self._unread + periods) * np.isnan(inputs)
        old = np.flatnonzero(change * hidden).tolist()
        return change * (hidden == 0), [(column, change[column], int(hidden[column]) // 2) for column in old]

    def _superpose(self, dynamics: Dynamics, change: Floats, columns: slice) -> None:
        if np.count_nonzero(change):
            future = self._prediction[self._now + 1 :]
            future += (dynamics.settling.reshape(future.size, -1)[:, columns] @ change).reshape(future.shape)
            if self._ramps:
                ramp = dynamics.ramp[:, columns] @ change
                future += self._ahead[self._now + 1 :] * ramp
                self._rate += ramp

    def _superpose_old(self, dynamics: Dynamics, column: int, change: float, age: int) -> None:
        """Only what is still to come. The corrections take care of the rest, and of a ramp that they saw."""
        settling = dynamics.settling[:, :, column]
        later = settling[np.minimum(age - 1 + np.arange(len(settling) + 1), len(settling) - 1)]
        ramp = dynamics.ramp[:, column] * (self._samples.age >= age)
        self._prediction[self._now :] += change * (later - later[0] + self._ahead[self._now :] * ramp)
        self._rate += change * ramp

    def _advance(self, periods: int) -> None:
        kept = max(0, len(self._prediction) - periods)
        beyond = self._prediction[-1]
        if self._ramps:
            beyond = beyond + (self._ahead[kept:] - self._ahead[-1] + periods) * self._rate
        self._prediction[:kept] = self._prediction[len(self._prediction) - kept :]
        self._prediction[kept:] = beyond

    def _correct(self, readings: CycleReadings) -> bool:
        """Whether it was an ordinary cycle: every CV has a new sample, one period after its last."""
        innovation = readings.cv - self._prediction.take(self._sampled)
        elapsed: Floats | int = readings.periods
        new = None
        if self._samples.are_all_new(readings.cv) and elapsed == 1 and all_finite(self._unseen):
            filter_gain = self._filter_gain
        else:
            elapsed = self._samples.take(readings.cv, readings.periods)
            new = elapsed > 0
            innovation[~new] = 0.0
            if some(first := new & np.isnan(self._unseen)):
                self._prediction += innovation * first
                innovation[first] = self._unseen[first] = 0.0
            filter_gain = 1 - (1 - self._filter_gain) ** elapsed
        shift = filter_gain * innovation
        recent = self._recent * math.exp(-readings.periods / self._horizon)
        error = innovation + (
            np.where(self._integrating, recent, self._total) if self._ramps else self._total
        )
        self._error = error if new is None else np.where(new, error, self._error)
        self._recent = recent + shift
        self._total += shift
        self._prediction += shift
        if self._ramps:
            self._total[self._integrating] = 0.0
            turn = self._integrating * shift * filter_gain / (2 - filter_gain) / np.maximum(elapsed, 1)
            self._prediction += (self._ahead + self._delay) * turn
            self._rate += turn
        if self._target_retained:
            self._filter_lag = (self._filter_lag + shift) * self._target_retained**readings.periods
        return new is None


def _retained(period: float, time_constants: Floats) -> Floats:
    return np.asarray(np.exp(-period / np.maximum(time_constants, 1e-3 * period)))


class _Samples:
    """Tells a new result of a slow analyser from the old one that it holds in between."""

    def __init__(self, intervals: Floats) -> None:
        self._overdue = 2 * intervals  # by then an equal value is an equal result; 0 for a plain sensor
        self._slow = some(intervals > 0)
        self._last = np.full(len(intervals), np.nan)
        self.age = np.zeros(len(intervals))

    def state(self) -> list[Floats]:
        return [self._last, self.age]

    def are_all_new(self, values: Floats) -> bool:
        """Whether all are plain sensors that were read last time too, which leaves nothing to note."""
        return not (self._slow or np.count_nonzero(self.age)) and all_finite(values)

    def take(self, values: Floats, periods: int) -> Floats:
        """For each CV with a new sample, the periods since its last; 0 for the others."""
        self.age += periods
        new = ~np.isnan(values) & ((values != self._last) | (self.age >= self._overdue))
        elapsed = self.age * new
        self.age -= elapsed
        self._last = np.where(new, values, self._last)
        return np.asarray(elapsed)
