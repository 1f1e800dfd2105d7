"""Modbus TCP, one request at a time."""

import math
import socket
import struct
import time

from dmc_gateway_devices.modbus.pdus import HungUpError, SilenceError, TooLateError
from gateway.device import DeviceError
from gateway.protocols.modbus.standard import LONGEST_PDU, MBAP_HEADER, UNIT_ALIASES, tcp_frame


class TcpLink:
    """The way to one unit over Modbus TCP.

    A connection on which anything went wrong is never used again, so no reply can be a late one.
    """

    def __init__(self, host: str, port: int, unit_id: int, timeout: float) -> None:
        self._where = (host, port)
        self._unit_id = unit_id
        self._timeout = timeout
        self._transaction = 0
        self._socket: socket.socket | None = None

    def __str__(self) -> str:
        return f"unit {self._unit_id} at {self._where[0]} port {self._where[1]}"

    def open(self) -> None:
        self._connected()

    def close(self) -> None:
        if self._socket:
            self._socket.close()
            self._socket = None

    def ask(self, request: bytes, deadline: float = math.inf) -> bytes:
        connection = self._connected()
        if time.monotonic() > deadline:
            raise TooLateError("it could not be sent in time")
        try:
            return self._exchange(connection, request)
        except SilenceError:
            self.close()
            raise
        except OSError as error:
            self.close()
            if isinstance(error, TimeoutError):
                raise SilenceError(f"no reply within {self._timeout:g} s") from error
            raise HungUpError("it closed the connection") from error

    def _connected(self) -> socket.socket:
        if self._socket is None:
            try:
                self._socket = socket.create_connection(self._where, self._timeout)
            except (OSError, ValueError) as error:
                cause = getattr(error, "strerror", None) or error
                raise DeviceError(
                    f"cannot connect to {self} ({cause}); check that it is on, and `host` and `port`"
                ) from error
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            # Close by a reset. Otherwise the kernel goes on offering an unacknowledged write for minutes,
            # and delivers it when the cable is plugged back in.
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        return self._socket

    def _exchange(self, connection: socket.socket, request: bytes) -> bytes:
        self._transaction = (self._transaction + 1) & 0xFFFF
        until = time.monotonic() + self._timeout
        connection.settimeout(self._timeout)
        connection.sendall(tcp_frame(self._transaction, self._unit_id, request))
        transaction, protocol, length, unit_id = MBAP_HEADER.unpack(
            _take(connection, MBAP_HEADER.size, until)
        )
        # 0 and 255 stand for "the device itself", which some devices answer under their own number.
        same_unit = unit_id == self._unit_id or self._unit_id in UNIT_ALIASES
        if (transaction, protocol) != (self._transaction, 0) or not same_unit:
            raise SilenceError("what came is no Modbus TCP reply to the request")
        if not 1 <= length - 1 <= LONGEST_PDU:
            raise SilenceError("the reply claims an impossible length")
        return _take(connection, length - 1, until)


def _take(connection: socket.socket, count: int, until: float) -> bytes:
    data = b""
    while len(data) < count:
        connection.settimeout(max(until - time.monotonic(), 1e-6))
        if not (chunk := connection.recv(count - len(data))):
            raise ConnectionResetError
        data += chunk
    return data
