"""Requests from bytes and replies to bytes, by pymodbus. No other module of the slave imports it.

Its decoder and message classes serve well. Its datastore does not: it is not told who writes, applies
the write of function 23 before it checks the read, echoes a read-back for functions 5 and 6, and answers
functions 20, 21 and 24 with made-up data. So requests are checked here and carried out by `Slave`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from pymodbus.exceptions import ModbusIOException
from pymodbus.pdu import DecodePDU, ExceptionResponse, ModbusPDU, ReadDeviceInformationRequest
from pymodbus.pdu.bit_message import ReadCoilsResponse
from pymodbus.pdu.mei_message import ReadDeviceInformationResponse
from pymodbus.pdu.register_message import ReadWriteMultipleRegistersRequest

from gateway.protocols.modbus.standard import LAST_ADDRESS, MOST_BITS_READ, MOST_REGISTERS_READ, ExceptionCode

_DECODER = DecodePDU(is_server=True)

_MOST_READ = dict.fromkeys((1, 2), MOST_BITS_READ) | dict.fromkeys((3, 4, 23), MOST_REGISTERS_READ)
_MOST_WRITTEN = {5: 1, 6: 1, 15: 1968, 16: 123, 23: 121}
_UNSERVED_WRITES = (21, 22)
_COIL_FUNCTIONS = (1, 2, 5, 15)
_IDENTIFY = b"\x2b\x0e"  # function 43 also carries other interfaces, told apart by the second byte


class ExceptionReplyError(Exception):
    """A request is to be answered with an exception code."""

    def __init__(self, code: ExceptionCode) -> None:
        super().__init__(code.name)
        self.code = code


@dataclass(frozen=True, slots=True)
class DataRequest:
    """A sound request to write, to read, or to do both in that order."""

    coils: bool
    write_address: int = 0
    values: Sequence[int] = ()
    read_address: int = 0
    read_count: int = 0


@dataclass(frozen=True, slots=True)
class IdentifyRequest:
    """A request of function 43, Read Device Identification."""

    read_code: int
    object_id: int


def parse(pdu: bytes) -> DataRequest | IdentifyRequest:
    """Raises `ExceptionReplyError` in the standard's order: for the function, then counts, then addresses."""
    return _parse(pdu) if is_write(pdu) else _parse_read(pdu)


@lru_cache(maxsize=1024)  # masters repeat a few for ever
def _parse_read(pdu: bytes) -> DataRequest | IdentifyRequest:
    return _parse(pdu)


def _parse(pdu: bytes) -> DataRequest | IdentifyRequest:
    if not (pdu[0] in _MOST_READ or pdu[0] in _MOST_WRITTEN or _IDENTIFY.startswith(pdu[:2])):
        raise ExceptionReplyError(ExceptionCode.ILLEGAL_FUNCTION)
    request = _decode(pdu)
    if isinstance(request, ReadDeviceInformationRequest):
        return IdentifyRequest(request.read_code, request.object_id)
    access = _access(request)
    if not _counts_agree(pdu, access):
        raise ExceptionReplyError(ExceptionCode.ILLEGAL_VALUE)
    end = max(access.read_address + access.read_count, access.write_address + len(access.values))
    if end > LAST_ADDRESS + 1:
        raise ExceptionReplyError(ExceptionCode.ILLEGAL_ADDRESS)
    return access


def is_write(pdu: bytes) -> bool:
    return pdu[0] in _MOST_WRITTEN or pdu[0] in _UNSERVED_WRITES


def _decode(pdu: bytes) -> ModbusPDU:
    try:
        request = _DECODER.decode(pdu)
    except ModbusIOException:
        raise ExceptionReplyError(ExceptionCode.ILLEGAL_VALUE) from None
    # The decoder overlooks surplus and missing data. An RTU frame is the PDU, a unit and two check bytes.
    if _DECODER.calculateRtuFrameSize(b"\x00" + pdu) != len(pdu) + 3:
        raise ExceptionReplyError(ExceptionCode.ILLEGAL_VALUE)
    return request


def _access(request: ModbusPDU) -> DataRequest:
    if isinstance(request, ReadWriteMultipleRegistersRequest):
        values = request.write_registers
        return DataRequest(False, request.write_address, values, request.read_address, request.read_count)
    coils = request.function_code in _COIL_FUNCTIONS
    if request.function_code in _MOST_READ:
        return DataRequest(coils, read_address=request.address, read_count=request.count)
    return DataRequest(coils, request.address, request.bits if coils else request.registers)


def _counts_agree(pdu: bytes, access: DataRequest) -> bool:
    function, written = pdu[0], len(access.values)
    if function in _MOST_READ and not 1 <= access.read_count <= _MOST_READ[function]:
        return False
    if function in _MOST_WRITTEN and not 1 <= written <= _MOST_WRITTEN[function]:
        return False
    if function == 5:
        return pdu[3:] in (b"\x00\x00", b"\xff\x00")  # the decoder takes anything but 0 for on
    if function in (15, 16, 23):
        size = (written + 7) // 8 if access.coils else 2 * written
        counts = pdu[7:10] if function == 23 else pdu[3:6]
        return counts == written.to_bytes(2) + size.to_bytes(1)
    return True


def coils_reply(request: bytes, bits: Sequence[bool]) -> bytes:
    return request[:1] + _DECODER.encode(ReadCoilsResponse(bits=bits))


def registers_reply(request: bytes, registers: bytes) -> bytes:
    return request[:1] + len(registers).to_bytes() + registers


def write_reply(request: bytes) -> bytes:
    """The function, the address, and the value or the count, just as they came."""
    return request[:5]


def identity_reply(read_code: int, objects: Mapping[int, str]) -> bytes:
    response = ReadDeviceInformationResponse(read_code, dict(objects))
    response.conformity = 0x82  # regular objects, by stream and one by one; the default claims extended too
    return _IDENTIFY[:1] + _DECODER.encode(response)


def exception_reply(request: bytes, code: ExceptionCode) -> bytes:
    response = ExceptionResponse(request[0], code)
    return bytes([response.function_code]) + _DECODER.encode(response)
