"""Ctrl-C and `kill` for a command that computes for long, so that it unwinds and removes its drafts."""

import signal
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TypeVar

T = TypeVar("T")

_SIGNALS = {signal.SIGINT, signal.SIGTERM}


@contextmanager
def interruptible() -> Iterator[None]:
    """Either signal raises `SystemExit` with the code that a shell gives it."""

    def leave(number: int, _frame: object) -> None:
        raise SystemExit(128 + number)

    with ExitStack() as stack:
        for number in _SIGNALS:
            stack.callback(signal.signal, number, signal.signal(number, leave))
        yield


@contextmanager
def signals_held() -> Iterator[None]:
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {*_SIGNALS, signal.SIGHUP, signal.SIGQUIT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def between_steps(steps: Iterable[T]) -> Iterator[T]:
    """Holds signals back during each step: a solver's compiled code can swallow one and carry on."""
    iterator = iter(steps)
    while True:
        before = signal.pthread_sigmask(signal.SIG_BLOCK, _SIGNALS)
        try:
            step = next(iterator)
        except StopIteration:
            return
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)
        yield step
