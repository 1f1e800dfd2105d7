"""The RTU slave: one serial port, served by a thread of its own."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import structlog
from serial import Serial

from gateway.errors import GatewayError
from gateway.protocols import serial_ports
from gateway.protocols.modbus import rtu
from gateway.protocols.serial_ports import Line, PortError
from gateway.servers.modbus.rtu_framer import EchoFilter, Framer
from gateway.servers.modbus.settings import RtuSettings
from gateway.servers.modbus.slave import Slave
from gateway.tags import Role, Writer

log = structlog.get_logger()

# In seconds.
_ADAPTER_DELAY = 0.05  # USB adapters hold bytes back, commonly for 16 ms
_ECHO_DELAY = 0.25
_REOPEN_DELAY = 0.25


@contextmanager
def serve_rtu(slave: Slave, settings: RtuSettings, role: Role) -> Iterator[None]:
    """Serve while entered. A missing port is waited for; one that cannot be had raises `GatewayError`."""
    server = _Server(slave, settings, role)
    thread = threading.Thread(target=server.run, args=(server.first_port(),), name="modbus rtu", daemon=True)
    thread.start()
    try:
        yield
    finally:
        server.stopping.set()
        thread.join(timeout=3)


class _Server:
    """Answers requests on one serial port, and opens it again when it is lost."""

    def __init__(self, slave: Slave, settings: RtuSettings, role: Role) -> None:
        self.stopping = threading.Event()
        self._slave = slave
        self._settings = settings
        self._line = Line(settings.baud, settings.parity, settings.stop_bits)
        self._writer = Writer("modbus-rtu", settings.serial_port, role)
        self._units = {unit_id: position + 1 for position, unit_id in enumerate(settings.unit_ids)}
        self._problem = ""

    def first_port(self) -> Serial | None:
        try:
            return self._open()
        except PortError as error:
            if not error.absent:
                raise GatewayError(f"modbus.rtu: {error}") from error
            self._report(str(error))
            return None

    def run(self, port: Serial | None) -> None:
        while True:
            try:
                with port or self._open() as opened:
                    self._serve(opened)
            except PortError as error:
                self._report(str(error))
            except Exception as error:
                self._report(f"{self._settings.serial_port} has failed ({error}); check the adapter")
            port = None
            if self.stopping.wait(_REOPEN_DELAY):
                return

    def _open(self) -> Serial:
        path = self._settings.serial_port
        port = self._line.open(path, 1.0, "serial_port")
        self._problem = ""
        log.info("serving modbus rtu", port=path, line=str(self._line), units=list(self._units))
        return port

    def _serve(self, port: Serial) -> None:
        framer, echo = Framer(self._units), EchoFilter(self._settings.echo)
        echo_until = -math.inf
        paused = True
        try:
            while not self.stopping.is_set():
                chunk = serial_ports.receive(port, self._line.frame_gap + _ADAPTER_DELAY)
                if chunk:
                    request = framer.feed(echo.strip(chunk, prompt=time.monotonic() < echo_until))
                else:
                    request = framer.pause() if framer.pending and not paused else None
                paused = not chunk
                if request and (reply := self._answer(port, request)):
                    echo.sent(request, reply)
                    echo_until = time.monotonic() + self._line.duration(len(reply)) + _ECHO_DELAY
        finally:
            with suppress(OSError):  # closing would wait for a stalled adapter to send it
                serial_ports.discard_unsent(port)

    def _answer(self, port: Serial, request: bytes) -> bytes:
        """Returns the frame that it sent, if any."""
        pdu = self._slave.answer(self._units[request[0]], request[1:-2], self._writer)
        time.sleep(self._line.frame_gap)
        if port.in_waiting > 1:  # one stray byte is common when a driver lets go of the line
            return b""  # the master has given up waiting, and a reply would garble its next frame
        reply = rtu.frame(request[0], pdu)
        port.write(reply)
        return reply

    def _report(self, problem: str) -> None:
        if problem != self._problem:
            log.warning("modbus rtu is not served", problem=problem)
        self._problem = problem
