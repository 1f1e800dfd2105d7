"""A CV that is not measured, but estimated from other points and corrected by the laboratory."""

import math
from collections import deque
from collections.abc import Sequence
from typing import TypeVar

T = TypeVar("T")


class SoftSensor:
    """Estimates a CV from other points.

    estimate(k) = offset + Σ gain · input(k − delay) + bias, with delays in periods.

    A lab value of a sample taken d periods ago moves the bias by `share` of that value's distance from the
    estimate of that time. Before the first cycle, every input is taken to have stood still.
    """

    def __init__(
        self, offset: float, gains: Sequence[float], delays: Sequence[int], longest_delay: int
    ) -> None:
        self.bias = 0.0
        self._offset = offset
        self._terms = list(zip(gains, delays, strict=True))
        self._inputs: deque[Sequence[float]] = deque(maxlen=max(delays) + 1)
        self._estimates: deque[float] = deque(maxlen=longest_delay + 1)  # without the bias

    def update(self, inputs: Sequence[float], periods: int) -> float:
        """NaN while an input is bad. A delayed input that was bad is replaced by its last good value."""
        if any(map(math.isnan, inputs)):
            _extend(self._inputs, self._inputs[-1] if self._inputs else None, periods)
            _extend(self._estimates, math.nan, periods)
            return math.nan
        _extend(self._inputs, inputs, periods)
        delayed = (gain * _ago(self._inputs, delay)[n] for n, (gain, delay) in enumerate(self._terms))
        _extend(self._estimates, self._offset + sum(delayed), periods)
        return self._estimates[-1] + self.bias

    def correct(self, lab_value: float, delay: int, share: float) -> bool:
        """False if there was no estimate when the sample was taken."""
        then = _ago(self._estimates, delay) if delay < len(self._estimates) else math.nan
        if not math.isnan(then):
            self.bias += share * (lab_value - then - self.bias)
        return not math.isnan(then)


def _extend(history: deque[T], value: T | None, periods: int) -> None:
    if value is not None:
        history.extend([value] * min(periods, history.maxlen or 1))


def _ago(history: deque[T], periods: int) -> T:
    return history[-min(periods + 1, len(history))]
