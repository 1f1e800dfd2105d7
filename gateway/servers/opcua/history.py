"""HistoryRead of raw values (Part 11, 6.5.3). It waits for a disk, so it runs outside the event loop."""

import math
import struct
from dataclasses import astuple, dataclass, replace
from datetime import UTC, datetime

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.uaprotocol_auto import ReadRawModifiedDetails

from gateway.protocols.opcua.naming import status
from gateway.servers.opcua import limits
from gateway.servers.opcua.values import data_value, part_of, value_of
from gateway.tags import History, Sample, Tag

_FIRST, _LAST = 0.0, 1e11  # seconds; before and after every sample
_TICK = 6e-7  # clients see times rounded to a microsecond, and ask with those
_UNSPECIFIED = 1601  # the year of OPC UA's time zero
_CURSOR = struct.Struct("<dHI")


@dataclass(frozen=True, slots=True)
class _TimeSpan:
    """The stretch of time that a HistoryRead asks for."""

    start: float
    end: float | None  # None where the count ends it
    direction: int  # 1 forwards, -1 backwards
    count: int  # of values in each answer, or in all if there is no end; 0 for any
    bounds: bool

    @property
    def horizon(self) -> float:
        return _LAST if self.direction > 0 else _FIRST


@dataclass(frozen=True, slots=True)
class _Cursor:
    """A continuation point. It holds all that is needed to go on, so the server keeps nothing."""

    time: float
    skip: int = 0  # samples at `time` that were sent already
    sent: int = 0

    def after(self, samples: list[Sample], values: int) -> "_Cursor":
        if not samples:
            return replace(self, sent=self.sent + values)
        last = samples[-1].time
        same = sum(sample.time == last for sample in samples) + (self.skip if last == self.time else 0)
        return _Cursor(last, same, min(self.sent + values, 2**32 - 1))


def read_history(
    history: History | None, asked: ua.HistoryReadParameters, tags: list[Tag | int]
) -> list[ua.HistoryReadResult]:
    """`tags` has, for each node asked for, its tag or else the status code to answer with."""
    if asked.ReleaseContinuationPoints:
        return [ua.HistoryReadResult() for _ in tags]
    details: object = asked.HistoryReadDetails
    if history is None or not isinstance(details, ReadRawModifiedDetails) or details.IsReadModified:
        return [_failure(StatusCodes.BadHistoryOperationUnsupported) for _ in tags]
    if asked.TimestampsToReturn in (ua.TimestampsToReturn.Neither, ua.TimestampsToReturn.Invalid):
        raise ServiceError(StatusCodes.BadTimestampsToReturnInvalid)
    if (span := _span(details)) is None:
        return [_failure(StatusCodes.BadInvalidTimestampArgument) for _ in tags]
    share = limits.MAX_HISTORY_VALUES // len(tags)
    return [
        _HistoryRead(history, tag, span).page(node, share, asked.TimestampsToReturn)
        if isinstance(tag, Tag)
        else _failure(tag)
        for node, tag in zip(asked.NodesToRead, tags, strict=True)
    ]


def _span(details: ReadRawModifiedDetails) -> _TimeSpan | None:
    start, end = _seconds(details.StartTime), _seconds(details.EndTime)
    count, bounds = details.NumValuesPerNode, details.ReturnBounds
    if start is not None and end is not None:
        return _TimeSpan(start, end, 1 if start <= end else -1, count, bounds)
    if start is not None and count:
        return _TimeSpan(start, None, 1, count, bounds)
    return _TimeSpan(end, None, -1, count, bounds) if end is not None and count else None


def _seconds(time: datetime | None) -> float | None:
    if time is None or time.year <= _UNSPECIFIED:
        return None
    return min(max(_FIRST, time.timestamp()), _LAST)


def _failure(code: int) -> ua.HistoryReadResult:
    return ua.HistoryReadResult(status(code))


class _HistoryRead:
    """One node's HistoryRead, which is answered a page at a time."""

    def __init__(self, history: History, tag: Tag, span: _TimeSpan) -> None:
        self._history = history
        self._tag = tag
        self._span = span
        self._tick = span.direction * _TICK

    def page(
        self, node: ua.HistoryReadValueId, share: int, stamps: ua.TimestampsToReturn
    ) -> ua.HistoryReadResult:
        span = self._span
        cursor, lead = (_resumed(node.ContinuationPoint), []) if node.ContinuationPoint else self._beginning()
        if cursor is None:
            return _failure(StatusCodes.BadContinuationPointInvalid)
        wanted = max(0, span.count - cursor.sent) if span.end is None else span.count or math.inf
        size = int(min(share, wanted))
        end, tail = self._ending()
        samples = self._between(cursor.time, end, cursor.skip + size + 1)[cursor.skip :]
        found = [*lead, *map(self._value, samples), *tail]
        point = None
        if len(found) > size and (span.end is not None or size < wanted):
            point = _CURSOR.pack(*astuple(cursor.after(samples[: size - len(lead)], size)))
        data = ua.HistoryData([_stamped(part_of(value, node.IndexRange), stamps) for value in found[:size]])
        code = StatusCodes.Good if found else StatusCodes.GoodNoData
        return ua.HistoryReadResult(status(code), point, data)

    def _beginning(self) -> tuple[_Cursor, list[ua.DataValue]]:
        """Where to read from, and what stands in for a bound that is missing."""
        span = self._span
        if span.bounds:
            behind = _FIRST if span.direction > 0 else _LAST
            for bound in self._history.read(self._tag.name, span.start + self._tick, behind, 1):
                return _Cursor(bound.time), []
        return _Cursor(span.start - self._tick), [_no_bound(span.start)] if span.bounds else []

    def _ending(self) -> tuple[float, list[ua.DataValue]]:
        span = self._span
        if span.end is None:
            return span.horizon, []
        if span.bounds:
            for bound in self._history.read(self._tag.name, span.end - self._tick, span.horizon, 1):
                return bound.time, []
            return span.end, [_no_bound(span.end)]
        # The end is left out, so that spans which meet have each value once.
        return span.end + (self._tick if span.end == span.start else -self._tick), []

    def _between(self, start: float, end: float, limit: int) -> list[Sample]:
        if (end - start) * self._span.direction < 0:
            return []
        return self._history.read(self._tag.name, start, end, limit)

    def _value(self, sample: Sample) -> ua.DataValue:
        return data_value(value_of(self._tag, sample), sample, datetime.fromtimestamp(sample.time, UTC))


def _stamped(value: ua.DataValue, stamps: ua.TimestampsToReturn) -> ua.DataValue:
    if stamps is ua.TimestampsToReturn.Source:
        return replace(value, ServerTimestamp=None)
    return replace(value, SourceTimestamp=None) if stamps is ua.TimestampsToReturn.Server else value


def _resumed(point: bytes) -> _Cursor | None:
    if len(point) != _CURSOR.size:
        return None
    cursor = _Cursor(*_CURSOR.unpack(point))
    return cursor if _FIRST - 1 <= cursor.time <= _LAST + 1 and cursor.skip <= 1000 else None


def _no_bound(seconds: float) -> ua.DataValue:
    time = datetime.fromtimestamp(seconds, UTC)
    return ua.DataValue(ua.Variant(), status(StatusCodes.BadBoundNotFound), time, time)  # type: ignore[arg-type]
