"""Scan time: seconds since the first scan. `run` and `simulate` differ only in their clock."""

import math
import threading
import time
from typing import Protocol

from gateway import scan_priority

_CATCH_UP = 0.1  # seconds of lateness that a hurried clock makes up for


class Clock(Protocol):
    """The scan's source of time."""

    def now(self) -> float:
        """Scan time. It never steps back."""

    def utc(self) -> float:
        """Seconds since the epoch, for time stamps and nothing else."""

    def stopwatch(self) -> float:
        """Seconds by which work is timed against its deadline, whatever the speed."""

    def wait_until(self, instant: float) -> bool:
        """False if the wait was cut short because the gateway is stopping."""


class RealClock:
    """The clock of a daemon, at real time or a multiple of it.

    Starts at its first use, so that the time spent on starting the servers is no overrun.

    Above real time it waits for a scan that is late: no plant is then running on without it.
    """

    def __init__(self, stopping: threading.Event, speed: float = 1.0) -> None:
        self._stopping = stopping
        self._speed = speed
        self._start: float | None = None
        self._held_at = math.inf
        self._lost = 0.0

    def now(self) -> float:
        return min(self._elapsed(), self._held_at)

    def _elapsed(self) -> float:
        if self._start is None:
            self._start = time.monotonic()
        return (time.monotonic() - self._start) * self._speed - self._lost

    def utc(self) -> float:
        return time.time()

    def stopwatch(self) -> float:
        return time.monotonic()

    def wait_until(self, instant: float) -> bool:
        seconds = max(0.0, instant - self._elapsed()) / self._speed
        if self._speed <= 1:
            scan_priority.claim(seconds)
        stopped = self._stopping.wait(seconds)
        if self._speed > 1:
            self._held_at = instant
            self._lost += max(0.0, self._elapsed() - instant - _CATCH_UP * self._speed)
        return not stopped


class SimulatedClock:
    """The clock of a simulation, which jumps to whatever instant is waited for."""

    def __init__(self) -> None:
        self._now = 0.0
        self._epoch = time.time()

    def now(self) -> float:
        return self._now

    def utc(self) -> float:
        return self._epoch + self._now

    def stopwatch(self) -> float:
        return self._now  # work takes no time, so a slow machine changes no result

    def wait_until(self, instant: float) -> bool:
        self._now = max(self._now, instant)
        return True
