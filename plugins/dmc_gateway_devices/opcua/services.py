"""Read, Write and Browse on a session, in requests no larger than the server takes."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.ua_binary import struct_to_binary, variant_from_binary

from dmc_gateway_devices.opcua.binary import AttributeValue
from dmc_gateway_devices.opcua.channel import ClientChannel
from dmc_gateway_devices.opcua.failures import TRANSIENT, PointError, ServiceRefusedError, TransientPointError
from gateway.device import DeviceError

T = TypeVar("T")

_LARGEST_BATCH = 500
_VALUE_TOO_LARGE = {"BadResponseTooLarge", "BadEncodingLimitsExceeded"}
_TOO_LARGE = {"BadTooManyOperations", "BadRequestTooLarge", "BadResponseTooLarge"}
# Refusals of a whole request that one of its items can bring about.
_OF_AN_ITEM = (*_VALUE_TOO_LARGE, "BadAttributeIdInvalid", "BadIndexRangeInvalid", "BadIndexRangeNoData")


@dataclass(frozen=True, slots=True)
class WriteItem:
    """A value for one node, or for a range of its elements."""

    node: ua.NodeId
    variant: bytes  # encoded
    index_range: str | None = None

    def encoded(self) -> bytes:
        """As a WriteValue with the value alone: many servers refuse a status or a time stamp."""
        empty = ua.DataValue(StatusCode=None)  # it ends in a null Variant, which is one byte
        item = ua.WriteValue(self.node, ua.UInt32(AttributeIds.Value), self.index_range, empty)
        return struct_to_binary(item)[:-1] + self.variant


def standard_node(number: int) -> ua.NodeId:
    return ua.NodeId(ua.Int32(number))


def is_good(status: ua.StatusCode) -> bool:
    return status.value >> 30 == 0


def require_good(answer: AttributeValue) -> None:
    if not is_good(answer.status):
        name = answer.status.name
        if name in TRANSIENT:
            raise TransientPointError(f"is {name}; {TRANSIENT[name]}")
        if name in _VALUE_TOO_LARGE:
            raise PointError(f"is {name}; its value is too large to read, so name a node of a part of it")
        fix = "check its node" if name.startswith(("BadNodeId", "BadAttribute")) else "check it in the server"
        raise PointError(f"is {name}; {fix}")


def good_value(answer: AttributeValue) -> object:
    """Of an attribute whose type the standard defines. None unless it is Good, and makes sense."""
    try:
        return variant_from_binary(Buffer(answer.variant)).Value if is_good(answer.status) else None
    except Exception:  # asyncua's decoder has no error of its own
        return None


class Services:
    """Read, Write and Browse on one session."""

    def __init__(self, channel: ClientChannel) -> None:
        self._channel = channel
        self._session = channel.client.uaclient
        self.requests = 0  # how many have been sent
        self._per_read = 1  # until the server has said
        self._per_read = self._limit(ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead)
        self._per_write = self._limit(ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite)

    def read(
        self, nodes: Sequence[ua.NodeId], attribute: int = AttributeIds.Value, index_range: str | None = None
    ) -> list[AttributeValue]:
        items = [ua.ReadValueId(node, ua.UInt32(attribute), index_range) for node in nodes]
        results: list[AttributeValue] = []
        while batch := items[len(results) : len(results) + self._per_read]:
            try:
                results += self._read_batch(batch)
            except ServiceRefusedError as refusal:
                if refusal.status.name not in _TOO_LARGE or len(batch) == 1:
                    raise
                self._per_read = len(batch) // 2  # not every server states its limit
        return results

    def write(self, items: Sequence[WriteItem], deadline: float) -> list[ua.StatusCode]:
        """A status for each item that was sent. None is sent twice, nor after `deadline`."""
        results: list[ua.StatusCode] = []
        while (batch := items[len(results) : len(results) + self._per_write]) and time.monotonic() < deadline:
            self.requests += 1
            encoded = [item.encoded() for item in batch]
            try:
                results += _counted(self._channel.call(self._channel.write, encoded), len(batch))
            except ServiceRefusedError as refusal:
                results += [refusal.status] * len(batch)
                if refusal.status.name in _TOO_LARGE and len(batch) > 1:
                    self._per_write = len(batch) // 2
        return results

    def sources(self, node: ua.NodeId, reference: int) -> list[ua.NodeId]:
        """The nodes that have such a reference to this one."""
        return self._browse(node, reference, ua.BrowseDirection.Inverse, None)

    def targets(self, node: ua.NodeId, reference: int, name: str | None = None) -> list[ua.NodeId]:
        """The nodes that this one has such a reference to, or only those with this browse name."""
        return self._browse(node, reference, ua.BrowseDirection.Forward, name)

    def _read_batch(self, items: list[ua.ReadValueId]) -> list[AttributeValue]:
        """A batch that one item spoils is halved until that item is found."""
        self.requests += 1
        try:
            return _counted(self._channel.call(self._channel.read, items), len(items))
        except ServiceRefusedError as refusal:
            if refusal.status.name not in _OF_AN_ITEM:
                raise
            if len(items) == 1:
                return [AttributeValue(refusal.status)]
        half = len(items) // 2
        return self._read_batch(items[:half]) + self._read_batch(items[half:])

    def _browse(
        self, node: ua.NodeId, reference: int, direction: ua.BrowseDirection, name: str | None
    ) -> list[ua.NodeId]:
        wanted = ua.BrowseDescription()
        wanted.NodeId = node
        wanted.BrowseDirection = direction
        wanted.ReferenceTypeId = standard_node(reference)
        wanted.ResultMask = ua.UInt32(ua.BrowseResultMask.BrowseName)
        parameters = ua.BrowseParameters()
        parameters.NodesToBrowse = [wanted]
        self.requests += 1
        try:
            (result,) = _counted(self._channel.call(self._session.browse, parameters), 1)
        except ServiceRefusedError as refusal:
            if refusal.transient:
                raise
            return []
        found = [link.NodeId for link in result.References or [] if name in (None, link.BrowseName.Name)]
        return [ua.NodeId(other.Identifier, other.NamespaceIndex) for other in found]

    def _limit(self, node: int) -> int:
        stated = good_value(self.read([standard_node(node)])[0])
        return min(stated, _LARGEST_BATCH) if isinstance(stated, int) and stated > 0 else _LARGEST_BATCH


def _counted(results: list[T] | None, asked: int) -> list[T]:
    """Results are matched by position, so with one missing any of them may be another node's."""
    if results is None or len(results) != asked:
        raise DeviceError("the server's answer does not match the request; restart the server")
    return results
