"""The numbers of the Modbus standard: its limits, its exception codes and the header of Modbus TCP."""

import struct
from enum import IntEnum

LAST_UNIT = 247  # on a serial line, counting from 1
UNIT_ALIASES = (0, 255)  # over TCP they stand for "the device itself"
LAST_ADDRESS = 65535

LONGEST_PDU = 253  # bytes
MOST_REGISTERS_READ = 125  # by one request
MOST_BITS_READ = 2000

MBAP_HEADER = struct.Struct(">HHHB")  # transaction, protocol, length of the unit and the PDU, unit


class ExceptionCode(IntEnum):
    """Why a unit refuses a request."""

    ILLEGAL_FUNCTION = 0x01
    ILLEGAL_ADDRESS = 0x02
    ILLEGAL_VALUE = 0x03
    DEVICE_FAILURE = 0x04
    STILL_WORKING = 0x05
    BUSY = 0x06
    NO_PATH = 0x0A  # from a bridge, like the next
    NO_SUCH_UNIT = 0x0B


def tcp_frame(transaction: int, unit_id: int, pdu: bytes) -> bytes:
    return MBAP_HEADER.pack(transaction, 0, len(pdu) + 1, unit_id) + pdu
