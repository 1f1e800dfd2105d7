"""How the tag table's types, samples and refusals are spelled in OPC UA."""

import re
import struct
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from typing import NamedTuple

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.status_codes import StatusCodes

from gateway.protocols.opcua.naming import status
from gateway.tags import Quality, Sample, Tag, TagType

VARIANT_TYPES = {
    TagType.FLOAT: ua.VariantType.Double,
    TagType.INT: ua.VariantType.Int32,
    TagType.BOOL: ua.VariantType.Boolean,
    TagType.ENUM: ua.VariantType.Int32,
    TagType.TEXT: ua.VariantType.String,
    TagType.ARRAY: ua.VariantType.Double,
}


QUALITIES = {
    Quality.GOOD: status(StatusCodes.Good),
    Quality.UNCERTAIN: status(StatusCodes.Uncertain),
    Quality.BAD: status(StatusCodes.Bad),
}
_MOST_DIMENSIONS = 16


class NodeSource(NamedTuple):
    """Where a node's value comes from."""

    tag: Tag
    convert: Callable[[Tag, Sample], ua.Variant]


def value_of(tag: Tag, sample: Sample) -> ua.Variant:
    if sample.value is None:
        return ua.Variant()
    value = list(sample.value) if isinstance(sample.value, tuple) else sample.value
    return ua.Variant(value, VARIANT_TYPES[tag.type])


def choice_of(tag: Tag, sample: Sample) -> ua.Variant:
    """The name of an enum's present value."""
    if not isinstance(sample.value, int):
        return ua.Variant()
    return ua.Variant(ua.LocalizedText(tag.choices[sample.value]), ua.VariantType.LocalizedText)


def data_value(variant: ua.Variant, sample: Sample, now: datetime) -> ua.DataValue:
    source_time = datetime.fromtimestamp(sample.time, UTC)
    return ua.DataValue(variant, QUALITIES[sample.quality], source_time, now)  # type: ignore[arg-type]


def index_bounds(index_range: str) -> list[tuple[int, int]] | None:
    """The first and the last index in each dimension of `2`, `2:5` or `2:5,0`. None if it is ill formed."""
    bounds = []
    for dimension in index_range.split(",", _MOST_DIMENSIONS - 1):
        match = re.fullmatch(r"([0-9]{1,10})(?::([0-9]{1,10}))?", dimension)
        if not match or (match[2] and int(match[2]) <= int(match[1])):
            return None
        bounds.append((int(match[1]), int(match[2] or match[1])))
    return bounds


def part_of(whole: ua.DataValue, index_range: str | None) -> ua.DataValue:
    """The elements `first` or `first:last` of an array or a text (Part 4, 7.27)."""
    if not index_range or whole.Value is None or whole.Value.Value is None:
        return whole
    if (bounds := index_bounds(index_range)) is None:
        return ua.DataValue(StatusCode=status(StatusCodes.BadIndexRangeInvalid))
    (first, last), elements = bounds[0], whole.Value.Value
    if len(bounds) > 1 or not isinstance(elements, list | str | bytes) or first >= len(elements):
        return ua.DataValue(StatusCode=status(StatusCodes.BadIndexRangeNoData))
    return replace(whole, Value=ua.Variant(elements[first : last + 1], whole.Value.VariantType))


def stamps_for(attribute: int, asked: ua.TimestampsToReturn) -> ua.TimestampsToReturn:
    """Only the attribute Value has a source time stamp."""
    if attribute == AttributeIds.Value:
        return asked
    by_server = asked in (ua.TimestampsToReturn.Server, ua.TimestampsToReturn.Both)
    return ua.TimestampsToReturn.Server if by_server else ua.TimestampsToReturn.Neither


def written_value(variant: ua.Variant | None) -> object:
    """What a client meant by `variant`. Whether the tag takes it is for the table to say."""
    if variant is None or variant.is_array:
        return None
    return _as_typed(variant.Value) if variant.VariantType == ua.VariantType.Float else variant.Value


def _as_typed(single: float) -> float:
    """The shortest decimal that rounds to a 32-bit float: 0.1 must not break a limit of 0.1."""
    if abs(single) < 1e38:  # beyond that, a rounded decimal may not fit 32 bits
        for digits in range(1, 9):
            decimal = float(f"{single:.{digits}g}")
            if struct.pack("f", decimal) == struct.pack("f", single):
                return decimal
    return single
