"""Watchdogs on a heartbeat, and counters of faults that keep coming back."""

import math

FORGIVENESS = 0.25  # of trouble that comes and goes: four good cycles or seconds make up for one bad one


class Watchdog:
    """Watches a heartbeat, which has to keep changing. A frozen program may go on repeating one."""

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self._value: object = None
        self._beat_at = -math.inf

    def alive(self, value: object, now: float) -> bool:
        """`value` is None while there is none."""
        if value is not None and value != self._value:
            if self._value is not None:
                self._beat_at = now
            self._value = value
        return now - self._beat_at <= self._timeout

    @property
    def ever_beat(self) -> bool:
        return self._beat_at > -math.inf


class LeakyCounter:
    """Counts bad cycles, and lets good ones take a little off the count."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._count = 0.0

    def too_many(self, *, bad: bool) -> bool:
        """Call once in each cycle."""
        if bad:
            self._count += 1
        else:
            self._count = max(0.0, self._count - FORGIVENESS)
        return bad and self._count >= self._most

    def reset(self) -> None:
        self._count = 0.0


class FaultTimer:
    """Counts the seconds of fault, up to a limit. The cycle in which a fault is first seen adds none."""

    def __init__(self, limit: float) -> None:
        self._limit = limit
        self._seconds = 0.0
        self._last_time = 0.0
        self._was_faulty = False

    @property
    def expired(self) -> bool:
        return self._seconds >= self._limit

    def advance(self, now: float, *, faulty: bool) -> None:
        """Call once in each cycle."""
        elapsed = now - self._last_time
        if not faulty:
            self._seconds = max(0.0, self._seconds - FORGIVENESS * elapsed)
        elif self._was_faulty:
            self._seconds = min(self._limit, self._seconds + elapsed)
        self._last_time, self._was_faulty = now, faulty

    def reset(self) -> None:
        self._seconds = 0.0
