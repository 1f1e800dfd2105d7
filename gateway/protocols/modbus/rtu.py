"""Modbus RTU frames: a unit id, a PDU and a CRC.

The standard ends a frame by a silence of 3.5 characters, which USB adapters and schedulers both hide and
invent. So a frame's end is worked out from its function code, and confirmed by its CRC.
"""

SHORTEST_FRAME = 4
LONGEST_FRAME = 256

# By function: the frame's length without its counted data, and the position of the count if it has one.
_Layouts = dict[int, tuple[int, int | None]]
_ALIKE: _Layouts = {5: (8, None), 6: (8, None), 8: (8, None), 20: (5, 2), 21: (5, 2), 22: (10, None)}
_REQUESTS: _Layouts = {
    **_ALIKE,
    **dict.fromkeys((1, 2, 3, 4), (8, None)),
    **dict.fromkeys((7, 11, 12, 17), (4, None)),
    **dict.fromkeys((15, 16), (9, 6)),
    23: (13, 10),
    24: (6, None),
    43: (7, None),
}
_REPLIES: _Layouts = {
    **_ALIKE,
    **dict.fromkeys((1, 2, 3, 4, 12, 17, 23), (5, 2)),
    **dict.fromkeys((11, 15, 16), (8, None)),
    **dict.fromkeys((7, *range(0x81, 0x100)), (5, None)),
    24: (6, 3),
}


def _remainder(byte: int) -> int:
    for _ in range(8):
        byte = byte >> 1 ^ (0xA001 if byte & 1 else 0)
    return byte


_REMAINDERS = [_remainder(byte) for byte in range(256)]


def _crc(data: bytes) -> bytes:
    crc = 0xFFFF
    for byte in data:
        crc = crc >> 8 ^ _REMAINDERS[(crc ^ byte) & 0xFF]
    return crc.to_bytes(2, "little")


def frame(unit_id: int, pdu: bytes) -> bytes:
    body = bytes([unit_id]) + pdu
    return body + _crc(body)


def is_frame(data: bytes) -> bool:
    return SHORTEST_FRAME <= len(data) <= LONGEST_FRAME and _crc(data[:-2]) == data[-2:]


def leading_request(data: bytes) -> bytes:
    """The whole, sound request that `data` starts with; empty if there is none, or none yet."""
    return _leading(data, _REQUESTS)


def leading_reply(data: bytes) -> bytes:
    """Likewise for a reply."""
    return _leading(data, _REPLIES)


def _leading(data: bytes, layouts: _Layouts) -> bytes:
    if len(data) < SHORTEST_FRAME or data[1] not in layouts:
        return b""
    length, count_at = layouts[data[1]]
    if count_at is not None and count_at < len(data):
        length += data[count_at]
    return data[:length] if length <= len(data) and is_frame(data[:length]) else b""
