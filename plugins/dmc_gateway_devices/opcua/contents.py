"""A node's value at one instant, and the numbers that points select in it."""

from collections.abc import Mapping

from asyncua import ua
from asyncua.ua.uatypes import VariantType

from dmc_gateway_devices.opcua.binary import (
    ArrayPart,
    AttributeValue,
    BinaryCursor,
    ExtensionPart,
    MalformedValueError,
    NumberPart,
    OtherPart,
    Part,
    StructurePart,
)
from dmc_gateway_devices.opcua.data_types import DataTypes
from dmc_gateway_devices.opcua.failures import SelectionError, ServiceRefusedError, UndescribedError
from dmc_gateway_devices.opcua.layouts import open_extension
from dmc_gateway_devices.opcua.paths import Index, MemberPath, path_text, quoted
from dmc_gateway_devices.opcua.services import require_good
from gateway.safe_text import printable

_MEMBERS_SHOWN = 30


class NodeContent:
    """One answer for a node's value. It is taken apart once, however many points lie in it."""

    def __init__(self, node: ua.NodeId, answer: AttributeValue, types: DataTypes) -> None:
        self.node = node
        self.answer = answer
        self.whole = BinaryCursor(answer.variant).built_in(VariantType.Variant)
        self._types = types
        self._opened: dict[ExtensionPart, Part] = {}
        self._failures: dict[ua.NodeId, Exception] = {}  # by encoding, lest every point ask the server again

    def find(self, path: MemberPath) -> NumberPart:
        """Raises `PointError` unless the value is Good and the path ends at a number."""
        require_good(self.answer)
        part = self.whole
        for depth, step in enumerate(path):
            part, passed = self._open(part), path[:depth]
            part = _member(part, step, passed) if isinstance(step, str) else _element(part, step, passed)
        if isinstance(part, NumberPart):
            return part
        raise SelectionError(f"is no single number; {_advice(self._open(part), path)}")

    def number(self, part: NumberPart) -> float:
        return part.kind.unpack(self.answer.variant, part.offset)

    def changed(self, numbers: Mapping[NumberPart, float]) -> bytes:
        """The Variant with these numbers set, and every other byte as it came."""
        variant = bytearray(self.answer.variant)
        for part, number in numbers.items():
            variant[part.offset : part.offset + part.kind.size] = part.kind.pack(number)
        return bytes(variant)

    def _open(self, part: Part) -> Part:
        if not isinstance(part, ExtensionPart):
            return part
        if part.encoding in self._failures:
            raise self._failures[part.encoding]
        if part not in self._opened:
            try:
                layout = self._types.of_encoding(part.encoding, self.node, part.declared)
                self._opened[part] = open_extension(self.answer.variant, part, layout)
            except (MalformedValueError, RecursionError):
                raise UndescribedError("its bytes do not match the server's description of it") from None
            except (UndescribedError, ServiceRefusedError) as failure:
                self._failures[part.encoding] = failure
                raise
        return self._opened[part]


def _element(part: Part, index: Index, passed: MemberPath) -> Part:
    missing = f"has no element {path_text((*passed, index))}"
    if not isinstance(part, ArrayPart) or len(index) != len(part.dimensions):
        raise SelectionError(f"{missing}; {_advice(part, passed)}")
    position = 0
    for number, length in zip(index, part.dimensions, strict=True):
        if number >= length:
            raise SelectionError(f"{missing}; {_subject(passed)} is {_shape(part)}, and indexes count from 0")
        position = position * length + number
    return part.element(position)


def _member(part: Part, name: str, passed: MemberPath) -> Part:
    wanted = path_text((*passed, name))
    members = part.members if isinstance(part, StructurePart) else {}
    spelling = name if name in members else f'"{name}"'  # the quotes may be part of a Siemens name
    if spelling not in members:
        raise SelectionError(f"has no member {wanted}; {_advice(part, passed)}")
    if (member := members[spelling]) is None:
        raise SelectionError(
            f"has no {wanted} at present; it is optional or in a union, so have the server set it"
        )
    return member


def _advice(part: Part, path: MemberPath) -> str:
    """What the path has reached, and how to go on from there."""
    subject = _subject(path)
    if isinstance(part, ArrayPart):
        first = (0,) * len(part.dimensions)
        if path:
            return f"{subject} is {_shape(part)}, so add an index to `member`, such as {list(first)}"
        example = list(first) if len(first) > 1 else 0
        return f"it is {_shape(part)}, so choose an element, such as by `index` = {example}"
    if isinstance(part, StructurePart):
        names = [printable(quoted(name.strip('"'))[:80]) for name in part.members]
        shown = ", ".join(names[:_MEMBERS_SHOWN] + (["..."] if len(names) > _MEMBERS_SHOWN else []))
        return f"{subject} is a structure, so choose a `member` from {shown or 'another one'}"
    if isinstance(part, OtherPart):
        return (
            f"{subject} is {part.description}, so choose a numeric or Boolean {'member' if path else 'node'}"
        )
    return f"{subject} is a single number, so " + ("stop there" if path else "leave out `index` and `member`")


def _subject(path: MemberPath) -> str:
    return path_text(path) or "it"


def _shape(array: ArrayPart) -> str:
    lengths = " × ".join(map(str, array.dimensions[:8]))
    return f"a matrix of {lengths}" if len(array.dimensions) > 1 else f"an array of {lengths}"
