"""Watches the CVs' limits during a test, and learns from the test itself where the MVs are safe.

Each CV has two sides, all the high ones first. A low side is negated, so that on every side more is worse.
"""

import math

import numpy as np

from gateway.control.arrays import Flags, Floats
from gateway.control.settings import CvSettings
from gateway.control.types import CycleReadings

_MARGIN = 0.1  # of the room between a CV's limits
_HYSTERESIS = 0.25  # of the margin
_ALLOWED_WORSENING = 2  # concerns by which a CV that starts outside a limit may get worse
_CV_LAGS = np.array([[0.02], [0.12]])  # in settling times; the difference of the two filters is the trend
_MV_LAG = 0.25  # about what a plant's own lag makes of the steps


class LimitGuard:
    """Tells a step test which CV limits are near or broken, and the MVs' safe point for them."""

    def __init__(self, readings: CycleReadings, limits: CvSettings, concern: Floats, settling: float) -> None:
        self._settling = settling
        self._concern = np.tile(concern, 2)
        self._start = _sides(readings.cv)
        self._first_limits = _limits(limits)
        self._started_outside = self._start >= self._first_limits
        self._filtered = np.tile(self._start, (2, 1))
        self.filtered_mv = readings.mv.copy()  # the MVs, lagged
        self._best = self._start.copy()
        self._safe_points = np.tile(readings.mv, (len(self._start), 1))
        self.near: Flags = np.zeros(len(self._start), dtype=bool)
        self.broken_for: Floats = np.zeros(len(self._start))  # seconds

    def observe(self, readings: CycleReadings, limits: CvSettings, seconds: float) -> None:
        """`seconds` have passed since the last call."""
        values, on = _sides(readings.cv), np.tile(limits.on, 2)
        self._filter(values, readings.mv, seconds)
        quick, slow = self._filtered
        limit, margin = self._lines(limits)
        heading = np.maximum(values, 2 * quick - slow)
        # A CV that loses its reading while it is near a limit is not thereby safe.
        near = np.where(np.isnan(values), self.near, heading > limit - margin * (1 + _HYSTERESIS * self.near))
        self.near = on & near
        self.broken_for = np.where(on & (values > limit), self.broken_for + seconds, 0.0)
        if not self.near.any():
            # A CV that has turned already is no credit to the MVs' present values.
            better = (quick < self._best - self._concern) & (quick < slow)
            self._best[better], self._safe_points[better] = quick[better], self.filtered_mv

    def safe_point(self) -> Floats:
        """The MVs' values when the CVs now near a limit were furthest from it, and no CV was near one."""
        return np.asarray(self._safe_points[self.near].mean(axis=0))

    def levels(self) -> Floats:
        """Of each side, filtered, in concerns."""
        return np.asarray(self._filtered[0] / self._concern)

    def _filter(self, values: Floats, mv: Floats, seconds: float) -> None:
        self._start = np.where(np.isnan(self._start), values, self._start)
        self._best = np.where(np.isnan(self._best), values, self._best)
        self._filtered = np.where(np.isnan(self._filtered), values, self._filtered)
        settlings = seconds / self._settling
        self._filtered += np.nan_to_num(values - self._filtered) * -np.expm1(-settlings / _CV_LAGS)
        self.filtered_mv += np.nan_to_num(mv - self.filtered_mv) * -math.expm1(-settlings / _MV_LAG)

    def _lines(self, limits: CvSettings) -> tuple[Floats, Floats]:
        """Each side's limit in force, and how far before it the test backs off."""
        limit, margin = _limits(limits), np.tile(_MARGIN * (limits.high - limits.low), 2)
        self._started_outside &= (limit == self._first_limits) & ~(self._filtered[0] < limit - 2 * margin)
        limit = np.where(self._started_outside, self._start + _ALLOWED_WORSENING * self._concern, limit)
        # A plant that rests close to a limit may use half of the room that it has.
        room = limit - self._start
        return limit, np.where(room > 0, np.minimum(margin, room / 2), margin)


def _sides(values: Floats) -> Floats:
    return np.concatenate([values, -values])


def _limits(limits: CvSettings) -> Floats:
    return np.concatenate([limits.high, -limits.low])
