"""Which events a subscriber is told of, and which of their fields (Part 4, 7.7 and 7.22.3)."""

import math
import operator
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.uaprotocol_auto import ElementOperand, EventFilter, LiteralOperand, SimpleAttributeOperand

from gateway.protocols.opcua.naming import status
from gateway.servers.opcua import limits
from gateway.servers.opcua.events import Notice
from gateway.servers.opcua.subscriptions.filters import is_absent, refuse_filter
from gateway.servers.opcua.values import index_bounds

Operator = ua.FilterOperator

_COMPARISONS = {
    Operator.Equals: operator.eq,
    Operator.GreaterThan: operator.gt,
    Operator.LessThan: operator.lt,
    Operator.GreaterThanOrEqual: operator.ge,
    Operator.LessThanOrEqual: operator.le,
}
# The operators that are offered, with the least and the most operands of each.
_OPERANDS: dict[Operator, tuple[int, float]] = {
    **dict.fromkeys([Operator.IsNull, Operator.Not, Operator.OfType], (1, 1)),
    **dict.fromkeys([*_COMPARISONS, Operator.And, Operator.Or], (2, 2)),
    Operator.Between: (3, 3),
    Operator.InList: (2, math.inf),
}
_ATTRIBUTES = frozenset(AttributeIds)


def check_event_filter(
    asked: object, is_event_type: Callable[[ua.NodeId], bool]
) -> tuple[int, ua.EventFilterResult | None]:
    """The status of the item, and the verdict on each clause if any is at fault. May raise `ServiceError`.

    A faulty field is always null. The item is refused if all its fields are, or if its where clause is.
    """
    if is_absent(asked):
        raise ServiceError(StatusCodes.BadEventFilterInvalid)
    if not isinstance(asked, EventFilter):
        refuse_filter(asked)
    elements = asked.WhereClause.Elements
    terms = len(asked.SelectClauses) + sum(1 + len(element.FilterOperands or ()) for element in elements)
    if not asked.SelectClauses or terms > limits.MAX_EVENT_FILTER_TERMS:
        raise ServiceError(StatusCodes.BadEventFilterInvalid)
    fields = [status(_field_status(clause, is_event_type)) for clause in asked.SelectClauses]
    where = [_element_result(elements, index, is_event_type) for index in range(len(elements))]
    faults = {result.StatusCode.value for result in where} - {StatusCodes.Good}
    if not faults and all(code.is_good() for code in fields):
        return StatusCodes.Good, None
    verdict = ua.EventFilterResult(fields, WhereClauseResult=ua.ContentFilterResult(where))
    if StatusCodes.BadFilterOperatorUnsupported in faults:
        return StatusCodes.BadMonitoredItemFilterUnsupported, verdict
    usable = not faults and any(code.is_good() for code in fields)
    return StatusCodes.Good if usable else StatusCodes.BadEventFilterInvalid, verdict


def _field_status(field: SimpleAttributeOperand, is_event_type: Callable[[ua.NodeId], bool]) -> int:
    """A field that no event has is no fault: HMIs ask every server for those of alarms."""
    if not (field.TypeDefinitionId.is_null() or is_event_type(field.TypeDefinitionId)):
        return StatusCodes.BadTypeDefinitionInvalid
    if field.AttributeId not in _ATTRIBUTES:
        return StatusCodes.BadAttributeIdInvalid
    if field.IndexRange and index_bounds(field.IndexRange) is None:
        return StatusCodes.BadIndexRangeInvalid
    return StatusCodes.Good


def _element_result(
    elements: Sequence[ua.ContentFilterElement], index: int, is_event_type: Callable[[ua.NodeId], bool]
) -> ua.ContentFilterElementResult:
    kind, operands = elements[index].FilterOperator, elements[index].FilterOperands or []

    def operand_status(operand: object) -> int:
        if kind is Operator.OfType:
            named = isinstance(operand, LiteralOperand) and isinstance(operand.Value.Value, ua.NodeId)
            return StatusCodes.Good if named else StatusCodes.BadFilterOperandInvalid
        if isinstance(operand, ElementOperand):  # only a later one, which rules out circles
            later = index < operand.Index < len(elements)
            return StatusCodes.Good if later else StatusCodes.BadFilterElementInvalid
        if isinstance(operand, SimpleAttributeOperand):
            return _field_status(operand, is_event_type)
        return (
            StatusCodes.Good if isinstance(operand, LiteralOperand) else StatusCodes.BadFilterOperandInvalid
        )

    if kind not in _OPERANDS:
        return ua.ContentFilterElementResult(status(StatusCodes.BadFilterOperatorUnsupported))
    if not _OPERANDS[kind][0] <= len(operands) <= _OPERANDS[kind][1]:
        return ua.ContentFilterElementResult(status(StatusCodes.BadFilterOperandCountMismatch))
    codes = [status(operand_status(operand)) for operand in operands]
    if all(code.is_good() for code in codes):
        return ua.ContentFilterElementResult()
    return ua.ContentFilterElementResult(status(StatusCodes.BadFilterOperandInvalid), codes)


def passes(checked: EventFilter, notice: Notice) -> bool:
    """Whether the event meets the where clause. An element is true, false or null, and null does not pass."""
    elements = checked.WhereClause.Elements
    results: dict[int, bool | None] = {}

    def value(operand: Any) -> Any:
        if isinstance(operand, ElementOperand):
            return results[operand.Index]
        found = (operand.Value if isinstance(operand, LiteralOperand) else notice.field(operand)).Value
        return found.Text if isinstance(found, ua.LocalizedText) else found

    for index, element in reversed(list(enumerate(elements))):
        results[index] = _apply(element.FilterOperator, [*map(value, element.FilterOperands)], notice)
    return not elements or results[0] is True


def _apply(kind: Operator, values: list[Any], notice: Notice) -> bool | None:
    first = values[0]
    if kind is Operator.OfType:
        return first in notice.types
    if kind is Operator.IsNull:
        return first is None
    if kind is Operator.Not:
        return None if first is None else not first
    if kind in (Operator.And, Operator.Or):
        decisive = kind is Operator.Or
        if any(value is not None and bool(value) is decisive for value in values):
            return decisive
        return None if any(value is None for value in values) else not decisive
    if first is None:
        return None
    if kind is Operator.InList:
        return any(_compare(operator.eq, first, other) for other in values[1:])
    if kind is Operator.Between:
        return _compare(operator.ge, first, values[1]) and _compare(operator.le, first, values[2])
    return _compare(_COMPARISONS[kind], first, values[1])


def _compare(relation: Callable[[Any, Any], Any], left: Any, right: Any) -> bool | None:
    """A text is read as a number beside a number. Values that cannot be compared give false."""
    if right is None:
        return None
    with suppress(TypeError, ValueError, AttributeError):
        if isinstance(left, int | float) != isinstance(right, int | float):
            left, right = float(left), float(right)
        return bool(relation(left, right))
    return False
