"""The TCP connection under either framing."""

import select
import socket
import struct

from gateway.device import DeviceError


def connect(host: str, port: int, timeout: float, unit: str) -> socket.socket:
    """It does not block: the few bytes of a request always fit. `unit` is for the error's text."""
    try:
        connection = socket.create_connection((host, port), timeout)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise DeviceError(
            f"cannot connect to {unit} ({cause}); check that it is on, and `host` and `port`"
        ) from error
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    # Close by a reset. Otherwise the kernel goes on offering an unacknowledged write for minutes, and
    # delivers it when the cable is plugged back in.
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    connection.setblocking(False)
    return connection


def await_data(connection: socket.socket, seconds: float) -> None:
    """Return as soon as there is something to take, or after `seconds`."""
    if (descriptor := connection.fileno()) >= 0:
        poller = select.poll()
        poller.register(descriptor, select.POLLIN)
        poller.poll(max(seconds, 0) * 1000)


def take_data(connection: socket.socket) -> bytes:
    """What has arrived, which may be nothing. `OSError` if the other end has hung up."""
    try:
        data = connection.recv(4096)
    except BlockingIOError:
        return b""
    if not data:
        raise ConnectionResetError
    return data
