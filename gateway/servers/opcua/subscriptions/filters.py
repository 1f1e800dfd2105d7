"""Which changes of a value a subscriber is told of (Part 4, 7.22.2, and Part 8, 7.2)."""

import math
from dataclasses import dataclass
from typing import NamedTuple, NoReturn

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.ua.status_codes import StatusCodes

# What requests decode to; `ua.DataChangeFilter` is a subclass of it.
from asyncua.ua.uaprotocol_auto import DataChangeFilter, EventFilter


class UndecodableFilter:
    """Stands in a request for a filter whose bytes make no sense, so that only its own item is refused."""


class Observation(NamedTuple):
    """A value at one instant, as filters compare it and as it is sent."""

    value: object
    status: int
    time: float  # of its source
    encoded: bytes  # in full


@dataclass(frozen=True, slots=True)
class ChangeFilter:
    """A DataChangeFilter that has been checked, with its deadband in the units of the value."""

    trigger: ua.DataChangeTrigger = ua.DataChangeTrigger.StatusValue
    deadband: float = 0.0

    def is_news(self, reported: Observation | None, new: Observation) -> bool:
        """The deadband lies around the value last *reported*. Around the last sample, it hides a ramp."""
        if reported is None or reported.status != new.status:
            return True
        if self.trigger is ua.DataChangeTrigger.Status:
            return False
        if self.deadband:
            return _differ(reported.value, new.value, self.deadband)
        by_time = self.trigger is ua.DataChangeTrigger.StatusValueTimestamp
        return reported.value != new.value or (by_time and reported.time != new.time)


EVERY_CHANGE = ChangeFilter()


def is_absent(asked: object) -> bool:
    return asked is None or (isinstance(asked, ua.ExtensionObject) and asked.TypeId.is_null())


def refuse_filter(asked: object) -> NoReturn:
    """For a filter that is not of the kind that its item takes."""
    if isinstance(asked, UndecodableFilter):
        raise ServiceError(StatusCodes.BadMonitoredItemFilterInvalid)
    if isinstance(asked, DataChangeFilter | EventFilter):
        raise ServiceError(StatusCodes.BadFilterNotAllowed)
    raise ServiceError(StatusCodes.BadMonitoredItemFilterUnsupported)  # of aggregates, or of an unknown kind


def change_filter(asked: object, *, numeric: bool, span: tuple[float, float] | None) -> ChangeFilter:
    """Check the filter of a value whose EURange is `span`. Raises `ServiceError`."""
    if is_absent(asked):
        return EVERY_CHANGE
    if not isinstance(asked, DataChangeFilter):
        refuse_filter(asked)
    checked = ChangeFilter(asked.Trigger, _deadband(asked, numeric, span))
    return EVERY_CHANGE if checked == EVERY_CHANGE else checked


def _deadband(asked: DataChangeFilter, numeric: bool, span: tuple[float, float] | None) -> float:
    kind, width = asked.DeadbandType, float(asked.DeadbandValue)
    if kind == ua.DeadbandType.None_:
        return 0.0
    if kind not in (ua.DeadbandType.Absolute, ua.DeadbandType.Percent) or not 0 <= width < math.inf:
        raise ServiceError(StatusCodes.BadDeadbandFilterInvalid)
    if width == 0:  # which hides nothing, and which some HMIs put on every tag
        return 0.0
    if not numeric:
        raise ServiceError(StatusCodes.BadFilterNotAllowed)
    if kind == ua.DeadbandType.Absolute:
        return width
    if width > 100 or span is None:
        raise ServiceError(StatusCodes.BadDeadbandFilterInvalid)
    return width / 100 * (span[1] - span[0])


def _differ(old: object, new: object, deadband: float) -> bool:
    if isinstance(old, list | tuple) and isinstance(new, list | tuple) and len(old) == len(new):
        return any(_differ(*pair, deadband) for pair in zip(old, new, strict=True))
    if isinstance(old, int | float) and isinstance(new, int | float):
        return not abs(new - old) <= deadband
    return old != new
