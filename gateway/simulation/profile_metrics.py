"""How a profile kept to its limits, as estimated, summed up cycle by cycle."""

import math

import numpy as np

from gateway.simulation.frames import Observer, as_number
from gateway.simulation.metrics import ON_THE_LIMIT


class ProfileScorer:
    """Counts as `Scorer` does for a CV, on the profile's peak and trough. NaN is a figure that is unknown."""

    def __init__(self, observer: Observer, prefix: str, unit: str, span: float) -> None:
        self.prefix = prefix
        self.name = prefix.partition(".")[2]
        self.unit = unit
        self.least = self.most = self.low = self.high = math.nan
        self.time_outside_limits = self.worst_violation = 0.0
        self._observer = observer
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
        return as_number(self._observer.tag(f"{self.prefix}.{field}"))
