"""The binary encoding of samples as DataValues (Part 6, 5.2.2.17), and of the two messages that carry them.

Making asyncua's objects for a value and then serializing them takes many times as long.
"""

import struct
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

from asyncua import ua
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.ua_binary import nodeid_to_binary, struct_to_binary, variant_to_binary

from gateway.protocols.opcua.naming import standard_id
from gateway.servers.opcua.values import QUALITIES, VARIANT_TYPES, NodeSource, value_of
from gateway.tags import Sample, TagType

Encoder = Callable[[Sample, int], bytes]
"""Takes the server's time stamp too, in `ticks`."""

_PRESENT = 0x0F  # the value, the status and both time stamps
_ARRAY = 0x80
_TAIL = struct.Struct("<Iqq")
_SCALARS = {TagType.FLOAT: "d", TagType.INT: "i", TagType.ENUM: "i", TagType.BOOL: "?"}
_CODES = {quality: status.value for quality, status in QUALITIES.items()}
_COUNT = struct.Struct("<i")
_READ_RESPONSE = nodeid_to_binary(standard_id(ObjectIds.ReadResponse_Encoding_DefaultBinary))
_DATA_CHANGE = standard_id(ObjectIds.DataChangeNotification_Encoding_DefaultBinary)
_UNIX_EPOCH = 116_444_736_000_000_000


@lru_cache(maxsize=64)  # the samples of a scan share a few times
def ticks(time: float) -> int:
    """Of 100 ns since 1601, for seconds since 1970, rounded to the microsecond as a `datetime` is."""
    seconds, fraction = divmod(time, 1)
    return _UNIX_EPOCH + 10_000_000 * int(seconds) + 10 * round(1e6 * fraction)


def encoder(source: NodeSource) -> Encoder:
    tag, convert = source
    variant_type = VARIANT_TYPES[tag.type].value

    def anything(sample: Sample, now: int) -> bytes:
        tail = _TAIL.pack(_CODES[sample.quality], ticks(sample.time), now)
        return _PRESENT.to_bytes() + variant_to_binary(convert(tag, sample)) + tail

    def scalar(sample: Sample, now: int) -> bytes:
        value, quality, time = sample
        if value is None:
            return anything(sample, now)
        return pack(_PRESENT, variant_type, value, _CODES[quality], ticks(time), now)

    def array(sample: Sample, now: int) -> bytes:
        values: Any = sample.value
        if values is None:
            return anything(sample, now)
        head = struct.pack(f"<BBi{len(values)}d", _PRESENT, variant_type | _ARRAY, len(values), *values)
        return head + _TAIL.pack(_CODES[sample.quality], ticks(sample.time), now)

    if convert is not value_of or tag.type is TagType.TEXT:
        return anything
    if tag.type is TagType.ARRAY:
        return array
    pack = struct.Struct(f"<BB{_SCALARS[tag.type]}Iqq").pack
    return scalar


def read_response(request_handle: int, values: Sequence[bytes]) -> bytes:
    header = struct_to_binary(ua.ResponseHeader(RequestHandle=ua.UInt32(request_handle)))
    return _READ_RESPONSE + header + _results(len(values), values)


def data_change_notification(handles_and_values: Sequence[bytes]) -> ua.ExtensionObject:
    """From client handles and values in turn."""
    body = _results(len(handles_and_values) // 2, handles_and_values)
    return ua.ExtensionObject(_DATA_CHANGE, ua.ByteString(body))


def _results(count: int, parts: Sequence[bytes]) -> bytes:
    """An array of `count` elements, then an empty one of diagnostics."""
    return _COUNT.pack(count) + b"".join(parts) + _COUNT.pack(0)
