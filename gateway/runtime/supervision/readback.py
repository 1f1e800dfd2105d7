"""Finds out whether an actuator does as it is told."""

import math


class ReadbackMonitor:
    """Finds out from its read-back whether one actuator follows its commands.

    A read-back that stays put for `patience` seconds, while commands lie over `band` from it, is blocked.

    Only that direction is, because a valve against a clamp can still go the other way. The block ends when
    the read-back moves.
    """

    def __init__(self, band: float, patience: float) -> None:
        self.blocked: set[int] = set()  # of -1 and 1
        self._band = band
        self._patience = patience
        self._resting_at = math.nan  # where the read-back has been ...
        self._since = 0.0  # ... since it was first asked to go ...
        self._direction = 0  # ... this way

    def observe(self, read_back: float, command: float, now: float) -> None:
        """`command` is NaN unless the controller made a move in the last cycle."""
        if math.isnan(read_back) or not abs(read_back - self._resting_at) <= self._band / 2:
            self._resting_at, self._direction = read_back, 0
            self.blocked.clear()
        direction = (command - read_back > self._band) - (read_back - command > self._band)
        # Small moves take a while to add up to the band again, so a cycle within it resets nothing.
        if direction and direction != self._direction:
            self._direction, self._since = direction, now
        if direction and now - self._since >= self._patience:
            self.blocked.add(direction)

    def try_again(self) -> None:
        self._direction = 0
        self.blocked.clear()
