"""Which serial port the board is on, and opening it."""

import os
from dataclasses import dataclass

import serial
from serial.tools.list_ports import comports
from serial.tools.list_ports_common import ListPortInfo
from serial.tools.list_ports_linux import SysFS

from gateway.device import DeviceError
from gateway.protocols.serial_ports import Line, PortError

ARDUINO_VENDORS = (0x2341, 0x2A03)
ARDUINO_PRODUCTS = (0x0001, 0x0043, 0x0243, 0x8036, 0x8037, 0x0010, 0x0042)  # Unos, Leonardo, Micro, Megas
CLONES = {(0x16D0, 0x0613), (0x1A86, 0x7523)}
KNOWN_IDS = CLONES | {(vendor, product) for vendor in ARDUINO_VENDORS for product in ARDUINO_PRODUCTS}


@dataclass(frozen=True, slots=True)
class Socket:
    """A serial port, and the board that is plugged into it."""

    path: str
    board: str  # what tells the board on it from others; empty if the port is not USB


class Locator:
    """Finds the configured board, and after `keep` only ever that one."""

    def __init__(self, port: str | None, serial_number: str | None) -> None:
        self._port = port
        self._serial_number = serial_number
        self._board = ""

    def find(self) -> Socket:
        return self._check(self._port) if self._port else self._search()

    def keep(self, socket: Socket) -> None:
        self._board = socket.board

    def _check(self, path: str) -> Socket:
        try:
            info = SysFS(os.path.realpath(path, strict=True))
        except OSError as error:
            raise DeviceError(str(PortError(path, error, "port", "board"))) from error
        if self._serial_number not in (None, info.serial_number):
            raise DeviceError(
                f"the board on {path} does not have serial_number {self._serial_number!r}; "
                "correct `serial_number`, or leave `port` out"
            )
        # The kernel hands out names such as ttyACM0 in the order of plugging in.
        if self._board not in ("", _identify(info)):
            raise DeviceError(
                f"{path} is no longer the board with {self._board}; plug that one back in, or restart "
                "the gateway to use another"
            )
        return Socket(path, _identify(info))

    def _search(self) -> Socket:
        known = [info for info in comports() if (info.vid, info.pid) in KNOWN_IDS]
        found = [
            Socket(info.device, _identify(info))
            for info in sorted(known, key=lambda info: info.device)
            if self._serial_number in (None, info.serial_number) and self._board in ("", _identify(info))
        ]
        if len(found) > 1:
            listing = ", ".join(f"{socket.path} ({socket.board})" for socket in found)
            raise DeviceError(f"several boards could be meant: {listing}; set `port` or `serial_number`")
        if not found:
            raise DeviceError(self._explain_absence())
        return found[0]

    def _explain_absence(self) -> str:
        if self._board:
            return f"the board with {self._board} is unplugged; plug it back in"
        if self._serial_number:
            return f"no Arduino on USB has serial_number {self._serial_number!r}; plug it in, or correct that"
        return "no Arduino was found on USB; plug the board in, or set `port`"


def _identify(info: ListPortInfo) -> str:
    if info.vid is None:
        return ""
    # Leonardos and most clones have no serial number: only the socket tells them apart.
    return f"serial number {info.serial_number}" if info.serial_number else f"USB location {info.location}"


def open_port(path: str, baud: int, timeout: float) -> serial.Serial:
    try:
        return Line(baud).open(path, timeout, "port", "board")
    except PortError as error:
        raise DeviceError(str(error)) from error
