"""A request in, its reply out, against the tag table. How the bytes travel is the caller's business."""

import structlog

from gateway.protocols.modbus.standard import UNIT_ALIASES, ExceptionCode
from gateway.servers.modbus import pdus
from gateway.servers.modbus.addresses import AddressMap
from gateway.servers.modbus.identity import DeviceIdentity
from gateway.servers.modbus.pdus import DataRequest, ExceptionReplyError, IdentifyRequest
from gateway.servers.modbus.unit import SlotRefusal, Unit, never
from gateway.tags import Refusal, TagTable, Writer, WriteRefusedError

log = structlog.get_logger()

_EXCEPTION_CODES = {
    Refusal.NOT_PERMITTED: ExceptionCode.ILLEGAL_FUNCTION,
    Refusal.UNKNOWN_TAG: ExceptionCode.ILLEGAL_ADDRESS,
    Refusal.READ_ONLY: ExceptionCode.ILLEGAL_ADDRESS,
    Refusal.WRONG_TYPE: ExceptionCode.ILLEGAL_VALUE,
    Refusal.OUT_OF_RANGE: ExceptionCode.ILLEGAL_VALUE,
    Refusal.NOT_STORED: ExceptionCode.DEVICE_FAILURE,
    Refusal.WRONG_STATE: ExceptionCode.ILLEGAL_VALUE,
}

_UNSOUND = {
    ExceptionCode.NO_SUCH_UNIT: (Refusal.UNKNOWN_TAG, "there is no such unit"),
    ExceptionCode.ILLEGAL_FUNCTION: (
        Refusal.NOT_PERMITTED,
        "that function is not served; use 5, 6, 15, 16 or 23",
    ),
    ExceptionCode.ILLEGAL_ADDRESS: (Refusal.UNKNOWN_TAG, "it runs past the last address"),
    ExceptionCode.ILLEGAL_VALUE: (Refusal.WRONG_TYPE, "the request is malformed"),
}


class Slave:
    """Answers Modbus requests from the tag table, for every unit."""

    def __init__(self, table: TagTable, addresses: AddressMap, refusal: SlotRefusal = never) -> None:
        self._units = {unit_id: Unit(table, slots, refusal) for unit_id, slots in addresses.units.items()}
        self._units |= dict.fromkeys(UNIT_ALIASES, self._units[1])
        self._table = table
        self._identity = DeviceIdentity()

    def answer(self, unit_id: int, pdu: bytes, writer: Writer) -> bytes:
        """The reply to `pdu`, which holds at least a function code. Every failure is a reply too."""
        try:
            return self._answer(unit_id, pdu, writer)
        except ExceptionReplyError as error:
            return pdus.exception_reply(pdu, error.code)
        except Exception:
            log.exception("modbus request failed", function=pdu[0], client=writer.address)
            return pdus.exception_reply(pdu, ExceptionCode.DEVICE_FAILURE)

    def _answer(self, unit_id: int, pdu: bytes, writer: Writer) -> bytes:
        request = self._parse(unit_id, pdu, writer)
        unit = self._units[unit_id]
        if isinstance(request, IdentifyRequest):
            return pdus.identity_reply(request.read_code, self._identity.select(request))
        if request.values:
            _write(unit, request, writer)
        if not request.read_count:
            return pdus.write_reply(pdu)
        if request.coils:
            return pdus.coils_reply(pdu, unit.read_coils(request.read_address, request.read_count))
        return pdus.registers_reply(pdu, unit.read_registers(request.read_address, request.read_count))

    def _parse(self, unit_id: int, pdu: bytes, writer: Writer) -> DataRequest | IdentifyRequest:
        try:
            if unit_id not in self._units:
                raise ExceptionReplyError(ExceptionCode.NO_SUCH_UNIT)
            return pdus.parse(pdu)
        except ExceptionReplyError as error:
            if pdus.is_write(pdu):
                refused = WriteRefusedError(f"function {pdu[0]} to unit {unit_id}", *_UNSOUND[error.code])
                self._table.note_refusal(refused, pdu.hex(), writer)
            raise


def _write(unit: Unit, request: DataRequest, writer: Writer) -> None:
    try:
        if request.coils:
            unit.write_coils(request.write_address, [bool(value) for value in request.values], writer)
        else:
            unit.write_registers(request.write_address, request.values, writer)
    except WriteRefusedError as error:
        # No other address or value would help a client that may not write, so it hears only that.
        raise ExceptionReplyError(
            _EXCEPTION_CODES[error.refusal if writer.role else Refusal.NOT_PERMITTED]
        ) from error
