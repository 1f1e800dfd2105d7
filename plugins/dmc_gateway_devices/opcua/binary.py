"""Where the numbers lie in a value of OPC UA's binary encoding (part 6, section 5.2).

A value stays the bytes that the server sent. Setting a number changes its own bytes and no others, so all
else goes back exactly as it came. asyncua's decoder is avoided, because it looks structures up in a table
that the whole process shares, in which one server's type would stand for another's.
"""

import math
import struct
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import nodeid_from_binary
from asyncua.ua.uaerrors import UaError
from asyncua.ua.uatypes import VariantType

from dmc_gateway_devices.opcua.numbers import NUMBER_TYPES, NumberType

_TYPE_BITS, _HAS_DIMENSIONS, _IS_ARRAY = 0x3F, 0x40, 0x80  # in the first byte of a Variant
_NO_BODY, _BINARY_BODY = 0, 1
_MOST_DIMENSIONS = 32  # the product of many thousands would hold up every thread of the daemon
_SIZES = {VariantType.Null: 0, VariantType.DateTime: 8, VariantType.Guid: 16, VariantType.StatusCode: 4}
# Types that begin with a mask, and the part that each of its bits announces, in the order of the wire.
_MASKED = {
    VariantType.LocalizedText: {0x01: VariantType.String, 0x02: VariantType.String},
    VariantType.DiagnosticInfo: {
        **dict.fromkeys((0x01, 0x02, 0x08, 0x04), VariantType.Int32),
        0x10: VariantType.String,
        0x20: VariantType.StatusCode,
        0x40: VariantType.DiagnosticInfo,
    },
}


class MalformedValueError(Exception):
    """The bytes are not what their type describes."""


@dataclass(frozen=True, slots=True)
class NumberPart:
    """One number in a value: its type, and the byte at which it begins."""

    kind: NumberType
    offset: int


@dataclass(frozen=True, slots=True)
class ArrayPart:
    """An array or a matrix in a value. Its elements are counted with the last index running fastest."""

    dimensions: tuple[int, ...]
    element: Callable[[int], "Part"]

    @property
    def size(self) -> int:
        return math.prod(self.dimensions)


@dataclass(frozen=True, slots=True)
class StructurePart:
    """A structure in a value. A member is None if it is optional or of a union, and is left out."""

    members: Mapping[str, "Part | None"]


@dataclass(frozen=True, slots=True)
class ExtensionPart:
    """A structure that names its own encoding, and whose bytes have not been looked into."""

    encoding: ua.NodeId
    start: int
    end: int
    declared: ua.NodeId | None = None  # the DataType that it must have, or be a subtype of


@dataclass(frozen=True, slots=True)
class OtherPart:
    """Something in a value that holds no number for a point, such as a text."""

    description: str


Part = NumberPart | ArrayPart | StructurePart | ExtensionPart | OtherPart


@dataclass(frozen=True, slots=True)
class AttributeValue:
    """A server's answer for one attribute of one node."""

    status: ua.StatusCode = field(default_factory=ua.StatusCode)
    variant: bytes = b"\0"  # still encoded
    source_time: int | None = None


class BinaryCursor:
    """Walks through encoded bytes, and never past their end."""

    def __init__(self, data: bytes, start: int = 0, end: int | None = None) -> None:
        self.data = data
        self.offset = start
        self._end = len(data) if end is None else end

    @property
    def remaining(self) -> int:
        return self._end - self.offset

    def skip(self, size: int) -> int:
        """Returns where the skipped bytes begin."""
        if not 0 <= size <= self.remaining:
            raise MalformedValueError
        self.offset += size
        return self.offset - size

    def unsigned(self, size: int) -> int:
        return int.from_bytes(self.data[self.skip(size) : self.offset], "little")

    def length(self) -> int:
        """Of an array or a text. One that is null has none."""
        return max(0, int.from_bytes(self.data[self.skip(4) : self.offset], "little", signed=True))

    def status(self) -> ua.StatusCode:
        return ua.StatusCode(ua.UInt32(self.unsigned(4)))

    def dimensions(self) -> tuple[int, ...]:
        if (rank := self.length()) > _MOST_DIMENSIONS:
            raise MalformedValueError
        return tuple(self.length() for _ in range(rank))

    def built_in(self, type_id: int) -> Part:
        if kind := NUMBER_TYPES.get(type_id):
            return NumberPart(kind, self.skip(kind.size))
        # A type of a later standard is sent as a ByteString.
        if type_id == VariantType.ByteString or type_id > VariantType.DiagnosticInfo:
            return self.built_in_array(VariantType.Byte, (self.length(),))
        if type_id == VariantType.ExtensionObject:
            return self._extension()
        if type_id == VariantType.Variant:
            return self._variant()
        self._skip_other(VariantType(type_id))
        return OtherPart(
            "empty" if type_id == VariantType.Null else f"of the type {VariantType(type_id).name}"
        )

    def built_in_array(self, type_id: int, dimensions: tuple[int, ...]) -> ArrayPart:
        if type_id not in NUMBER_TYPES:
            return self.array(dimensions, lambda: self.built_in(type_id))
        kind = NUMBER_TYPES[type_id]
        start = self.skip(math.prod(dimensions) * kind.size)
        return ArrayPart(dimensions, lambda position: NumberPart(kind, start + position * kind.size))

    def array(self, dimensions: tuple[int, ...], next_element: Callable[[], Part]) -> ArrayPart:
        size = math.prod(dimensions)
        if size > len(self.data):  # elements without bytes would otherwise be made by the billion
            raise MalformedValueError
        return ArrayPart(dimensions, [next_element() for _ in range(size)].__getitem__)

    def data_value(self) -> AttributeValue:
        mask = self.unsigned(1)
        start = self.offset
        if mask & 0x01:
            self._variant()
        variant = self.data[start : self.offset] or b"\0"
        status = self.status() if mask & 0x02 else ua.StatusCode()
        source_time = self.unsigned(8) if mask & 0x04 else None
        self.skip(sum(size for bit, size in ((0x10, 2), (0x08, 8), (0x20, 2)) if mask & bit))  # other times
        return AttributeValue(status, variant, source_time)

    def _variant(self) -> Part:
        mask = self.unsigned(1)
        if not mask & _IS_ARRAY:
            return self.built_in(mask & _TYPE_BITS)
        flat = self.built_in_array(mask & _TYPE_BITS, (self.length(),))
        dimensions = self.dimensions() if mask & _HAS_DIMENSIONS else ()
        if not dimensions:
            return flat
        if math.prod(dimensions) != flat.size:
            return OtherPart("a matrix whose dimensions do not match its length")
        return ArrayPart(dimensions, flat.element)

    def _extension(self) -> Part:
        encoding, body = self._node_id(), self.unsigned(1)
        if body == _NO_BODY:
            return OtherPart("an empty structure")
        start = self.skip(self.length())
        if body != _BINARY_BODY:
            return OtherPart("a structure in XML")
        return ExtensionPart(encoding, start, self.offset)

    def _node_id(self) -> ua.NodeId:
        buffer = Buffer(self.data, self.offset, self.remaining)
        try:
            node_id = nodeid_from_binary(buffer)
        except (UaError, ValueError, TypeError, struct.error):
            raise MalformedValueError from None
        self.skip(buffer.cur_pos - self.offset)
        return node_id

    def _skip_other(self, kind: VariantType) -> None:
        if kind in _SIZES:
            self.skip(_SIZES[kind])
        elif kind in _MASKED:
            mask = self.unsigned(1)
            for bit, announced in _MASKED[kind].items():
                if mask & bit:
                    self.built_in(announced)
        elif kind in (VariantType.NodeId, VariantType.ExpandedNodeId):
            self._node_id()
        elif kind == VariantType.DataValue:
            self.data_value()
        else:  # a text, before which a QualifiedName has its namespace
            self.skip(2 if kind == VariantType.QualifiedName else 0)
            self.skip(self.length())


def scalar_variant(kind: NumberType, number: float) -> bytes:
    return bytes([VariantType[kind.name]]) + kind.pack(number)


def one_element_variant(whole: bytes, rank: int, element: bytes) -> bytes | None:
    """An array of the same kind as the Variant `whole`, with this one element. None unless it has numbers."""
    type_id, one = whole[0] & _TYPE_BITS, struct.pack("<i", 1)
    if whole[0] == VariantType.ByteString:
        return whole[:1] + one + element
    if type_id not in NUMBER_TYPES:
        return None
    if rank == 1:
        return bytes([type_id | _IS_ARRAY]) + one + element
    return whole[:1] + one + element + struct.pack("<i", rank) + one * rank
