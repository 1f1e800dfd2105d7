"""Progress on standard error: a bar on a terminal, an occasional line elsewhere, nothing if it is quick."""

import sys
import time
from collections.abc import Callable
from typing import Self

from rich import progress
from rich.console import Console

_TERMINAL_WAIT, _TERMINAL_INTERVAL = 1.0, 0.1  # seconds
_LINE_INTERVAL = 15.0


class Progress:
    """The progress of one long piece of work, shown while the context is entered."""

    def __init__(self, label: str, clock: Callable[[], float] = time.monotonic) -> None:
        self._label = label
        self._clock = clock
        self._start = clock()
        self._on_terminal = sys.stderr.isatty()
        self._due = self._start + (_TERMINAL_WAIT if self._on_terminal else _LINE_INTERVAL)
        self._bar: progress.Progress | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.stop()

    def show(self, share: float) -> None:
        """`share` of the work, from 0 to 1, is done."""
        if (now := self._clock()) < self._due or share <= 0:
            return
        self._due = now + (_TERMINAL_INTERVAL if self._on_terminal else _LINE_INTERVAL)
        left = f"about {(now - self._start) * (1 - share) / share:.0f} s left"
        if self._on_terminal:
            self._draw(share, left)
        else:
            print(f"{self._label}: {share:.0%}, {left}", file=sys.stderr, flush=True)

    def _draw(self, share: float, left: str) -> None:
        if self._bar is None:
            self._bar = progress.Progress(
                self._label,
                progress.BarColumn(),
                progress.TaskProgressColumn(),
                "{task.description}",
                console=Console(stderr=True),
                auto_refresh=False,
                transient=True,
                redirect_stdout=False,
            )
            self._bar.add_task(left, total=1)
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], completed=share, description=left, refresh=True)
