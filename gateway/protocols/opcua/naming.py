"""What the gateway's server and its own client agree on: the tags' NodeIds, and the codes of refusals."""

from functools import cache

from asyncua import ua
from asyncua.ua.status_codes import StatusCodes

from gateway.tags import Refusal

TAG_NAMESPACE_INDEX = 2
NAMESPACE = "urn:dmc-gateway:tags"


@cache
def standard_id(number: int) -> ua.NodeId:
    return ua.NodeId(ua.Int32(number))


def tag_id(name: str, namespace_index: int = TAG_NAMESPACE_INDEX) -> ua.NodeId:
    return ua.NodeId(ua.String(name), ua.Int16(namespace_index))


def status(code: int) -> ua.StatusCode:
    return ua.StatusCode(ua.UInt32(code))


REFUSALS = {
    Refusal.UNKNOWN_TAG: status(StatusCodes.BadNodeIdUnknown),
    Refusal.READ_ONLY: status(StatusCodes.BadNotWritable),
    Refusal.NOT_PERMITTED: status(StatusCodes.BadUserAccessDenied),
    Refusal.WRONG_TYPE: status(StatusCodes.BadTypeMismatch),
    Refusal.OUT_OF_RANGE: status(StatusCodes.BadOutOfRange),
    Refusal.NOT_STORED: status(StatusCodes.BadResourceUnavailable),
    Refusal.WRONG_STATE: status(StatusCodes.BadInvalidState),
}
