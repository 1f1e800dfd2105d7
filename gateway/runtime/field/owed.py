"""A safe value on its way to the plant: when to send it again, and when it counts as there."""

import math
from dataclasses import dataclass

from gateway.device import Reading, Report

FIRST_RETRY, LONGEST_RETRY = 0.25, 4.0  # seconds
_TRIES_BEFORE_NEAR_WILL_DO = 3
_FLOAT32 = 1e-6  # the share of a value by which a device may round it unasked


@dataclass(frozen=True, slots=True)
class SafeValue:
    """Where one output goes when the gateway gives it up."""

    value: float
    band: float = 0.0  # how far off a measured read-back, such as a valve's position, may be


class OwedValue:
    """It is owed until a reading that was taken after it was first sent shows it."""

    def __init__(self, safe: SafeValue, now: float) -> None:
        self.value = safe.value
        self.tries = 0
        self._band = safe.band
        self._since = now  # older readings prove nothing: a move may have been on its way
        self._next_try = now
        self._delay = FIRST_RETRY

    def is_confirmed(self, reading: Reading, report: Report, now: float) -> bool:
        """`reading` is the output's read-back in `report`, which was read at `now`. NaN if it is bad."""
        if now - reading.age <= self._since:
            return False
        if not self.tries and not report.interlock:  # a device in interlock has set it by itself
            return False
        error = abs(reading.value - self.value)
        if error <= max(0.5001 * reading.resolution, _FLOAT32 * abs(self.value)):
            return True
        # Near could also be a heater at 1 % whose 0 was refused.
        return error <= self._band and self.tries >= _TRIES_BEFORE_NEAR_WILL_DO and not report.problem

    def take_turn(self, report: Report, now: float) -> bool:
        """Whether to send it now. The wait doubles after each try, and an outage ends it."""
        if not report.takes_writes:
            self._next_try, self._delay = -math.inf, FIRST_RETRY
            return False
        if now < self._next_try:
            return False
        if not self.tries:
            self._since = now
        self.tries += 1
        self._next_try, self._delay = now + self._delay, min(2 * self._delay, LONGEST_RETRY)
        return True
