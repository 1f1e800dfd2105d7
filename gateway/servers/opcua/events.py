"""The table's events as OPC UA events (Part 5, 6.4.2), with a type for each kind."""

import asyncio
import secrets
from collections import deque
from collections.abc import Container, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds

from gateway.protocols.opcua.naming import standard_id, tag_id
from gateway.servers.opcua import limits
from gateway.servers.opcua.address_space.nodes import OWN_NAMESPACE_INDEX, prefixes
from gateway.servers.opcua.values import part_of
from gateway.tags import Event, EventKind

_SERVER = standard_id(ObjectIds.Server)
_BASE_TYPE = standard_id(ObjectIds.BaseEventType)
_GATEWAY_TYPE = tag_id("GatewayEventType", OWN_NAMESPACE_INDEX)


@dataclass(frozen=True, slots=True, eq=False)
class Notice:
    """One event as OPC UA has it: its types, its fields and the nodes that tell of it."""

    notifiers: tuple[ua.NodeId, ...]  # the objects whose subscribers get it
    types: tuple[ua.NodeId, ...]  # its own, and those that it derives from
    fields: dict[str, ua.Variant]

    def field(self, operand: ua.SimpleAttributeOperand) -> ua.Variant:
        """Null unless the event is of the type that the operand names, and it names the value of a field."""
        of_its_type = operand.TypeDefinitionId.is_null() or operand.TypeDefinitionId in self.types
        steps = operand.BrowsePath
        name = steps[0].Name if len(steps) == 1 and steps[0].NamespaceIndex == 0 else None
        if not of_its_type or operand.AttributeId != AttributeIds.Value or name not in self.fields:
            return ua.Variant()
        return part_of(ua.DataValue(self.fields[name]), operand.IndexRange).Value or ua.Variant()


def event_type_nodes() -> Iterator[ua.AddNodesItem]:
    yield _type_node(_GATEWAY_TYPE, _BASE_TYPE)
    for kind in EventKind:
        yield _type_node(_type_of(kind), _GATEWAY_TYPE)


def notice_of(event: Event, existing: Container[ua.NodeId]) -> Notice:
    owners = [node for node in map(tag_id, [*prefixes(event.source), event.source]) if node in existing]
    kind, source = _type_of(event.kind), (owners[-1] if owners else _SERVER, event.source or "Server")
    fields = _fields(kind, source, datetime.fromtimestamp(event.time, UTC), event.message, event.severity)
    return Notice((_SERVER, *owners), (kind, _GATEWAY_TYPE, _BASE_TYPE), fields)


def overflow_notice() -> Notice:
    """What tells one subscriber that its queue has lost events (Part 5, 6.4.34)."""
    kind, source = (
        standard_id(ObjectIds.EventQueueOverflowEventType),
        (_SERVER, "Internal/EventQueueOverflow"),
    )
    message = "Events were lost, because the client did not take them in time"
    return Notice((), (kind, _BASE_TYPE), _fields(kind, source, datetime.now(UTC), message, severity=500))


def _fields(
    kind: ua.NodeId, source: tuple[ua.NodeId, str], time: datetime, message: str, severity: int
) -> dict[str, ua.Variant]:
    types = ua.VariantType
    return {
        "EventId": ua.Variant(secrets.token_bytes(16), types.ByteString),
        "EventType": ua.Variant(kind, types.NodeId),
        "SourceNode": ua.Variant(source[0], types.NodeId),
        "SourceName": ua.Variant(source[1], types.String),
        "Time": ua.Variant(time, types.DateTime),
        "ReceiveTime": ua.Variant(datetime.now(UTC), types.DateTime),
        "Message": ua.Variant(ua.LocalizedText(message), types.LocalizedText),
        "Severity": ua.Variant(min(max(1, severity), 1000), types.UInt16),
    }


class Announcements:
    """Carries events from any thread to the server's loop. If that falls behind, the oldest are lost."""

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._arrived = asyncio.Event()
        self._waiting: deque[Event] = deque(maxlen=limits.EVENT_QUEUE_SIZE)

    def note(self, event: Event) -> None:
        self._waiting.append(event)
        self._loop.call_soon_threadsafe(self._arrived.set)

    async def take(self) -> list[Event]:
        await self._arrived.wait()
        self._arrived.clear()
        return [self._waiting.popleft() for _ in range(len(self._waiting))]


def _type_of(kind: EventKind) -> ua.NodeId:
    return tag_id(f"{kind.name.title().replace('_', '')}EventType", OWN_NAMESPACE_INDEX)


def _type_node(node: ua.NodeId, parent: ua.NodeId) -> ua.AddNodesItem:
    name = str(node.Identifier)
    attributes: Any = ua.ObjectTypeAttributes(DisplayName=ua.LocalizedText(name), IsAbstract=False)
    return ua.AddNodesItem(
        ParentNodeId=parent,
        ReferenceTypeId=standard_id(ObjectIds.HasSubtype),
        RequestedNewNodeId=node,
        BrowseName=ua.QualifiedName(name, OWN_NAMESPACE_INDEX),
        NodeClass=ua.NodeClass.ObjectType,
        NodeAttributes=attributes,
    )
