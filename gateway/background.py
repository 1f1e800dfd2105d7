"""Calls that may never return, such as a plugin's or a failing disk's, made where they hold up nobody."""

import math
import threading
from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")

_TICK = 0.1  # seconds


class Background(Generic[T]):
    """A call in a thread of its own, which starts at once and does not keep the process alive."""

    _value: T

    def __init__(self, name: str, call: Callable[[], T]) -> None:
        self._error: BaseException | None = None
        self._done = threading.Event()
        threading.Thread(target=self._run, args=(call,), name=name, daemon=True).start()

    @property
    def done(self) -> bool:
        return self._done.is_set()

    def wait(self, seconds: float = math.inf, unless: Callable[[], bool] = lambda: False) -> bool:
        """Whether the call has ended, within that time and before `unless` came true.

        The time is counted in ticks, so that a stall of the whole process is not held against the call.
        """
        waited = 0.0
        while waited < seconds and not self._done.wait(_TICK) and not unless():
            waited += _TICK
        return self.done

    def result(self) -> T:
        """Waits for the end, and returns or raises what the call did."""
        self._done.wait()
        if self._error:
            raise self._error
        return self._value

    def _run(self, call: Callable[[], T]) -> None:
        try:
            self._value = call()
        except BaseException as error:
            self._error = error
        self._done.set()
