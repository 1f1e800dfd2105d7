"""The checks on one variable's readings: range, spikes and freezing."""

import math

from gateway.config.sections import VariableSection

_CONFIRMATIONS = 3  # readings that must agree before a jump is believed


class Validator:
    """Rejects one variable's readings that are out of range, spikes or frozen."""

    def __init__(self, section: VariableSection) -> None:
        bottom, top = section.range
        # A plant may overshoot its range, but not by the range's whole width.
        self._valid = section.valid_range or (bottom - (top - bottom), top + (top - bottom))
        self._section = section
        self._believed = self._doubted = self._resting = math.nan
        self._doubts = 0
        self._resting_since = 0.0

    def rejection(self, value: float, now: float, periods: int) -> str:
        """Why this cycle's value, which is NaN if there is none, cannot be used; empty if it can."""
        if math.isnan(value):
            self._believed = self._resting = math.nan  # the plant may be anywhere when it is back
            return "bad or stale"
        if not self._valid[0] <= value <= self._valid[1]:
            return f"outside its valid_range [{self._valid[0]:g}, {self._valid[1]:g}]"
        if self._jumps(value, periods):
            return "jumping by more than max_jump"
        if not abs(value - self._resting) <= self._section.freeze_band:
            self._resting, self._resting_since = value, now
        frozen = self._section.freeze_time and now - self._resting_since >= self._section.freeze_time
        return "frozen" if frozen else ""

    def expect_jump(self) -> None:
        self._believed = math.nan

    def _jumps(self, value: float, periods: int) -> bool:
        most = (self._section.max_jump or math.inf) * periods
        if abs(value - self._believed) > most:
            self._doubts = self._doubts + 1 if abs(value - self._doubted) <= most else 1
            self._doubted = value
            if self._doubts < _CONFIRMATIONS:
                return True
        self._believed, self._doubted = value, math.nan
        return False
