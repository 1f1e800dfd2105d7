"""Decodes the parameters of requests, so that a wrong number in one field gets that field's own refusal.

asyncua's decoders fail as a whole on a number that an enumeration does not have.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from asyncua import ua
from asyncua.common.utils import Buffer, ServiceError
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.ua_binary import Primitives, extensionobject_from_binary, from_binary, struct_from_binary

from gateway.servers.opcua import limits
from gateway.servers.opcua.subscriptions.filters import UndecodableFilter

T = TypeVar("T")

_STAMPS = {stamps.value: stamps for stamps in ua.TimestampsToReturn if stamps.name != "Invalid"}


def decoded(kind: type[T], body: Buffer) -> T:
    """The next field or structure."""
    try:
        return from_binary(kind, body)
    except Exception:  # of any type, since asyncua does not check what it unpacks
        raise ServiceError(StatusCodes.BadDecodingError) from None


def operations(body: Buffer, operation: Callable[[Buffer], T]) -> list[T]:
    """The list of a request's operations. One that is too long is refused before it is decoded."""
    count = decoded(ua.Int32, body)
    limits.check_count(range(count))
    try:
        return [operation(body) for _ in range(count)]
    except Exception:
        raise ServiceError(StatusCodes.BadDecodingError) from None


def list_of(kind: type[T], body: Buffer) -> list[T]:
    return operations(body, lambda rest: from_binary(kind, rest))


def timestamps_to_return(body: Buffer) -> ua.TimestampsToReturn:
    if (stamps := _STAMPS.get(decoded(ua.Int32, body))) is None:
        raise ServiceError(StatusCodes.BadTimestampsToReturnInvalid)
    return stamps


def monitoring_mode(body: Buffer) -> ua.MonitoringMode:
    try:
        return ua.MonitoringMode(decoded(ua.Int32, body))
    except ValueError:
        raise ServiceError(StatusCodes.BadMonitoringModeInvalid) from None


def item_to_create(body: Buffer) -> ua.MonitoredItemCreateRequest:
    """Its MonitoringMode is a bare number."""
    what = struct_from_binary(ua.ReadValueId, body)
    return ua.MonitoredItemCreateRequest(what, Primitives.Int32.unpack(body), _monitoring_parameters(body))


def item_to_modify(body: Buffer) -> ua.MonitoredItemModifyRequest:
    return ua.MonitoredItemModifyRequest(Primitives.UInt32.unpack(body), _monitoring_parameters(body))


def node_to_browse(body: Buffer) -> ua.BrowseDescription:
    """Its BrowseDirection is a bare number."""
    kinds: list[Any] = [ua.NodeId, ua.Int32, ua.NodeId, ua.Boolean, ua.UInt32, ua.UInt32]
    return ua.BrowseDescription(*[from_binary(kind, body) for kind in kinds])


def _monitoring_parameters(body: Buffer) -> ua.MonitoringParameters:
    handle, interval = Primitives.UInt32.unpack(body), Primitives.Double.unpack(body)
    asked: Any
    try:
        asked = extensionobject_from_binary(body)  # which steps over the filter before it decodes it
    except Exception:
        asked = UndecodableFilter()
    queue_size, discard_oldest = Primitives.UInt32.unpack(body), Primitives.Boolean.unpack(body)
    return ua.MonitoringParameters(handle, interval, asked, queue_size, discard_oldest)
