"""A serial line that the devices on it take in turns."""

import os
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from weakref import WeakValueDictionary

from serial import Serial

from dmc_gateway_devices.modbus.pdus import SilenceError, TooLateError
from gateway.device import DeviceError
from gateway.protocols import serial_ports
from gateway.protocols.modbus import rtu
from gateway.protocols.serial_ports import Line, PortError

DIAGNOSTICS = 8
_READS = (1, 2, 3, 4)


@dataclass(slots=True)
class UnitState:
    """What is known of one unit. It outlives connections, as a late reply does. Times are monotonic."""

    unanswered_at: float | None = 0.0  # of a request whose reply may yet come; at first, a predecessor's
    diagnoses: bool = False  # it has answered function 8, if only with an exception
    silences: int = 0  # in a row
    rests_until: float = 0.0


class Bus:
    """A serial line that its devices take in turns.

    Everything but `turn` is for the thread whose turn it is.
    """

    def __init__(self, path: str) -> None:
        self.path = path
        self.units: dict[int, UnitState] = {}
        self._members: set[object] = set()
        self._port: Serial | None = None
        self._line = Line(19200)
        self._echo = False
        self._queue: deque[object] = deque()
        self._moved = threading.Condition()

    @contextmanager
    def turn(self) -> Iterator[None]:
        """First come, first served: a plain lock would let one busy device keep the others out."""
        ticket = object()
        with self._moved:
            self._queue.append(ticket)
            self._moved.wait_for(lambda: self._queue[0] is ticket)
        try:
            yield
        finally:
            with self._moved:
                self._queue.popleft()
                self._moved.notify_all()

    def join(self, member: object, line: Line, echo: bool) -> None:
        if self._port is None:
            try:
                self._port = line.open(self.path, 1.0, "serial_port")
            except PortError as error:
                raise DeviceError(str(error)) from error
            self._line, self._echo = line, echo
        elif (line, echo) != (self._line, self._echo):
            raise DeviceError(
                f"another device runs {self.path} at {self._line}; give all devices on one port the same "
                "`baud`, `parity`, `stop_bits` and `echo`"
            )
        self._members.add(member)

    def leave(self, member: object) -> None:
        self._members.discard(member)
        if not self._members:
            self._close()

    def exchange(self, request: bytes, timeout: float, deadline: float) -> bytes:
        """Send a frame, and return the first sound frame that answers it."""
        try:
            if self._port is None:
                raise OSError("it was unplugged")
            self._await_quiet(self._port, timeout)
            if time.monotonic() > deadline:
                raise TooLateError("it could not be sent in time")
            self._port.write(request)
            return self._await_reply(self._port, request, timeout)
        except OSError as error:
            self._close()
            raise DeviceError(f"{self.path} has failed ({error}); plug the adapter back in") from error

    def _await_quiet(self, port: Serial, timeout: float) -> None:
        """Whatever comes before a request is no reply to it."""
        until = time.monotonic() + timeout
        while serial_ports.receive(port, self._line.frame_gap):
            if time.monotonic() > until:
                raise DeviceError(f"{self.path} is never quiet; look for a second master, or for noise")

    def _await_reply(self, port: Serial, request: bytes, timeout: float) -> bytes:
        until = time.monotonic() + timeout + self._line.duration(len(request))
        data = b""
        skip = len(request) if self._echo else 0
        while len(data) < 16 * rtu.LONGEST_FRAME:
            # A long reply on a slow line takes time that the timeout is not meant to cover.
            left = until + self._line.duration(min(len(data), rtu.LONGEST_FRAME)) - time.monotonic()
            if not (chunk := serial_ports.receive(port, left)):
                break
            data += chunk
            if reply := _find_reply(data[skip:], request):
                return reply
        serial_ports.discard_unsent(port)
        if not self._echo and data.startswith(request):
            # It would pass for the confirmation of every single write, so it must never be overlooked.
            raise DeviceError(f"the adapter on {self.path} echoes what it sends; set echo = true")
        raise SilenceError("only garbled replies" if data[skip:] else f"no reply within {timeout:g} s")

    def _close(self) -> None:
        port, self._port = self._port, None
        if port:
            with suppress(OSError):
                serial_ports.discard_unsent(port)
            port.close()


def _find_reply(data: bytes, request: bytes) -> bytes:
    """Passes over noise, and over other frames with all that their data may mimic."""
    start = 0
    while start < len(data):
        frame = rtu.leading_reply(data[start : start + rtu.LONGEST_FRAME])
        if frame == request and request[1] in _READS:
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


_buses: WeakValueDictionary[str, Bus] = WeakValueDictionary()
_finding = threading.Lock()


def bus_on(path: str) -> Bus:
    """The same bus for every name of one port."""
    with _finding:
        bus = _buses.setdefault(os.path.realpath(path), Bus(path))
        if not os.path.exists(bus.path):  # noqa: PTH110 - `Path.exists` raises on a folder closed to us
            bus.path = path
        return bus
