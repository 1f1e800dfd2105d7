"""How a structure's members follow each other on the wire, whichever way the server has described it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from asyncua import ua
from asyncua.ua.uatypes import VariantType

from dmc_gateway_devices.opcua.binary import (
    BinaryCursor,
    ExtensionPart,
    MalformedValueError,
    NumberPart,
    Part,
    StructurePart,
)

T = TypeVar("T")

UNNAMED = ""  # the name of a field that is on the wire, and is no member


@dataclass(frozen=True, slots=True)
class MemberLayout:
    """One field of a structure."""

    name: str
    layout: Callable[[], "Layout"]  # found only when it is needed, because a type may contain itself
    rank: int = 0  # 1 for an array that begins with its length, more for a matrix with its dimensions
    length: str | int | None = None  # of another array: the earlier field that holds it, or the number
    switch: str | None = None  # the earlier field that says whether this one is there
    is_present: Callable[[int], bool] = bool  # from the value of `switch`


@dataclass(frozen=True, slots=True)
class StructureLayout:
    """The fields of a structure, in the order of the wire."""

    members: tuple[MemberLayout, ...]


@dataclass(frozen=True, slots=True)
class BitsLayout:
    """A field of a few bits, such as says whether an optional member is there."""

    width: int


@dataclass(frozen=True, slots=True)
class SubtypedLayout:
    """A structure that comes as an ExtensionObject, because it may be of any subtype of this DataType."""

    declared: ua.NodeId


Layout = VariantType | StructureLayout | BitsLayout | SubtypedLayout


def with_inherited(inherited: Sequence[T], own: Sequence[T], name: Callable[[T], object]) -> list[T]:
    """A subtype's description should repeat the fields that it inherits, but not every server's does."""
    repeated = set(map(name, own))
    return [field for field in inherited if name(field) not in repeated] + list(own)


def open_extension(data: bytes, extension: ExtensionPart, layout: Layout) -> Part:
    """A layout that does not end exactly where the bytes do is not theirs, so no member of it is believed."""
    cursor = BinaryCursor(data, extension.start, extension.end)
    part = _single(cursor, layout)
    if cursor.remaining:
        raise MalformedValueError
    return part


def _single(cursor: BinaryCursor, layout: Layout) -> Part:
    if isinstance(layout, StructureLayout):
        return _structure(cursor, layout)
    if isinstance(layout, SubtypedLayout):
        part = cursor.built_in(VariantType.ExtensionObject)
        return replace(part, declared=layout.declared) if isinstance(part, ExtensionPart) else part
    if isinstance(layout, BitsLayout):
        raise MalformedValueError
    return cursor.built_in(layout)


def _structure(cursor: BinaryCursor, layout: StructureLayout) -> StructurePart:
    # Lengths and switches are kept from the members: to write one would change what the other bytes mean.
    framing = {key for member in layout.members for key in (member.length, member.switch)} | {UNNAMED}
    frame: dict[str, int] = {}
    members: dict[str, Part | None] = {}
    bits, bit_count = 0, 0  # left over from the last byte
    for member in layout.members:
        if member.switch is not None and not member.is_present(frame.get(member.switch, 0)):
            members[member.name] = None
        elif isinstance(own := member.layout(), BitsLayout):
            while bit_count < own.width:
                bits, bit_count = bits | cursor.unsigned(1) << bit_count, bit_count + 8
            frame[member.name] = bits & (1 << own.width) - 1
            bits, bit_count = bits >> own.width, bit_count - own.width
        else:
            bits, bit_count = 0, 0
            members[member.name] = part = _member(cursor, own, _dimensions(cursor, member, frame))
            if member.name in framing:
                frame[member.name] = _whole_number(cursor.data, part)
    return StructurePart({name: part for name, part in members.items() if name not in framing})


def _dimensions(cursor: BinaryCursor, member: MemberLayout, frame: dict[str, int]) -> tuple[int, ...]:
    """None at all for a scalar."""
    if member.rank > 1:
        return cursor.dimensions() or (0,)
    if member.rank == 1:
        return (cursor.length(),)
    length = frame.get(member.length) if isinstance(member.length, str) else member.length
    return () if length is None else (max(0, length),)


def _member(cursor: BinaryCursor, layout: Layout, dimensions: tuple[int, ...]) -> Part:
    if not dimensions:
        return _single(cursor, layout)
    if isinstance(layout, VariantType):
        return cursor.built_in_array(layout, dimensions)
    return cursor.array(dimensions, lambda: _single(cursor, layout))


def _whole_number(data: bytes, part: Part) -> int:
    if not (isinstance(part, NumberPart) and part.kind.whole):
        raise MalformedValueError
    return int(part.kind.unpack(data, part.offset))
