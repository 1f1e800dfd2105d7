"""Writing single elements of an array by an IndexRange, where the server has shown that it heeds one.

A server that ignores the range takes the one element for the whole array, and answers Good. No attribute
tells that, and many that heed a range in a read ignore it in a write. So before the first write of a
connection there is a trial that cannot shorten the array: all of it, with the move made, is written to a
range past its end. A server that heeds ranges refuses that and changes nothing.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds

from dmc_gateway_devices.opcua.binary import ArrayPart, AttributeValue, NumberPart, one_element_variant
from dmc_gateway_devices.opcua.contents import NodeContent
from dmc_gateway_devices.opcua.directory import Directory, NodeName
from dmc_gateway_devices.opcua.failures import TRANSIENT, PointError, ServiceRefusedError
from dmc_gateway_devices.opcua.paths import MemberPath
from dmc_gateway_devices.opcua.services import Services, WriteItem, good_value, is_good, require_good

USE_WHOLE_ARRAY = "name the element's own node, or set read_modify_write = true in place of write_by_range"
_IGNORED = f"cannot be written alone, because the server ignores an IndexRange in a write; {USE_WHOLE_ARRAY}"
_UNSUPPORTED = f"cannot be written alone, because the server has no IndexRange for it; {USE_WHOLE_ARRAY}"
# The type that is sent is the server's own, so a mismatch can only be one of shape.
_RANGE_REFUSED = ("BadIndexRange", "BadTypeMismatch")


@dataclass(frozen=True, slots=True)
class NumberChange:
    """A new number for one part of a node's value."""

    path: MemberPath
    part: NumberPart
    number: float


class IndexRangeWriter:
    """Writes elements of arrays, and leaves the others to whoever else writes them."""

    def __init__(self, services: Services, directory: Directory, ignoring: set[NodeName]) -> None:
        """`ignoring` has the arrays whose ranges the server was seen to ignore, in any connection."""
        self._services = services
        self._directory = directory
        self._ignoring = ignoring
        self._read_by_range: set[NodeName] = set()
        self._passed_trial: set[NodeName] = set()

    def require_support(self, array: NodeContent) -> None:
        """Raise `PointError` if it can be told without a write that the elements cannot be written alone."""
        name, rank = self._directory.lasting_name(array.node), len(_dimensions(array))
        if name in self._ignoring:
            raise PointError(_IGNORED)
        if _size(array) == 1 or name in self._read_by_range:
            return
        access = good_value(self._ask(array.node, AttributeIds.AccessLevelEx))
        only_whole = isinstance(access, int) and access & ua.AccessLevelExType.WriteFullArrayOnly
        if only_whole or one_element_variant(array.answer.variant, rank, b"") is None:
            raise PointError(_UNSUPPORTED)
        answer = self._ask(array.node, AttributeIds.Value, _index_range([0] * rank))
        first = NodeContent(array.node, answer, self._directory.types)
        if first.answer.status.name in TRANSIENT:
            require_good(first.answer)
        if not is_good(first.answer.status) or _size(first) != 1:
            raise PointError(_UNSUPPORTED)
        self._read_by_range.add(name)

    def write(
        self, array: NodeContent, changes: Sequence[NumberChange], deadline: float
    ) -> list[ua.StatusCode]:
        """`array` has just been read. Returns a status for each change that was sent."""
        self.require_support(array)
        moved = array.changed({change.part: change.number for change in changes})
        if _size(array) == 1:
            return self._services.write([WriteItem(array.node, moved)], deadline) * len(changes)
        if self._directory.lasting_name(array.node) not in self._passed_trial:
            # A trial would show nothing, and the array is as it should be.
            if all(array.number(change.part) == change.number for change in changes):
                return [ua.StatusCode()] * len(changes)
            answer = self._services.write([WriteItem(array.node, moved, _past_the_end(array))], deadline)
            if not answer or not self._passes_trial(array, changes, answer[0]):
                return answer * len(changes)
        statuses = self._services.write([_item(array, change) for change in changes], deadline)
        with suppress(ServiceRefusedError):  # the write has gone out, whatever becomes of this read
            after = self._directory.content(array.node)
            if is_good(after.answer.status) and _size(after) == 1:
                raise self._undo(array)
        return statuses

    def _ask(self, node: ua.NodeId, attribute: int, index_range: str | None = None) -> AttributeValue:
        """A server may refuse the whole request for what it lacks. That must cost no other point."""
        try:
            return self._services.read([node], attribute, index_range)[0]
        except ServiceRefusedError as refusal:
            if refusal.transient:
                raise
            return AttributeValue(refusal.status)

    def _passes_trial(
        self, array: NodeContent, changes: Sequence[NumberChange], status: ua.StatusCode
    ) -> bool:
        """False if the refusal was for another reason than the range, and so shows nothing."""
        if is_good(status):
            raise self._undo(array)
        # The status alone is no proof: node-opcua hands the value to the application before it checks.
        after = self._directory.content(array.node)
        for change in changes:
            old, new = array.number(change.part), after.number(after.find(change.path))
            # The PLC may have rounded or clamped it. The first test is for an element that was NaN.
            if old != new == change.number or abs(new - change.number) < abs(old - change.number):
                raise self._undo(array)
        if not status.name.startswith(_RANGE_REFUSED):
            return False
        self._passed_trial.add(self._directory.lasting_name(array.node))
        return True

    def _undo(self, array: NodeContent) -> PointError:
        """Take the move back too, because no safe value could follow it."""
        self._ignoring.add(self._directory.lasting_name(array.node))
        (status,) = self._services.write([WriteItem(array.node, array.answer.variant)], math.inf)
        if is_good(status):
            return PointError(_IGNORED)
        return PointError(f"{_IGNORED}. Check the array: putting it back was refused with {status.name}")


def _dimensions(content: NodeContent) -> tuple[int, ...]:
    return content.whole.dimensions if isinstance(content.whole, ArrayPart) else ()


def _size(content: NodeContent) -> int:
    return math.prod(_dimensions(content))


def _index_range(bounds: Sequence[object]) -> str:
    return ",".join(map(str, bounds))


def _past_the_end(array: NodeContent) -> str:
    """A range of the array's own shape, in which none of its elements lies."""
    return _index_range([f"{length}:{2 * length - 1}" if length > 1 else 1 for length in _dimensions(array)])


def _item(array: NodeContent, change: NumberChange) -> WriteItem:
    (index,) = change.path
    variant = one_element_variant(array.answer.variant, len(index), change.part.kind.pack(change.number))
    if variant is None:
        raise PointError(_UNSUPPORTED)
    return WriteItem(array.node, variant, _index_range(index))
