"""What carries RTU frames: a serial port, or a TCP connection to a converter that passes bytes through."""

import time
from contextlib import suppress
from typing import Protocol

from dmc_gateway_devices.modbus import sockets
from gateway.device import DeviceError
from gateway.protocols import serial_ports
from gateway.protocols.serial_ports import Line, PortError


class Wire(Protocol):
    """An open stream of bytes. Where it has failed, `send` and `receive` raise `OSError`."""

    name: str
    line: Line
    echo: bool  # it gives back what is sent

    def send(self, frame: bytes) -> None: ...

    def receive(self, seconds: float) -> bytes:
        """What has arrived, as soon as anything has; empty after `seconds`."""

    def close(self) -> None:
        """What has not gone out by now never will."""


class SerialWire:
    """A serial port of this machine."""

    def __init__(self, path: str, line: Line, *, echo: bool) -> None:
        self.name, self.line, self.echo = path, line, echo
        try:
            self._port = line.open(path, 1.0, "serial_port")
        except PortError as error:
            raise DeviceError(str(error)) from error

    def send(self, frame: bytes) -> None:
        self._port.write(frame)

    def receive(self, seconds: float) -> bytes:
        return serial_ports.receive(self._port, seconds)

    def discard_unsent(self) -> None:
        with suppress(OSError):
            serial_ports.discard_unsent(self._port)

    def close(self) -> None:
        self.discard_unsent()
        self._port.close()


class ConverterWire:
    """A connection to a serial converter."""

    line = Line(9600, "even")  # the converter has its own; this one only allows for the time that frames take

    def __init__(self, host: str, port: int, timeout: float, unit: str, *, echo: bool) -> None:
        self.name, self.echo = f"{host} port {port}", echo
        self._socket = sockets.connect(host, port, timeout, unit)

    def send(self, frame: bytes) -> None:
        self._socket.sendall(frame)

    def receive(self, seconds: float) -> bytes:
        until = time.monotonic() + seconds
        while not (data := sockets.take_data(self._socket)) and time.monotonic() < until:
            sockets.await_data(self._socket, until - time.monotonic())
        return data

    def close(self) -> None:
        self._socket.close()
