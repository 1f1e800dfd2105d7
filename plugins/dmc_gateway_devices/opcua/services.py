"""Read, Write and Browse on a session, in requests no larger than the server takes."""

import time
from collections.abc import Sequence
from contextlib import suppress
from typing import TypeVar

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds

from dmc_gateway_devices.opcua.channel import ClientChannel
from dmc_gateway_devices.opcua.failures import ServiceRefusedError
from gateway.device import DeviceError

T = TypeVar("T")

_LARGEST_BATCH = 500
_TOO_LARGE = {"BadTooManyOperations", "BadRequestTooLarge", "BadResponseTooLarge"}


def standard_node(number: int) -> ua.NodeId:
    return ua.NodeId(ua.Int32(number))


def is_good(status: ua.StatusCode | None) -> bool:
    return status is None or status.value >> 30 == 0


def good_value(data: ua.DataValue) -> object:
    """None unless the status is Good."""
    return data.Value.Value if data.Value and is_good(data.StatusCode) else None


class Services:
    """Read, Write and Browse on one session."""

    def __init__(self, channel: ClientChannel) -> None:
        self._channel = channel
        self._session = channel.client.uaclient
        self._per_read = 1  # until the server has said
        self._per_read = self._limit(ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead)
        self._per_write = self._limit(ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite)

    def read(self, nodes: Sequence[ua.NodeId], attribute: int = AttributeIds.Value) -> list[ua.DataValue]:
        results: list[ua.DataValue] = []
        while batch := nodes[len(results) : len(results) + self._per_read]:
            try:
                results += self._read_batch(batch, attribute)
            except ServiceRefusedError as refusal:
                if refusal.status.name not in _TOO_LARGE or len(batch) == 1:
                    raise
                self._per_read = len(batch) // 2  # not every server states its limit
        return results

    def write(self, items: Sequence[tuple[ua.NodeId, ua.Variant]], deadline: float) -> list[ua.StatusCode]:
        """A status for each item that was sent. None is sent twice, nor after `deadline`."""
        results: list[ua.StatusCode] = []
        while (batch := items[len(results) : len(results) + self._per_write]) and time.monotonic() < deadline:
            try:
                results += self._write_batch(batch)
            except ServiceRefusedError as refusal:
                results += [refusal.status] * len(batch)
                if refusal.status.name in _TOO_LARGE:
                    self._per_write = max(1, len(batch) // 2)
        return results

    def supertype(self, data_type: ua.NodeId) -> ua.NodeId | None:
        wanted = ua.BrowseDescription()
        wanted.NodeId = data_type
        wanted.BrowseDirection = ua.BrowseDirection.Inverse
        wanted.ReferenceTypeId = standard_node(ObjectIds.HasSubtype)
        parameters = ua.BrowseParameters()
        parameters.NodesToBrowse = [wanted]
        with suppress(ServiceRefusedError):
            (result,) = _counted(self._channel.call(self._session.browse, parameters), 1)
            for reference in result.References or []:
                parent = reference.NodeId
                return ua.NodeId(parent.Identifier, parent.NamespaceIndex)
        return None

    def _limit(self, node: int) -> int:
        stated = good_value(self.read([standard_node(node)])[0])
        return min(stated, _LARGEST_BATCH) if isinstance(stated, int) and stated > 0 else _LARGEST_BATCH

    def _read_batch(self, nodes: Sequence[ua.NodeId], attribute: int) -> list[ua.DataValue]:
        parameters = ua.ReadParameters()  # its MaxAge of 0 asks for a fresh value, and not a cached one
        parameters.NodesToRead = [ua.ReadValueId(node, ua.UInt32(attribute)) for node in nodes]
        return _counted(self._channel.call(self._session.read, parameters), len(nodes))

    def _write_batch(self, items: Sequence[tuple[ua.NodeId, ua.Variant]]) -> list[ua.StatusCode]:
        parameters = ua.WriteParameters()
        # The value alone: many servers refuse a write that has a status or a time stamp.
        parameters.NodesToWrite = [
            ua.WriteValue(node, ua.UInt32(AttributeIds.Value), Value=ua.DataValue(value, StatusCode=None))
            for node, value in items
        ]
        return _counted(self._channel.call(self._session.write, parameters), len(items))


def _counted(results: list[T] | None, asked: int) -> list[T]:
    """Results are matched by position, so with one missing any of them may be another node's."""
    if results is None or len(results) != asked:
        raise DeviceError("the server's answer does not match the request; restart the server")
    return results
