"""Opening and locking a serial port, saying why that failed, and moving bytes through it."""

import errno
import os
import select
import termios
from dataclasses import dataclass
from typing import Literal

import serial

from gateway.errors import GatewayError

Parity = Literal["none", "even", "odd"]

READ_SLICE = 0.02  # seconds that one `Serial.read` may block

_PARITIES = {"none": serial.PARITY_NONE, "even": serial.PARITY_EVEN, "odd": serial.PARITY_ODD}
_ABSENT = (errno.ENOENT, errno.ENODEV, errno.ENXIO)


class PortError(GatewayError):
    """A serial port cannot be used.

    The text gives the cause and the fix. `key` is the config key that names the port.
    """

    def __init__(self, path: str, error: Exception, key: str, hardware: str = "adapter") -> None:
        code = error.errno if isinstance(error, OSError) else None
        self.absent = code in _ABSENT
        if self.absent:
            text = f"there is no serial port {path}; plug the {hardware} in, or correct `{key}`"
        elif code in (errno.EACCES, errno.EPERM):
            text = (
                f"no permission to open {path}; add the user to the dialout group (sudo usermod -aG dialout "
                "USER) and log in again, or give the service SupplementaryGroups=dialout"
            )
        elif code in (errno.EAGAIN, errno.EBUSY):
            text = f"{path} is in use by another device or program; stop that one, or correct `{key}`"
        elif isinstance(error, OSError):
            text = f"{path} does not open as a serial port ({error}); correct `{key}`"
        else:
            text = f"{path} refuses this speed or parity ({error}); change them (a pty has no parity)"
        super().__init__(text)


@dataclass(frozen=True, slots=True)
class Line:
    """How characters of eight bits travel."""

    baud: int
    parity: Parity = "none"
    stop_bits: int = 1

    def __str__(self) -> str:
        return f"{self.baud} 8{_PARITIES[self.parity]}{self.stop_bits}"

    def duration(self, characters: float) -> float:
        return characters * (9 + (self.parity != "none") + self.stop_bits) / self.baud

    @property
    def frame_gap(self) -> float:
        """The silence that Modbus RTU demands between frames."""
        return max(self.duration(3.5), 0.00175)

    def open(self, path: str, write_timeout: float, key: str, hardware: str = "adapter") -> serial.Serial:
        """The port, locked with `flock`. Raises `PortError`."""
        try:
            return serial.Serial(
                path,
                self.baud,
                parity=_PARITIES[self.parity],
                stopbits=self.stop_bits,
                timeout=READ_SLICE,
                write_timeout=write_timeout,
                exclusive=True,
            )
        except (OSError, ValueError, termios.error) as error:
            raise PortError(path, error, key, hardware) from error


def receive(port: serial.Serial, seconds: float) -> bytes:
    """What has arrived, as soon as anything has; empty after `seconds`. `OSError` if it is unplugged."""
    poller = select.poll()
    poller.register(port.fileno(), select.POLLIN)
    if not poller.poll(max(seconds, 0) * 1000):
        return b""
    if data := os.read(port.fileno(), 4096):
        return data
    raise OSError(errno.EIO, "it was unplugged")


def discard_unsent(port: serial.Serial) -> None:
    """Keep a stalled adapter from sending an old frame when it recovers."""
    try:
        port.reset_output_buffer()
    except termios.error as error:
        raise OSError(*error.args) from error
