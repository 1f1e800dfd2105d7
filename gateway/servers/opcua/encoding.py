"""The binary encoding of samples as DataValues (Part 6, 5.2.2.17), and of the messages that carry them.

Making asyncua's objects for a value and then serializing them takes many times as long.
Every value is first encoded *in full*: a mask, the variant, the status and both time stamps. The last three
have fixed sizes, so a value that many clients share is cut or flagged for one of them without decoding it.
"""

import struct
import time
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
_SOURCE, _SERVER, _BOTH = (
    ua.TimestampsToReturn.Source,
    ua.TimestampsToReturn.Server,
    ua.TimestampsToReturn.Both,
)
_ARRAY = 0x80
_TAIL = struct.Struct("<Iqq")
_SCALARS = {TagType.FLOAT: "d", TagType.INT: "i", TagType.ENUM: "i", TagType.BOOL: "?"}
STATUS_CODES = {quality: status.value for quality, status in QUALITIES.items()}
_OVERFLOW = 0x0480  # the info type DataValue, and its overflow bit
_COUNT = struct.Struct("<i")
_READ_RESPONSE = nodeid_to_binary(standard_id(ObjectIds.ReadResponse_Encoding_DefaultBinary))
_DATA_CHANGE = standard_id(ObjectIds.DataChangeNotification_Encoding_DefaultBinary)
_PUBLISH_RESPONSE = nodeid_to_binary(standard_id(ObjectIds.PublishResponse_Encoding_DefaultBinary))
_REPUBLISH_RESPONSE = nodeid_to_binary(standard_id(ObjectIds.RepublishResponse_Encoding_DefaultBinary))
_EVENTS = standard_id(ObjectIds.EventNotificationList_Encoding_DefaultBinary)
_UNIX_EPOCH = 116_444_736_000_000_000


@lru_cache(maxsize=64)  # the samples of a scan share a few times
def ticks(unix_time: float) -> int:
    """Of 100 ns since 1601, for seconds since 1970, rounded to the microsecond as a `datetime` is."""
    seconds, fraction = divmod(unix_time, 1)
    return _UNIX_EPOCH + 10_000_000 * int(seconds) + 10 * round(1e6 * fraction)


def encoder(source: NodeSource) -> Encoder:
    tag, convert = source
    variant_type = VARIANT_TYPES[tag.type].value

    def anything(sample: Sample, now: int) -> bytes:
        tail = _TAIL.pack(STATUS_CODES[sample.quality], ticks(sample.time), now)
        return _PRESENT.to_bytes() + variant_to_binary(convert(tag, sample)) + tail

    def scalar(sample: Sample, now: int) -> bytes:
        value, quality, sampled = sample
        if value is None:
            return anything(sample, now)
        return pack(_PRESENT, variant_type, value, STATUS_CODES[quality], ticks(sampled), now)

    def array(sample: Sample, now: int) -> bytes:
        values: Any = sample.value
        if values is None:
            return anything(sample, now)
        head = struct.pack(f"<BBi{len(values)}d", _PRESENT, variant_type | _ARRAY, len(values), *values)
        return head + _TAIL.pack(STATUS_CODES[sample.quality], ticks(sample.time), now)

    if convert is not value_of or tag.type is TagType.TEXT:
        return anything
    if tag.type is TagType.ARRAY:
        return array
    pack = struct.Struct(f"<BB{_SCALARS[tag.type]}Iqq").pack
    return scalar


def in_full(value: ua.DataValue, now: int) -> bytes:
    """Any DataValue, encoded as an `Encoder` would. `now` stands in for a source time that it lacks."""
    sampled = ticks(value.SourceTimestamp.timestamp()) if value.SourceTimestamp else now
    tail = _TAIL.pack(value.StatusCode.value if value.StatusCode else 0, sampled, now)
    return _PRESENT.to_bytes() + variant_to_binary(value.Value or ua.Variant()) + tail


def with_stamps(encoded: bytes, stamps: ua.TimestampsToReturn) -> bytes:
    """A value that is encoded in full, with only the time stamps that were asked for."""
    if stamps is _BOTH:
        return encoded
    if stamps is _SOURCE:
        return b"\x07" + encoded[1:-8]
    if stamps is _SERVER:
        return b"\x0b" + encoded[1:-16] + encoded[-8:]
    return b"\x03" + encoded[1:-16]


def with_overflow(encoded: bytes) -> bytes:
    """A value that is encoded in full, with the bit that says that values next to it were lost."""
    code, sampled, served = _TAIL.unpack(encoded[-_TAIL.size :])
    return encoded[: -_TAIL.size] + _TAIL.pack(code | _OVERFLOW, sampled, served)


def read_response(request_handle: int, values: Sequence[bytes]) -> bytes:
    return _READ_RESPONSE + _header(request_handle) + _results(len(values), values)


def data_change_notification(count: int, handles_and_values: bytes) -> bytes:
    body = _results(count, [handles_and_values])
    return struct_to_binary(ua.ExtensionObject(_DATA_CHANGE, ua.ByteString(body)))


def event_notification(count: int, field_lists: bytes) -> bytes:
    body = _array(count, [field_lists])
    return struct_to_binary(ua.ExtensionObject(_EVENTS, ua.ByteString(body)))


def notification_message(sequence_number: int, notifications: Sequence[bytes]) -> bytes:
    """Without notifications it is a keep-alive."""
    head = struct.pack("<Iq", sequence_number, ticks(time.time()))
    return head + _array(len(notifications), notifications)


def publish_response(
    request_handle: int,
    subscription_id: int,
    *,
    available: Sequence[int],
    more: bool,
    message: bytes,
    acknowledged: Sequence[int],
) -> bytes:
    """`available` are the sequence numbers that can be had again, and `acknowledged` are status codes."""
    head = struct.pack(f"<Ii{len(available)}I?", subscription_id, len(available), *available, more)
    codes = struct.pack(f"<{len(acknowledged)}I", *acknowledged)
    return _PUBLISH_RESPONSE + _header(request_handle) + head + message + _results(len(acknowledged), [codes])


def republish_response(request_handle: int, message: bytes) -> bytes:
    return _REPUBLISH_RESPONSE + _header(request_handle) + message


def _header(request_handle: int) -> bytes:
    return struct_to_binary(ua.ResponseHeader(RequestHandle=ua.UInt32(request_handle)))


def _array(count: int, parts: Sequence[bytes]) -> bytes:
    return _COUNT.pack(count) + b"".join(parts)


def _results(count: int, parts: Sequence[bytes]) -> bytes:
    """An array of `count` elements, then an empty one of diagnostics."""
    return _array(count, parts) + _COUNT.pack(0)
