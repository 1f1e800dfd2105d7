"""Settings of the whole process that keep a daemon's scans punctual and its memory flat."""

import ctypes
import gc
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

_SWITCH_INTERVAL = 0.0005  # seconds
_TRIM_INTERVAL = 5.0
_TRIMS_PER_COLLECTION = 4
_SELDOM = 1000  # younger collections, after which a full one comes unasked
_M_ARENA_MAX = -8  # of glibc's mallopt


@contextmanager
def making_lasting_objects() -> Iterator[None]:
    """No collection walks what exists by the end: it would slow the start, and later stall a scan."""
    gc.disable()
    try:
        yield
        gc.freeze()
    finally:
        gc.enable()


@contextmanager
def favouring_scans() -> Iterator[None]:
    # A scan waits this long for each busy thread: when it wakes, and after each call that lets go of the GIL.
    usual, thresholds = sys.getswitchinterval(), gc.get_threshold()
    sys.setswitchinterval(_SWITCH_INTERVAL)
    # A full collection stops every thread for tens of milliseconds, so `Heap.tidy` picks its moment.
    gc.set_threshold(*thresholds[:2], _SELDOM)
    try:
        yield
    finally:
        sys.setswitchinterval(usual)
        gc.set_threshold(*thresholds)


class Heap:
    """Collects garbage, and has glibc (if it is in use) give memory back. Make it before any threads.

    Left alone, glibc gives each thread a heap of its own, and keeps every page that one has ever used. The
    clients' buffers come and go among objects that stay, so the process would grow for weeks.
    """

    def __init__(self) -> None:
        library = ctypes.CDLL(None)
        self._trim = getattr(library, "malloc_trim", None)
        self._trimmed_at, self._trims = time.monotonic(), 0
        if self._trim:
            library.mallopt(_M_ARENA_MAX, 1)

    def tidy(self) -> None:
        """Call it just after a scan, when there is most time to spare."""
        if time.monotonic() - self._trimmed_at < _TRIM_INTERVAL:
            return
        self._trimmed_at, self._trims = time.monotonic(), self._trims + 1
        if self._trims % _TRIMS_PER_COLLECTION == 0:
            gc.collect()
        if self._trim:
            self._trim(ctypes.c_size_t(0))
