"""The CSV of each test, written row by row in a thread of its own, so that no scan waits for a disk."""

import itertools
import math
import os
import queue
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO, Self

import structlog

log = structlog.get_logger()

_PATIENCE = 30.0  # seconds, with a disk that hangs at the stop

Opener = Callable[[str], BinaryIO]
"""Gives a new, unbuffered file for a test of the controller named."""


def new_file(folder: Path, controller: str) -> BinaryIO:
    """Named after the controller and the time, and never one that exists."""
    stem = f"step-test-{controller}-{time.strftime('%Y%m%d-%H%M%S')}"
    names = itertools.chain([f"{stem}.csv"], (f"{stem}-{count}.csv" for count in itertools.count(2)))
    while True:
        with suppress(FileExistsError):
            return (folder / next(names)).open("xb", buffering=0)


class StepTestCsv:
    """The CSV of one step test. Its methods only queue the work."""

    def __init__(self, controller: str, opener: Opener, later: Callable[[Callable[[], None]], None]) -> None:
        self.failure = ""
        self._controller = controller
        self._later = later
        self._file: BinaryIO | None = None
        self._try(partial(self._open, opener))

    def add_header(self, names: Sequence[str]) -> None:
        self._try(partial(self._write, ",".join(names)))

    def add(self, row: Sequence[float]) -> None:
        """A bad value, NaN, is an empty cell."""
        self._try(
            partial(self._write, ",".join("" if math.isnan(value) else f"{value:.10g}" for value in row))
        )

    def close(self) -> None:
        self._later(self._close)

    def _try(self, work: Callable[[], None]) -> None:
        def attempt() -> None:
            try:
                if not self.failure:
                    work()
            except OSError as error:
                self.failure = error.strerror or str(error)
                log.error("test not recorded", controller=self._controller, cause=self.failure)

        self._later(attempt)

    def _open(self, opener: Opener) -> None:
        self._file = opener(self._controller)
        log.info("recording the test", controller=self._controller, file=str(self._file.name))

    def _write(self, line: str) -> None:
        data = f"{line}\n".encode()
        while self._file and data:
            data = data[self._file.write(data) :]

    def _close(self) -> None:
        if self._file:
            with suppress(OSError), self._file:  # a pipe cannot be synced
                os.fsync(self._file.fileno())


class StepTestRecorder:
    """Writes the CSV files of step tests, in a thread of its own while the context is entered."""

    def __init__(self, opener: Opener) -> None:
        self.latest: StepTestCsv | None = None
        self._opener = opener
        self._work: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._drain, name="test records", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._work.put(None)
        self._thread.join(_PATIENCE)

    def begin(self, controller: str) -> StepTestCsv:
        self.latest = StepTestCsv(controller, self._opener, self._work.put)
        return self.latest

    def _drain(self) -> None:
        while work := self._work.get():
            work()
