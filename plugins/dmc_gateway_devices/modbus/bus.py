"""An RTU line, on which only one request can be under way: frames out, and their replies out of the noise."""

import math
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from weakref import WeakValueDictionary

from dmc_gateway_devices.modbus import pdus
from dmc_gateway_devices.modbus.link import DisplacedError, SharedLine
from dmc_gateway_devices.modbus.pdus import HungUpError, SilenceError
from dmc_gateway_devices.modbus.wires import SerialWire, Wire
from gateway.device import DeviceError
from gateway.protocols.modbus import rtu

DIAGNOSTICS = 8
_SLICE = 0.1  # seconds, after which a wait looks at its timeout again


@dataclass(slots=True)
class UnitState:
    """What is known of one unit. It outlives connections, as a late reply does."""

    in_step: bool = False  # no reply to an earlier request can still come; at first, a predecessor's may
    unanswered_at: float = -math.inf  # monotonic, of the last request of this process that got no reply
    diagnoses: bool = False  # it has answered function 8, if only with an exception
    probed: bool = False  # it has left function 8 unanswered since it last answered anything
    open_probes: int = 0  # requests of function 8 whose reply may yet come
    stale_probes: int = 0  # those of them that went out before the unanswered request


class Bus(SharedLine):
    """A serial line, at this machine or behind a converter. It is used by whoever has the turn."""

    def __init__(self) -> None:
        super().__init__()
        self.units: dict[int, UnitState] = {}
        self._wire: Wire | None = None
        self._has_answered = False  # on this wire
        self._quiet_since = math.inf  # when the first request after the last reply went out

    def prepare(self, open_wire: Callable[[], Wire], timeout: float) -> Wire:
        """Open it if need be, and wait until it is quiet: what comes before a request is no reply to it."""
        if self._wire is None:
            self._wire, self._has_answered, self._quiet_since = open_wire(), False, math.inf
        wire, until = self._wire, time.monotonic() + timeout
        with self._watching(wire, before_a_request=True):
            while wire.receive(wire.line.frame_gap):
                if time.monotonic() > until:
                    raise DeviceError(f"{wire.name} is never quiet; look for a second master, or for noise")
        return wire

    def exchange(self, wire: Wire, request: bytes, timeout: Callable[[], float]) -> bytes:
        """Send a frame, and return the first sound one that answers it. The timeout may shrink meanwhile."""
        reply = b""
        self._quiet_since = min(self._quiet_since, time.monotonic())
        try:
            with self._watching(wire):
                wire.send(request)
                reply = _await_reply(wire, request, timeout)
        finally:
            if not reply:
                self._recall(wire, request)
        self._has_answered, self._quiet_since = True, math.inf
        return reply

    def drain(self, wire: Wire, seconds: float) -> None:
        until = time.monotonic() + seconds
        with self._watching(wire):
            while (left := until - time.monotonic()) > 0:
                wire.receive(left)

    def close(self) -> None:
        wire, self._wire = self._wire, None
        if wire:
            wire.close()

    def _recall(self, wire: Wire, request: bytes) -> None:
        """An unconfirmed write must not go out when a stalled adapter or network recovers."""
        is_write = request[1] != DIAGNOSTICS and not pdus.is_read(request[1:])
        if not isinstance(wire, SerialWire):
            if is_write or self.is_stale(self._quiet_since):
                self.close()
        elif self._wire:
            wire.discard_unsent()

    @contextmanager
    def _watching(self, wire: Wire, *, before_a_request: bool = False) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.close()
            if isinstance(wire, SerialWire):
                self.note_hang_up(unprovoked=True)
                raise DeviceError(f"{wire.name} has failed ({error}); plug the adapter back in") from error
            # A converter with room for one connection turns the next away until it has noticed a reset.
            if not self._has_answered:
                raise DisplacedError(HungUpError()) from error
            provoked = self._quiet_since < math.inf
            self.note_hang_up(unprovoked=not provoked)
            if before_a_request and provoked:
                raise DisplacedError(HungUpError()) from error
            raise HungUpError from error


def _await_reply(wire: Wire, request: bytes, timeout: Callable[[], float]) -> bytes:
    sent_at = time.monotonic() + wire.line.duration(len(request))
    data = heard = b""
    while len(data) < 16 * rtu.LONGEST_FRAME:
        # A long reply on a slow line takes time that the timeout is not meant to cover.
        left = sent_at + timeout() + wire.line.duration(min(len(data), rtu.LONGEST_FRAME)) - time.monotonic()
        if not (chunk := wire.receive(min(left, _SLICE))) and left <= _SLICE:
            break
        data += chunk
        # The echo is looked for, and not counted off: noise or a late reply may come before it.
        heard = data.partition(request)[2] if wire.echo else data
        if reply := _find_reply(heard, request):
            return reply
    if not wire.echo and request in data:
        # It would pass for the confirmation of every single write, so it must never be overlooked.
        raise DeviceError(f"the adapter on {wire.name} echoes what it sends; set echo = true")
    if wire.echo and request not in data and _find_reply(data, request):
        raise SilenceError("a reply came without an echo before it, although `echo` is set")
    raise SilenceError("only garbled replies" if heard else f"no reply within {timeout():g} s")


def _find_reply(data: bytes, request: bytes) -> bytes:
    """Passes over noise, and over other frames with all that their data may mimic."""
    start = 0
    while start < len(data):
        frame = rtu.leading_reply(data[start : start + rtu.LONGEST_FRAME])
        if frame == request and pdus.is_read(request[1:]):
            break  # an echo that happens to have the shape of a reply
        if frame and _answers(frame, request):
            return frame
        if not frame and data.startswith(request[:2], start):
            break  # the reply, unfinished or damaged
        start += len(frame) or 1
    return b""


def _answers(frame: bytes, request: bytes) -> bool:
    if frame[1] == DIAGNOSTICS:
        return frame == request
    return frame[0] == request[0] and frame[1] & 0x7F == request[1]


_buses: WeakValueDictionary[str | tuple[str, int], Bus] = WeakValueDictionary()
_finding = threading.Lock()


def bus_on(path: str) -> Bus:
    """The same bus for every name of one serial port."""
    with _finding:
        return _buses.setdefault(os.path.realpath(path), Bus())


def bus_behind(host: str, port: int) -> Bus:
    with _finding:
        return _buses.setdefault((host.lower(), port), Bus())
