"""Watches the scan from another thread, for the day that a plugin or a solver never returns."""

import threading
from collections.abc import Callable
from typing import NoReturn, Self

import structlog

from gateway.runtime.process.streams import exit_now
from gateway.runtime.scan import Scan
from gateway.tags import ALARM, NOTICE, EventKind

log = structlog.get_logger()

_TICK = 0.25  # seconds
_PATIENCE_IN_STOPPING = 10.0  # seconds, even for a cycle whose deadline is further off


class ScanWatchdog:
    """Watches the scan from another thread.

    While the scan hangs its values are bad for clients, and a request to stop is carried out without it.

    `shut_down` leaves the devices safe and closes the rest. After a hang the process then ends, with code 1.
    Time is counted in ticks, so that a stall of the whole process does not pass for a hang.
    """

    def __init__(self, scan: Scan, stopping: threading.Event, shut_down: Callable[[], None]) -> None:
        self._scan = scan
        self._stopping = stopping
        self._shut_down = shut_down
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._watch, name="watchdog", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        self._thread.join()

    def _watch(self) -> None:
        activity, seconds, hung = self._scan.activity, 0.0, False
        while not self._ended.wait(_TICK):
            if self._scan.activity is not activity:
                if hung:
                    log.info("the scan is running again")
                    self._scan.table.announce("", EventKind.RUN, "The scan is running again", NOTICE)
                activity, seconds, hung = self._scan.activity, 0.0, False
            seconds += _TICK
            if not hung and seconds > activity.allowance:
                hung = True
                self._show_hang(f"The scan hangs in {activity.what}; restart the gateway, and report this")
            if self._stopping.is_set() and (hung or seconds > _PATIENCE_IN_STOPPING):
                self._stop_without_scan()

    def _show_hang(self, message: str) -> None:
        log.error("the scan hangs", problem=message)
        self._scan.show_hang(message)
        self._scan.table.announce("", EventKind.RUN, message, ALARM)

    def _stop_without_scan(self) -> NoReturn:
        try:
            self._scan.abandon()
            self._shut_down()
        finally:
            exit_now(1)
