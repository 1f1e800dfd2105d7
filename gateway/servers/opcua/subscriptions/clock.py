"""Time as subscriptions need it. The server gives them its event loop, and tests a clock of their own."""

from collections.abc import Callable
from typing import Protocol


class Alarm(Protocol):
    """A call that is yet to come."""

    def cancel(self) -> None: ...


class AlarmClock(Protocol):
    """Tells monotonic time in seconds, and calls back at a given time."""

    def time(self) -> float: ...

    def call_at(self, when: float, callback: Callable[[], object]) -> Alarm: ...
