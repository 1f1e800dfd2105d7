"""Reads and writes. The server keeps no copy of a tag's value, so it cannot lag behind the table."""

import time
from collections.abc import Container, Sequence
from datetime import UTC, datetime

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.status_codes import StatusCodes

from gateway.protocols.opcua.naming import REFUSALS, status, tag_id
from gateway.servers.opcua.address_space.nodes import access_level, property_id
from gateway.servers.opcua.encoding import Encoder, encoder, ticks
from gateway.servers.opcua.history import read_history
from gateway.servers.opcua.values import NodeSource, choice_of, data_value, value_of, written_value
from gateway.tags import Refusal, Role, Tag, TagTable, TagType, Writer, WriteRefusedError

_VALUE = AttributeIds.Value


class TagView:
    """The tag table as OPC UA clients read and write it."""

    def __init__(self, table: TagTable) -> None:
        self._table = table
        self._recorded = {name for name in table.tags if table.history and table.history.has(name)}
        self._names = {tag_id(name): name for name in table.tags}
        self._sources: dict[ua.NodeId, NodeSource] = {}
        self._encoders: dict[ua.NodeId, tuple[str, Encoder]] = {}  # of the nodes that have been read
        for node, name in self._names.items():
            tag = table.tags[name]
            self._sources[node] = NodeSource(tag, value_of)
            if tag.type is TagType.ENUM:
                self._sources[property_id(name, "ValueAsText")] = NodeSource(tag, choice_of)

    def source_of(self, node: ua.NodeId) -> NodeSource | None:
        """None unless the node's value comes from the table."""
        return self._sources.get(node)

    @property
    def keeps_history(self) -> bool:
        return self._table.history is not None

    def has_history(self, tag: Tag) -> bool:
        return tag.name in self._recorded

    def user_access(self, node: ua.NodeId, role: Role) -> ua.DataValue | None:
        """The UserAccessLevel of a tag; None for any other node."""
        if node not in self._names:
            return None
        tag = self._table.tags[self._names[node]]
        level = access_level(tag.writable and role >= tag.role, tag.name in self._recorded)
        return ua.DataValue(ua.Variant(level, ua.VariantType.Byte))

    def read_history(
        self, asked: ua.HistoryReadParameters, existing: Container[ua.NodeId]
    ) -> list[ua.HistoryReadResult]:
        def find(node: ua.NodeId) -> Tag | int:
            if self._names.get(node) in self._recorded:
                return self._table.tags[self._names[node]]
            known = node in existing
            return StatusCodes.BadHistoryOperationUnsupported if known else StatusCodes.BadNodeIdUnknown

        return read_history(self._table.history, asked, [find(item.NodeId) for item in asked.NodesToRead])

    def read(self, node: ua.NodeId) -> ua.DataValue:
        """The value of a node that has a source."""
        tag, convert = self._sources[node]
        sample = self._table.read(tag.name)
        return data_value(convert(tag, sample), sample, datetime.now(UTC))

    def read_encoded(self, items: Sequence[ua.ReadValueId]) -> list[bytes | None]:
        """The DataValues of the items that ask for a tag's value, all of one instant. None for the others."""
        ways = [self._way(item.NodeId) if item.AttributeId == _VALUE else None for item in items]
        samples, now = iter(self._table.read_many([way[0] for way in ways if way])), ticks(time.time())
        return [way[1](next(samples), now) if way else None for way in ways]

    def write(
        self, items: Sequence[ua.WriteValue], writer: Writer, existing: Container[ua.NodeId]
    ) -> list[ua.StatusCode]:
        """A verdict for each item. Nothing can be written but the values of tags."""
        to_tags = {
            position: item
            for position, item in enumerate(items)
            if item.AttributeId == _VALUE and item.NodeId in self._names
        }
        results = [
            ua.StatusCode() if position in to_tags else self._refuse(item, item.NodeId in existing, writer)
            for position, item in enumerate(items)
        ]
        # The table refuses None, and so logs these refusals and ranks them behind its graver ones.
        values = [
            (self._names[item.NodeId], written_value(item.Value.Value) if _is_plain(item) else None)
            for item in to_tags.values()
        ]
        refusals = self._table.write_each(values, writer)
        for (position, item), refusal in zip(to_tags.items(), refusals, strict=True):
            results[position] = _verdict(item, refusal)
        return results

    def _way(self, node: ua.NodeId) -> tuple[str, Encoder] | None:
        if (way := self._encoders.get(node)) is None and (source := self._sources.get(node)):
            way = self._encoders[node] = source.tag.name, encoder(source)
        return way

    def _refuse(self, item: ua.WriteValue, exists: bool, writer: Writer) -> ua.StatusCode:
        name = self._names.get(item.NodeId) or item.NodeId.to_string()[:200]
        if exists:
            error = WriteRefusedError(name, Refusal.READ_ONLY, "only the value of a tag can be written")
        else:
            error = WriteRefusedError(name, Refusal.UNKNOWN_TAG, "there is no such tag")
        self._table.note_refusal(error, written_value(item.Value.Value), writer)
        return REFUSALS[error.refusal]


def _is_plain(item: ua.WriteValue) -> bool:
    """A whole value of good quality. Time stamps are ignored, not refused: many clients always send them."""
    return not item.IndexRange and (item.Value.StatusCode is None or item.Value.StatusCode.is_good())


def _verdict(item: ua.WriteValue, refusal: Refusal | None) -> ua.StatusCode:
    if refusal is Refusal.WRONG_TYPE and not _is_plain(item):
        return status(StatusCodes.BadWriteNotSupported)
    return ua.StatusCode() if refusal is None else REFUSALS[refusal]
