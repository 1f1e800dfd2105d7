"""What each node of the address space would be, kept until a client asks for it."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from asyncua import ua
from asyncua.ua.object_ids import ObjectIds

from gateway.protocols.opcua.naming import standard_id
from gateway.servers.opcua.address_space.nodes import Outline

_Link = tuple[ua.NodeId, bool, ua.NodeId]  # the type of reference, whether it points forward, its target


class Catalog:
    """A list of all nodes and their references, from which a node is built when it is first asked for.

    Takes nodes and references in any order, in constant time each.

    asyncua builds all 6,000 standard nodes at start-up, of which clients look at a few dozen, and
    searches a folder's children for each one that it adds.
    """

    def __init__(self) -> None:
        self._items: dict[ua.NodeId, ua.AddNodesItem | Outline] = {}
        self._links: defaultdict[ua.NodeId, list[_Link]] = defaultdict(list)
        self._subtypes: dict[ua.NodeId, frozenset[ua.NodeId]] = {}

    def __contains__(self, node: object) -> bool:
        return node in self._items

    def item(self, node: ua.NodeId) -> ua.AddNodesItem:
        item = self._items[node]
        if isinstance(item, Outline):
            item = self._items[node] = item.describe(item)
        return item

    def add_outlines(self, outlines: Iterable[Outline]) -> None:
        for outline in outlines:
            self._items[outline.node] = outline
            self._links[outline.parent].append((outline.reference_type, True, outline.node))

    def add_nodes(self, items: Iterable[ua.AddNodesItem]) -> None:
        for item in items:
            self._items[item.RequestedNewNodeId] = item
            self._links[item.ParentNodeId].append((item.ReferenceTypeId, True, item.RequestedNewNodeId))

    def add_references(self, items: Iterable[ua.AddReferencesItem]) -> None:
        for item in items:
            self._links[item.SourceNodeId].append((item.ReferenceTypeId, item.IsForward, item.TargetNodeId))

    def remove_branch(self, node: ua.NodeId) -> None:
        """The node, and all that has it as its parent."""
        del self._items[node]
        for _, _, target in self._links.pop(node, ()):
            if target in self and self.item(target).ParentNodeId == node:
                self.remove_branch(target)

    def subtypes(self, node: ua.NodeId) -> frozenset[ua.NodeId]:
        """Of a type, at any depth, with the type itself."""
        if node not in self._subtypes:
            has_subtype = standard_id(ObjectIds.HasSubtype)
            links = self._links.get(node, ())
            children = [target for kind, forward, target in links if forward and kind == has_subtype]
            self._subtypes[node] = frozenset([node]).union(*map(self.subtypes, children))
        return self._subtypes[node]

    def references(self, node: ua.NodeId) -> list[ua.ReferenceDescription]:
        item = self.item(node)
        links = [
            (item.ReferenceTypeId, False, item.ParentNodeId),
            (standard_id(ObjectIds.HasTypeDefinition), True, item.TypeDefinition),
            *self._links.get(node, ()),
        ]
        return [self._describe(*link) for link in dict.fromkeys(links) if link[2] in self]

    def _describe(self, kind: ua.NodeId, forward: bool, target: ua.NodeId) -> ua.ReferenceDescription:
        item: Any = self.item(target)
        return ua.ReferenceDescription(
            ReferenceTypeId=kind,
            IsForward=forward,
            NodeId=item.RequestedNewNodeId,
            BrowseName=item.BrowseName,
            DisplayName=item.NodeAttributes.DisplayName,
            NodeClass=item.NodeClass,
            TypeDefinition=item.TypeDefinition,
        )
