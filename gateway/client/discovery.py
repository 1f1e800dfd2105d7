"""Finds out by browsing which tags a gateway has, with one request for each level of the tree."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, TypeVar

from asyncua import ua
from asyncua.client.client import Client
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds

from gateway.protocols.opcua.naming import standard_id, tag_id
from gateway.tags import Tag, TagType

T = TypeVar("T")
_Tree = dict[ua.NodeId, list[ua.ReferenceDescription]]

_BATCH = 2000  # nodes to a request, so that each is answered well within the timeout
_ATTRIBUTES = (
    AttributeIds.DataType,
    AttributeIds.ValueRank,
    AttributeIds.AccessLevel,
    AttributeIds.Description,
)
_PROPERTIES = ("EURange", "EngineeringUnits", "EnumStrings")
_TYPES = {
    standard_id(ObjectIds.Double): TagType.FLOAT,
    standard_id(ObjectIds.Int32): TagType.INT,
    standard_id(ObjectIds.Boolean): TagType.BOOL,
    standard_id(ObjectIds.String): TagType.TEXT,
}


async def read_attributes(client: Client, wanted: Sequence[tuple[ua.NodeId, int]]) -> list[ua.DataValue]:
    values = []
    for batch in _batches(wanted, 5 * _BATCH):
        items = [ua.ReadValueId(node, ua.UInt32(attribute)) for node, attribute in batch]
        both = ua.TimestampsToReturn.Both
        values += await client.uaclient.read(ua.ReadParameters(TimestampsToReturn=both, NodesToRead=items))
    return values


class Discovery:
    """Finds a gateway's tags by browsing."""

    def __init__(self, client: Client, namespace_index: int) -> None:
        self._client = client
        self._index = namespace_index

    async def names(self) -> list[str]:
        """Of every tag and prefix."""
        return [str(node.Identifier) for node in await self._walk(())]

    async def tags(self, names: Sequence[str]) -> list[Tag]:
        """The tags at or under `names` that exist, in the gateway's order. No names means all."""
        tree = await self._walk(names)
        wanted = {node: _sources(node, children) for node, children in tree.items()}
        values = iter(await read_attributes(self._client, [s for w in wanted.values() for s in w.values()]))
        facts = {node: {key: _plain(next(values)) for key in keys} for node, keys in wanted.items()}
        return [
            _tag(str(node.Identifier), known) for node, known in facts.items() if known["DataType"] in _TYPES
        ]

    async def _walk(self, names: Sequence[str]) -> _Tree:
        """The children of each node of the tags' namespace at or under `names`, parents first."""
        roots = [tag_id(name, self._index) for name in names]
        if not roots:
            objects = standard_id(ObjectIds.ObjectsFolder)
            roots = self._own((await self._browse([objects]))[objects])
        tree: _Tree = {}
        level = roots
        while level:
            tree |= await self._browse(level)
            level = [child for node in level for child in self._own(tree[node]) if child not in tree]
        ordered: _Tree = {}
        waiting = roots[::-1]
        while waiting:
            if (node := waiting.pop()) not in ordered:
                ordered[node] = tree[node]
                waiting += self._own(tree[node])[::-1]
        return ordered

    def _own(self, children: Iterable[ua.ReferenceDescription]) -> list[ua.NodeId]:
        nodes = (child.NodeId for child in children)
        return [
            tag_id(str(node.Identifier), self._index) for node in nodes if node.NamespaceIndex == self._index
        ]

    async def _browse(self, nodes: Sequence[ua.NodeId]) -> _Tree:
        tree: _Tree = {}
        for batch in _batches(nodes, _BATCH):
            request = ua.BrowseParameters(NodesToBrowse=[_children_of(node) for node in batch])
            results = await self._client.uaclient.browse(request)
            tree |= {node: result.References or [] for node, result in zip(batch, results, strict=True)}
        return tree


def _batches(items: Iterable[T], size: int) -> Iterator[list[T]]:
    remaining = iter(items)
    while batch := list(islice(remaining, size)):
        yield batch


def _children_of(node: ua.NodeId) -> ua.BrowseDescription:
    return ua.BrowseDescription(
        NodeId=node,
        BrowseDirection=ua.BrowseDirection.Forward,
        ReferenceTypeId=standard_id(ObjectIds.HierarchicalReferences),
        IncludeSubtypes=True,
        ResultMask=ua.UInt32(ua.BrowseResultMask.All),
    )


def _sources(
    node: ua.NodeId, children: Iterable[ua.ReferenceDescription]
) -> dict[str, tuple[ua.NodeId, int]]:
    """Where each fact about a tag is to be read."""
    sources: dict[str, tuple[ua.NodeId, int]] = {
        attribute.name: (node, attribute) for attribute in _ATTRIBUTES
    }
    for child in children:
        if child.BrowseName.NamespaceIndex == 0 and child.BrowseName.Name in _PROPERTIES:
            sources[child.BrowseName.Name] = child.NodeId, AttributeIds.Value
    return sources


def _plain(data: ua.DataValue) -> Any:
    return data.Value.Value if data.Value else None


def _tag(name: str, facts: dict[str, Any]) -> Tag:
    choices = tuple(choice.Text for choice in facts.get("EnumStrings") or ())
    scalar = TagType.ENUM if choices else _TYPES[facts["DataType"]]
    span, unit = facts.get("EURange"), facts.get("EngineeringUnits")
    return Tag(
        name,
        scalar if facts["ValueRank"] == ua.ValueRank.Scalar else TagType.ARRAY,
        description=facts["Description"].Text or "",
        unit=unit.DisplayName.Text if unit else "",
        range=(span.Low, span.High) if span else None,
        writable=ua.AccessLevel.CurrentWrite in ua.AccessLevel.parse_bitfield(facts["AccessLevel"]),
        choices=choices,
    )
