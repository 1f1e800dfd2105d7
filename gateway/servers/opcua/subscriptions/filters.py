"""Which changes a subscriber is told of (Part 4, 7.22.2)."""

import math

from asyncua import ua

# What requests decode to; `ua.DataChangeFilter` is a subclass of it.
from asyncua.ua.uaprotocol_auto import DataChangeFilter

_EVERY_CHANGE = DataChangeFilter(Trigger=ua.DataChangeTrigger.StatusValue)


def wants_every_change(wish: object) -> bool:
    """Whether the filter `wish` is as good as none."""
    return not isinstance(wish, DataChangeFilter) or (
        wish.Trigger == ua.DataChangeTrigger.StatusValue and wish.DeadbandType == ua.DeadbandType.None_
    )


def is_news(
    reported: ua.DataValue | None, new: ua.DataValue, wish: object, span: tuple[float, float] | None
) -> bool:
    """Whether `new` passes the filter `wish`. A deadband in percent is of `span`, the tag's range.

    The deadband lies around the value last *reported*. Around the last sample, as in asyncua, it would
    hide a slow ramp for ever.
    """
    wish = wish if isinstance(wish, DataChangeFilter) else _EVERY_CHANGE
    if reported is None or reported.StatusCode != new.StatusCode:
        return True
    if wish.Trigger == ua.DataChangeTrigger.Status:
        return False
    deadband = _deadband(wish, span)
    if deadband and reported.Value and new.Value:
        return _differ(reported.Value.Value, new.Value.Value, deadband)
    by_time = wish.Trigger == ua.DataChangeTrigger.StatusValueTimestamp
    return reported.Value != new.Value or (by_time and reported.SourceTimestamp != new.SourceTimestamp)


def _deadband(wish: DataChangeFilter, span: tuple[float, float] | None) -> float:
    """Zero, which hides nothing, where the wish makes no sense."""
    width = 0.0
    if wish.DeadbandType == ua.DeadbandType.Absolute:
        width = wish.DeadbandValue
    elif wish.DeadbandType == ua.DeadbandType.Percent and span:
        width = wish.DeadbandValue / 100 * (span[1] - span[0])
    return width if 0 < width < math.inf else 0.0


def _differ(old: object, new: object, deadband: float) -> bool:
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return any(_differ(*pair, deadband) for pair in zip(old, new, strict=True))
    if isinstance(old, int | float) and isinstance(new, int | float) and not isinstance(new, bool):
        return not abs(new - old) <= deadband
    return old != new
