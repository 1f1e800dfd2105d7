"""Has the servers and the history stand back while a scan runs.

Python shares its one lock evenly among the threads, so a scan beside two busy ones would take three times as
long. That lock is the whole process's, and so is the claim.
"""

import asyncio
import math
import selectors
import threading
import time

LONGEST_PAUSE = 0.05  # seconds; a longer scan is mostly solving, which needs no lock
_LEAD = 0.001  # about one turn of a busy server

_claim = math.inf, threading.Event()  # from when, and what ends it


def claim(seconds: float) -> None:
    """Ends the last claim, and makes one that begins so far ahead.

    It is made ahead because a thread that wakes needs Python's lock before it could claim anything.
    """
    global _claim
    _, over = _claim
    _claim = time.monotonic() + seconds - _LEAD, threading.Event()
    over.set()


def give_way() -> None:
    begins, over = _claim
    if 0 <= (age := time.monotonic() - begins) < LONGEST_PAUSE:
        over.wait(LONGEST_PAUSE - age)


def event_loop() -> asyncio.AbstractEventLoop:
    """One that gives way before each of its turns."""
    return asyncio.SelectorEventLoop(_Selector())


class _Selector(selectors.DefaultSelector):
    """Gives way to the scan each time that it returns."""

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        ready = super().select(timeout)
        give_way()
        return ready
