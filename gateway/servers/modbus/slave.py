"""A request in, its reply out, against the tag table. How the bytes travel is the caller's business."""

import structlog

from gateway.servers.modbus import pdus
from gateway.servers.modbus.addresses import AddressMap
from gateway.servers.modbus.identity import Identity
from gateway.servers.modbus.layout import UNIT_ALIASES
from gateway.servers.modbus.pdus import Access, Fault, FaultError, Identify
from gateway.servers.modbus.unit import SlotRefusal, Unit, never
from gateway.tags import Refusal, TagTable, Writer, WriteRefusedError

log = structlog.get_logger()

_FAULTS = {
    Refusal.NOT_PERMITTED: Fault.ILLEGAL_FUNCTION,
    Refusal.UNKNOWN_TAG: Fault.ILLEGAL_ADDRESS,
    Refusal.READ_ONLY: Fault.ILLEGAL_ADDRESS,
    Refusal.WRONG_TYPE: Fault.ILLEGAL_VALUE,
    Refusal.OUT_OF_RANGE: Fault.ILLEGAL_VALUE,
    Refusal.NOT_STORED: Fault.DEVICE_FAILURE,
    Refusal.WRONG_STATE: Fault.ILLEGAL_VALUE,
}

_UNSOUND = {
    Fault.NO_SUCH_UNIT: (Refusal.UNKNOWN_TAG, "there is no such unit"),
    Fault.ILLEGAL_FUNCTION: (Refusal.NOT_PERMITTED, "that function is not served; use 5, 6, 15, 16 or 23"),
    Fault.ILLEGAL_ADDRESS: (Refusal.UNKNOWN_TAG, "it runs past the last address"),
    Fault.ILLEGAL_VALUE: (Refusal.WRONG_TYPE, "the request is malformed"),
}


class Slave:
    def __init__(self, table: TagTable, addresses: AddressMap, refusal: SlotRefusal = never) -> None:
        self._units = {unit_id: Unit(table, slots, refusal) for unit_id, slots in addresses.units.items()}
        self._units |= dict.fromkeys(UNIT_ALIASES, self._units[1])
        self._table = table
        self._identity = Identity()

    def answer(self, unit_id: int, pdu: bytes, writer: Writer) -> bytes:
        """The reply to `pdu`, which holds at least a function code. Every failure is a reply too."""
        try:
            return self._answer(unit_id, pdu, writer)
        except FaultError as error:
            return pdus.fault_reply(pdu, error.fault)
        except Exception:
            log.exception("modbus request failed", function=pdu[0], client=writer.address)
            return pdus.fault_reply(pdu, Fault.DEVICE_FAILURE)

    def _answer(self, unit_id: int, pdu: bytes, writer: Writer) -> bytes:
        request = self._parse(unit_id, pdu, writer)
        unit = self._units[unit_id]
        if isinstance(request, Identify):
            return pdus.identity_reply(request.read_code, self._identity.select(request))
        if request.values:
            _write(unit, request, writer)
        if not request.read_count:
            return pdus.write_reply(pdu)
        if request.coils:
            return pdus.coils_reply(pdu, unit.read_coils(request.read_address, request.read_count))
        return pdus.registers_reply(pdu, unit.read_registers(request.read_address, request.read_count))

    def _parse(self, unit_id: int, pdu: bytes, writer: Writer) -> Access | Identify:
        try:
            if unit_id not in self._units:
                raise FaultError(Fault.NO_SUCH_UNIT)
            return pdus.parse(pdu)
        except FaultError as error:
            if pdus.is_write(pdu):
                refused = WriteRefusedError(f"function {pdu[0]} to unit {unit_id}", *_UNSOUND[error.fault])
                self._table.note_refusal(refused, pdu.hex(), writer)
            raise


def _write(unit: Unit, request: Access, writer: Writer) -> None:
    try:
        if request.coils:
            unit.write_coils(request.write_address, [bool(value) for value in request.values], writer)
        else:
            unit.write_registers(request.write_address, request.values, writer)
    except WriteRefusedError as error:
        # No other address or value would help a client that may not write, so it hears only that.
        raise FaultError(_FAULTS[error.refusal if writer.role else Refusal.NOT_PERMITTED]) from error
