"""The master's requests, and the checks that a reply is the whole answer to the request it follows.

Not pymodbus's client, which repeats unanswered writes, accepts short replies and over RTU takes a late
reply for the next one.
"""

import struct
from collections.abc import Sequence
from typing import Literal, Protocol

from gateway.protocols.modbus.standard import ExceptionCode

Table = Literal["holding", "input", "coil", "discrete"]

BIT_TABLES = ("coil", "discrete")

_READ_FUNCTIONS: dict[Table, int] = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
_EXCEPTIONS = {code.value: code.name.lower().replace("_", " ") for code in ExceptionCode}
_FOR_NOW = (ExceptionCode.STILL_WORKING, ExceptionCode.BUSY)
_FROM_A_BRIDGE: dict[int, str] = {
    ExceptionCode.NO_PATH: "the bridge has no path to the unit",
    ExceptionCode.NO_SUCH_UNIT: "the unit does not answer its bridge",
}


class RequestError(Exception):
    """One request has failed. The text says how."""


class RefusedError(RequestError):
    """The unit answered with an exception."""

    def __init__(self, code: int) -> None:
        super().__init__(f"exception {code:02X}, {_EXCEPTIONS.get(code, 'not a standard one')}")
        self.code = code

    @property
    def did_nothing(self) -> bool:
        """The other two say that the unit has begun."""
        return self.code not in (ExceptionCode.DEVICE_FAILURE, ExceptionCode.STILL_WORKING)


class BusyError(RefusedError):
    """The unit has no time for it now, and may have later."""


class GarbledError(RequestError):
    """The unit answered, but not to the point."""


class SilenceError(RequestError):
    """No usable answer came, so nobody knows what the unit did."""


class HungUpError(SilenceError):
    """The other end closed the connection, as it would on a restart."""

    def __init__(self, cause: str = "it closed the connection") -> None:
        super().__init__(cause)


class BridgeError(SilenceError):
    """A bridge has answered in the unit's place."""


class TooLateError(RequestError):
    """The request could not go out in time, so it did not."""


class ModbusLink(Protocol):
    """Whatever takes a request to one unit."""

    sent_at: float  # monotonic, just before the last request went out

    def ask(self, request: bytes, deadline: float = ...) -> bytes:
        """Send a PDU, and return the PDU that answers it."""


def is_read(request: bytes) -> bool:
    return request[0] in _READ_FUNCTIONS.values()


def exception_in(reply: bytes, request: bytes) -> RequestError | None:
    """What the reply stands for, if it is an exception."""
    if len(reply) != 2 or reply[0] != request[0] | 0x80:
        return None
    code = reply[1]
    if code in _FROM_A_BRIDGE:
        return BridgeError(f"exception {code:02X}, {_FROM_A_BRIDGE[code]}")
    return BusyError(code) if code in _FOR_NOW else RefusedError(code)


def read(link: ModbusLink, table: Table, address: int, count: int) -> tuple[int, ...]:
    """Registers, or bits as 0 and 1."""
    request = struct.pack(">BHH", _READ_FUNCTIONS[table], address, count)
    reply = _unless_refused(request, link.ask(request))
    size = (count + 7) // 8 if table in BIT_TABLES else 2 * count
    if reply[:2] != bytes([request[0], size]) or len(reply) != 2 + size:
        raise GarbledError("the reply has the wrong length or function")
    if table in BIT_TABLES:
        return tuple(reply[2 + n // 8] >> n % 8 & 1 for n in range(count))
    return struct.unpack(f">{count}H", reply[2:])


def write(link: ModbusLink, request: bytes, deadline: float) -> None:
    reply = _unless_refused(request, link.ask(request, deadline))
    if reply != (request[:5] if request[0] in (15, 16) else request):
        raise GarbledError("the reply does not confirm what was sent")


def coil_request(address: int, on: bool, *, multiple: bool) -> bytes:
    if multiple:
        return struct.pack(">BHHBB", 15, address, 1, 1, on)
    return struct.pack(">BHH", 5, address, 0xFF00 * on)


def registers_request(address: int, words: Sequence[int], *, multiple: bool) -> bytes:
    if multiple or len(words) > 1:
        return struct.pack(f">BHHB{len(words)}H", 16, address, len(words), 2 * len(words), *words)
    return struct.pack(">BHH", 6, address, words[0])


def bit_request(address: int, bit: int, on: bool) -> bytes:
    """A masked write. Reading the register and writing it back could undo a change to another bit."""
    return struct.pack(">BHHH", 22, address, 0xFFFF ^ 1 << bit, on << bit)


def _unless_refused(request: bytes, reply: bytes) -> bytes:
    if error := exception_in(reply, request):
        raise error
    return reply
