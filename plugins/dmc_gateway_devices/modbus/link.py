"""What the ways to a unit have in common, whatever their framing."""

import math
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Generic, TypeVar

from dmc_gateway_devices.modbus import pdus
from dmc_gateway_devices.modbus.pdus import HungUpError, SilenceError, TooLateError
from dmc_gateway_devices.modbus.settings import MasterSettings
from dmc_gateway_devices.modbus.turns import Seat, Turns
from gateway.device import DeviceError

# In seconds.
_BETWEEN_TRIES = 0.05
_AFTER_A_BREAK = 1.0  # for a new connection to work; if none does, the server itself has gone


class DisplacedError(Exception):
    """A request has failed, perhaps only because of another device on its line."""

    def __init__(self, verdict: Exception) -> None:
        super().__init__(str(verdict))
        self.verdict = verdict  # what it amounts to if it is not asked again


class SharedLine(ABC):
    """A serial line or a connection, with all that must outlive the devices' outages."""

    def __init__(self) -> None:
        self.turns = Turns()
        self.hang_ups = 0  # by the other end
        self.restarts = 0  # those of them for which no request can be blamed
        self.write_locks: dict[int, threading.Lock] = {}  # by unit id

    @abstractmethod
    def close(self) -> None: ...

    def note_hang_up(self, unprovoked: bool) -> None:
        self.hang_ups += 1
        self.restarts += unprovoked

    def is_stale(self, quiet_since: float) -> bool:
        """Whether a silence is the connection's, and no longer just one unit's."""
        longest = max(seat.timeout for seat in self.turns.seats)
        return not self.turns.is_shared or time.monotonic() - quiet_since > 2 * longest


LineT = TypeVar("LineT", bound=SharedLine)


class UnitLink(ABC, Generic[LineT]):
    """The way to one unit. Where the way itself is broken, `ask` raises `DeviceError`."""

    _line: LineT  # from the first `open`

    def __init__(self, settings: MasterSettings, patience: float = math.inf) -> None:
        self.sent_at = 0.0  # monotonic, just before the last request went out
        self._settings = settings
        self._seat = Seat(
            settings.unit_id, settings.timeout, settings.request_pause, settings.longest_wait, patience
        )
        self._answered_at = -math.inf
        self._burst_began = math.inf
        self._breaks_when_answered = 0
        self._other_breaks = 0  # failed connections, and what keeps `breaks` level when the line changes
        self._restarts_heard = 0
        self._opened = False

    @property
    def breaks(self) -> int:
        """How often the other end has closed the line, at whichever device's request, or was not there."""
        return self._line.hang_ups + self._other_breaks

    @property
    def is_shared(self) -> bool:
        return self._opened and self._line.turns.is_shared

    @property
    def has_just_answered(self) -> bool:
        """The pause after its last answer is not over, so no new request could give a fresher one."""
        return self._seat.is_answering and time.monotonic() < self._answered_at + self._seat.pause

    def open(self) -> None:
        """The line itself is opened by the first request that finds it closed."""
        self._join(self._find_line())

    def close(self) -> None:
        self._line.turns.leave(self._seat, self._line.close)

    def hurry(self) -> None:
        """The device is being closed. This alone may be called from another thread."""
        self._seat.closing = True
        if self._opened:
            self._line.turns.hurry(self._seat)

    def burst(self, *, writing: bool) -> AbstractContextManager[None]:
        self._burst_began = time.monotonic()
        return self._line.turns.burst(self._seat, writing=writing)

    @contextmanager
    def sole_writer(self) -> Iterator[None]:
        """No other device of this gateway writes to the unit meanwhile."""
        lock = self._write_lock()
        if not lock.acquire(blocking=False):
            self._line.turns.yield_turn(self._seat)  # the other device needs it in order to finish
            if not lock.acquire(timeout=self._settings.write_life):
                raise TooLateError("another device was writing to the same unit")
        try:
            yield
        finally:
            lock.release()

    def ask(self, request: bytes, deadline: float = math.inf) -> bytes:
        """Return the PDU that answers `request`. A write goes out once at most, and not after `deadline`."""
        first_failure = math.inf
        while True:
            try:
                reply = self._attempt(request, deadline)
            except DisplacedError as error:
                self._other_breaks += isinstance(error.verdict, DeviceError)
                first_failure = min(first_failure, time.monotonic())
                if not (pdus.is_read(request) and self._may_ask_again(error.verdict, first_failure)):
                    self._seat.silences += isinstance(error.verdict, SilenceError)
                    raise error.verdict from error
                time.sleep(_BETWEEN_TRIES)
            else:
                self._answered_at, self._breaks_when_answered = time.monotonic(), self.breaks
                return reply

    def _join(self, line: LineT) -> None:
        if self._opened:
            self._other_breaks += self._line.hang_ups - line.hang_ups
        self._line, self._opened = line, True
        line.turns.join(self._seat)
        self._restarts_heard = line.restarts

    def _may_ask_again(self, verdict: Exception, first_failure: float) -> bool:
        """Another's trouble is no outage of a device, for as long as its readings last."""
        now = time.monotonic()
        if not self._line.turns.is_shared:
            return False
        if self._seat.offline:
            is_broken = isinstance(verdict, DeviceError | HungUpError)
            return not is_broken and now < first_failure + self._settings.max_age
        if self.breaks != self._breaks_when_answered and now > first_failure + _AFTER_A_BREAK:
            return False
        return now < self._answered_at + self._settings.max_age

    def _turn(self, request: bytes) -> AbstractContextManager[None]:
        return self._line.turns.turn(self._seat, is_write=not pdus.is_read(request))

    def _write_lock(self) -> threading.Lock:
        return self._line.write_locks.setdefault(self._seat.unit_id, threading.Lock())

    def _hear_of_restarts(self) -> None:
        """Only one device finds the line closed, but the restart that it may stand for concerns them all."""
        if self._restarts_heard != self._line.restarts:
            self._restarts_heard = self._line.restarts
            raise HungUpError

    def _note_sending(self, deadline: float) -> None:
        self.sent_at = time.monotonic()
        if self.sent_at > deadline:
            raise TooLateError("it could not be sent in time")

    @abstractmethod
    def _find_line(self) -> LineT: ...

    @abstractmethod
    def _attempt(self, request: bytes, deadline: float) -> bytes:
        """As `ask`, except that it may raise `DisplacedError`."""
