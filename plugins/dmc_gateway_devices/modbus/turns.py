"""Whose request goes next, where devices share a serial line or a connection. Times are monotonic seconds."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from dmc_gateway_devices.modbus.pdus import SilenceError

DEAD_AFTER = 2  # silences in a row
REST = 4.0  # after a try of a dead unit, as a multiple of what that cost: the dead get a fifth of the line
LONGEST_REST = 8.0  # where a request can be overtaken, and so costs the others little
RESPITE = 0.5  # after any silence, as a multiple of what that cost: the units that answer catch up
BURST = 0.5  # for which a device may keep the turn from one request to the next; twice that for a write
HEAD_START = 1.0  # of a device that has inputs to set
SLOW = 0.1  # no request is overtaken sooner, so that a quick line has one at a time however crowded it is


@dataclass(eq=False, slots=True)
class Seat:
    """One device among those that share a line: what it can bear, and how it has fared."""

    unit_id: int
    timeout: float
    pause: float
    longest_wait: float  # for one request of another device, without its readings or its moves going stale
    patience: float = math.inf  # after which it overtakes a slow request, if the framing allows that
    offline: bool = True  # it has had no answer since it joined
    silences: int = 0  # in a row
    cost: float = 0.0  # how long its last request took
    in_burst: bool = False
    writing: bool = False
    closing: bool = False

    @property
    def is_answering(self) -> bool:
        return not self.offline and not self.silences

    @property
    def is_dead(self) -> bool:
        """One for which a bridge answers at once costs nothing, and is asked on until it goes offline."""
        return self.silences >= DEAD_AFTER and (self.offline or self.cost > SLOW) and not self.closing


class Turns:
    """The queue for one line.

    It goes by the time of arrival. A device counts as later by what its last request took, so that slow
    ones yield to quick ones, and none waits for ever.
    """

    def __init__(self) -> None:
        self.seats: frozenset[Seat] = frozenset()
        self.is_shared = False  # it has ever had a second device
        self._first: Seat | None = None
        self._changed = threading.Condition()
        self._arrivals: dict[Seat, float] = {}  # of those that wait
        self._asking: dict[Seat, float] = {}  # since when
        self._holder: Seat | None = None
        self._held_since = 0.0
        self._pauses: dict[int, float] = {}  # by unit id, as is the next
        self._last_active: dict[int, float] = {}
        self._respite_until = 0.0
        self._rest_until = 0.0

    def join(self, seat: Seat) -> None:
        with self._changed:
            seat.offline = True
            self.seats |= {seat}
            self._first = self._first or seat
            self.is_shared |= seat is not self._first
            self._pauses[seat.unit_id] = max(seat.pause, self._pauses.get(seat.unit_id, 0.0))

    def leave(self, seat: Seat, close_line: Callable[[], None]) -> None:
        """The last to leave closes the line."""
        with self._changed:
            self.seats -= {seat}
            self._changed.notify_all()
            if not self.seats:
                close_line()

    def hurry(self, seat: Seat) -> None:
        """It has safe values to deliver, so it is asked even if it is dead."""
        with self._changed:
            seat.closing = True
            self._changed.notify_all()

    def are_others_asking(self) -> bool:
        """For a device in its turn: whether a request that it has overtaken is still under way."""
        return len(self._asking) > 1

    def is_only_crowded(self) -> bool:
        """Whether several devices are on the line, and none is silent or has asked for pauses."""
        with self._changed:
            sound = not any(seat.silences or seat.pause for seat in self.seats)
            return len(self.seats) > 1 and sound and all(seat.is_answering for seat in self._asking)

    def is_catching_up(self) -> bool:
        """Whether a silence has just held up devices that are still waiting."""
        with self._changed:
            waiting = any(waiter.is_answering for waiter in self._arrivals)
            return waiting and time.monotonic() < self._respite_until

    def yield_turn(self, seat: Seat) -> None:
        with self._changed:
            self._release(seat)

    @contextmanager
    def burst(self, seat: Seat, *, writing: bool) -> Iterator[None]:
        """Requests that belong together, as those of one poll do, wait for the line only once."""
        seat.in_burst, seat.writing = True, writing
        try:
            yield
        finally:
            seat.in_burst = seat.writing = False
            self.yield_turn(seat)

    @contextmanager
    def turn(self, seat: Seat, *, is_write: bool) -> Iterator[None]:
        """For one request. It counts as answered unless the block raises."""
        with self._changed:
            # A write stays close behind the read that it rests on.
            if self._holder is not seat or time.monotonic() - self._held_since > BURST * (1 + is_write):
                self._release(seat)
                self._wait(seat)
            began = self._asking[seat] = self._last_active[seat.unit_id] = time.monotonic()
            self._changed.notify_all()
        answered = False
        try:
            yield
            answered, seat.silences, seat.offline = True, 0, False
        except SilenceError:
            self._note_silence(seat, time.monotonic() - began)
            raise
        finally:
            with self._changed:
                self._end_request(seat, answered=answered)

    def _end_request(self, seat: Seat, *, answered: bool) -> None:
        now = self._last_active[seat.unit_id] = time.monotonic()
        seat.cost = now - self._asking.pop(seat)
        # If it has waited in vain behind another device, that one must not get ahead before it asks again.
        displaced = not answered and not seat.silences and seat.cost > SLOW
        if displaced and self._holder is seat:
            self._held_since = now
        if not (seat.in_burst and (answered or displaced)) or self._pauses[seat.unit_id]:
            self._release(seat)

    def _release(self, seat: Seat) -> None:
        if self._holder is seat:
            self._holder = None
        self._changed.notify_all()

    def _wait(self, seat: Seat) -> None:
        self._arrivals[seat] = time.monotonic()
        while True:
            now = time.monotonic()
            starts = {waiter: self._earliest_start(waiter) for waiter in self._arrivals}
            ready = [waiter for waiter, start in starts.items() if start <= now]
            if ready and min(ready, key=self._rank) is seat:
                break
            self._changed.wait(starts[seat] - now if now < starts[seat] < math.inf else SLOW)
        del self._arrivals[seat]
        self._holder, self._held_since = seat, now

    def _rank(self, seat: Seat) -> float:
        return self._arrivals[seat] + seat.cost - (HEAD_START if seat.writing else 0.0)

    def _earliest_start(self, seat: Seat) -> float:
        return max(self._end_of_pause(seat), self._end_of_rest(seat), self._end_of_patience(seat))

    def _end_of_pause(self, seat: Seat) -> float:
        """Between two units the shorter of their pauses holds, so a unit without one waits for nobody."""
        pause = self._pauses[seat.unit_id]
        if pause and any(other.unit_id == seat.unit_id for other in self._asking):
            return math.inf
        ends = (active + min(pause, self._pauses[unit]) for unit, active in self._last_active.items())
        return max(ends, default=0.0)

    def _end_of_rest(self, seat: Seat) -> float:
        if not seat.silences or all(other.silences for other in self.seats):
            return 0.0
        return max(self._respite_until, self._rest_until if seat.is_dead else 0.0)

    def _end_of_patience(self, seat: Seat) -> float:
        if self._holder is None:
            return 0.0
        # Silent units that overtook each other freely would flood the serial line behind a bridge.
        slow = max(SLOW, 2 * seat.timeout) if seat.silences else SLOW
        return max(self._arrivals[seat] + seat.patience, self._asking.get(self._holder, math.inf) + slow)

    def _note_silence(self, seat: Seat, cost: float) -> None:
        seat.silences += 1
        rest = REST * cost if seat.patience == math.inf else min(REST * cost, LONGEST_REST)
        with self._changed:
            now = time.monotonic()
            self._respite_until = max(self._respite_until, now + min(RESPITE * cost, seat.patience))
            if seat.silences >= DEAD_AFTER:
                self._rest_until = max(self._rest_until, now + rest)
