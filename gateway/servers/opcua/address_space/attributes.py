"""Any attribute of any node, as Read and monitored items give it (Part 4, 5.11.2)."""

import time
from collections.abc import Sequence
from typing import Any

from asyncua import ua
from asyncua.common.utils import Buffer, ServiceError
from asyncua.server.address_space import AddressSpace
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.ua_binary import struct_from_binary, struct_to_binary

from gateway.protocols.opcua.naming import standard_id, status
from gateway.servers.opcua.address_space.catalog import Catalog
from gateway.servers.opcua.address_space.nodes import SUBSCRIBE_TO_EVENTS
from gateway.servers.opcua.address_space.server_object import ServerObject
from gateway.servers.opcua.address_space.view import TagView
from gateway.servers.opcua.encoding import in_full, ticks, with_stamps
from gateway.servers.opcua.values import NodeSource, index_bounds, part_of, stamps_for, value_of
from gateway.tags import Role, TagType

_VALUE = AttributeIds.Value
_NUMERIC_TAGS = {TagType.FLOAT, TagType.INT, TagType.ENUM, TagType.ARRAY}
_OUR_ENCODING = (None, "", "Default Binary")


class Attributes:
    """Reads attributes: from the tag table, the Server object, or the description of the node."""

    def __init__(self, space: AddressSpace, catalog: Catalog, view: TagView, server: ServerObject) -> None:
        self._space = space
        self._catalog = catalog
        self._view = view
        self._server = server
        self._event_types = catalog.subtypes(standard_id(ObjectIds.BaseEventType))
        self._number_types = catalog.subtypes(standard_id(ObjectIds.Number))

    def check(self, what: ua.ReadValueId) -> None:
        """Raises `ServiceError` if it could never be read."""
        if not self.source_of(what):
            if what.NodeId not in self._catalog:
                raise ServiceError(StatusCodes.BadNodeIdUnknown)
            if what.AttributeId not in self._space[what.NodeId].attributes:
                raise ServiceError(StatusCodes.BadAttributeIdInvalid)
        if what.IndexRange and index_bounds(what.IndexRange) is None:
            raise ServiceError(StatusCodes.BadIndexRangeInvalid)
        if what.DataEncoding.Name not in _OUR_ENCODING:
            structured = self.read(what, Role.VIEWER).Value
            if (
                what.AttributeId == _VALUE
                and structured
                and structured.VariantType is ua.VariantType.ExtensionObject
            ):
                raise ServiceError(StatusCodes.BadDataEncodingUnsupported)
            raise ServiceError(StatusCodes.BadDataEncodingInvalid)

    def read(self, what: ua.ReadValueId, role: Role) -> ua.DataValue:
        """The whole attribute, whatever the index range."""
        node, attribute = what.NodeId, what.AttributeId
        if self.source_of(what):
            return self._view.read(node)
        if attribute == _VALUE and node in self._server.changing:
            return ua.DataValue(self._server.changing[node]())
        if attribute == _VALUE and node in self._server.fixed:
            return ua.DataValue(self._server.fixed[node])
        if attribute == AttributeIds.UserAccessLevel and (access := self._view.user_access(node, role)):
            return access
        if attribute == AttributeIds.UserExecutable:
            return ua.DataValue(ua.Variant(False))
        return self._space.read_attribute_value(node, AttributeIds(attribute))

    def read_encoded(
        self, items: Sequence[ua.ReadValueId], stamps: ua.TimestampsToReturn, role: Role
    ) -> list[bytes]:
        """A DataValue for each item. Those of tags are all of one instant."""
        return [
            with_stamps(encoded, stamps)
            if encoded and not item.IndexRange and item.DataEncoding.Name in _OUR_ENCODING
            else self._read_slowly(item, encoded, stamps, role)
            for item, encoded in zip(items, self._view.read_encoded(items), strict=True)
        ]

    def source_of(self, what: ua.ReadValueId) -> NodeSource | None:
        """None unless it comes from the tag table."""
        return self._view.source_of(what.NodeId) if what.AttributeId == _VALUE else None

    def must_be_polled(self, what: ua.ReadValueId) -> bool:
        """Whether it can change though no tag does."""
        if what.AttributeId == _VALUE:
            return what.NodeId in self._server.changing
        return bool(what.AttributeId == AttributeIds.UserAccessLevel)

    def is_numeric(self, what: ua.ReadValueId) -> bool:
        if source := self.source_of(what):
            return source.convert is value_of and source.tag.type in _NUMERIC_TAGS
        return (
            what.AttributeId == _VALUE
            and self._stated(what.NodeId, AttributeIds.DataType) in self._number_types
        )

    def tells_of_events(self, node: ua.NodeId) -> bool:
        return bool(self._stated(node, AttributeIds.EventNotifier) & SUBSCRIBE_TO_EVENTS)

    def is_event_type(self, node: ua.NodeId) -> bool:
        return node in self._event_types

    def _stated(self, node: ua.NodeId, attribute: AttributeIds) -> Any:
        return getattr(self._catalog.item(node).NodeAttributes, attribute.name)

    def _read_slowly(
        self, what: ua.ReadValueId, encoded: bytes | None, stamps: ua.TimestampsToReturn, role: Role
    ) -> bytes:
        try:
            self.check(what)
        except ServiceError as error:
            return struct_to_binary(ua.DataValue(StatusCode=status(error.code)))
        whole = struct_from_binary(ua.DataValue, Buffer(encoded)) if encoded else self.read(what, role)
        encoded = in_full(part_of(whole, what.IndexRange), ticks(time.time()))
        return with_stamps(encoded, stamps_for(what.AttributeId, stamps))
