"""Browse, in pages for clients that take only so many references at a time, and paths of browse names."""

import secrets
from typing import Any

from asyncua import ua
from asyncua.server.address_space import AddressSpace
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.status_codes import StatusCodes

from gateway.protocols.opcua.naming import standard_id, status
from gateway.servers.opcua import limits
from gateway.servers.opcua.address_space.catalog import Catalog

_DIRECTIONS = {
    ua.BrowseDirection.Forward: {True},
    ua.BrowseDirection.Inverse: {False},
    ua.BrowseDirection.Both: {True, False},
}
_WHOLE_PATH = ua.UInt32(2**32 - 1)


class Browser:
    """Follows the references between nodes (Part 4, 5.9). Each node or path has its own verdict."""

    def __init__(self, space: AddressSpace, catalog: Catalog) -> None:
        self._space = space
        self._catalog = catalog
        self._reference_types = catalog.subtypes(standard_id(ObjectIds.References))

    def browse(self, asked: ua.BrowseDescription) -> ua.BrowseResult:
        if asked.NodeId not in self._catalog:
            return ua.BrowseResult(status(StatusCodes.BadNodeIdUnknown))
        if asked.BrowseDirection not in _DIRECTIONS:
            return ua.BrowseResult(status(StatusCodes.BadBrowseDirectionInvalid))
        if not (kinds := self._kinds(asked.ReferenceTypeId, asked.IncludeSubtypes)):
            return ua.BrowseResult(status(StatusCodes.BadReferenceTypeIdInvalid))
        directions, classes = _DIRECTIONS[asked.BrowseDirection], asked.NodeClassMask
        found = [
            reference
            for reference in self._space[asked.NodeId].references
            if reference.IsForward in directions
            and reference.ReferenceTypeId in kinds
            and (not classes or classes & reference.NodeClass)
        ]
        return ua.BrowseResult(References=found)

    def translate(self, path: ua.BrowsePath) -> ua.BrowsePathResult:
        steps = path.RelativePath.Elements
        if path.StartingNode not in self._catalog:
            return ua.BrowsePathResult(status(StatusCodes.BadNodeIdUnknown))
        if not steps:
            return ua.BrowsePathResult(status(StatusCodes.BadNothingToDo))
        if not all(step.TargetName.Name for step in steps):
            return ua.BrowsePathResult(status(StatusCodes.BadBrowseNameInvalid))
        nodes = [path.StartingNode]
        for step in steps:
            nodes = list(dict.fromkeys(target for node in nodes for target in self._follow(node, step)))
        if not nodes:
            return ua.BrowsePathResult(status(StatusCodes.BadNoMatch))
        targets: list[Any] = nodes
        return ua.BrowsePathResult(Targets=[ua.BrowsePathTarget(target, _WHOLE_PATH) for target in targets])

    def _follow(self, node: ua.NodeId, step: ua.RelativePathElement) -> list[ua.NodeId]:
        kinds = self._kinds(step.ReferenceTypeId, bool(step.IncludeSubtypes))
        return [
            reference.NodeId
            for reference in self._space[node].references
            if reference.BrowseName == step.TargetName
            and reference.IsForward != step.IsInverse
            and reference.ReferenceTypeId in kinds
        ]

    def _kinds(self, kind: ua.NodeId, with_subtypes: bool) -> frozenset[ua.NodeId]:
        """The types of reference that a client means; none if `kind` is not one."""
        if kind.is_null():
            return self._reference_types
        if kind not in self._reference_types:
            return frozenset()
        return self._catalog.subtypes(kind) if with_subtypes else frozenset([kind])


class Pages:
    """One session's continuation points."""

    def __init__(self) -> None:
        self._rests: dict[bytes, tuple[list[ua.ReferenceDescription], int]] = {}

    def first(self, results: list[ua.BrowseResult], size: int) -> list[ua.BrowseResult]:
        """Points of earlier requests give way to those of this one (Part 4, 7.9)."""
        long = [position for position, result in enumerate(results) if 0 < size < len(result.References)]
        for count, position in enumerate(long):
            if count < limits.MAX_BROWSE_CONTINUATION_POINTS:
                results[position] = self._page(results[position].References, size)
            else:
                results[position] = ua.BrowseResult(status(StatusCodes.BadNoContinuationPoints))
        return results

    def next(self, point: bytes, release: bool) -> ua.BrowseResult:
        if (rest := self._rests.pop(point, None)) is None:
            return ua.BrowseResult(status(StatusCodes.BadContinuationPointInvalid))
        return ua.BrowseResult() if release else self._page(*rest)

    def _page(self, references: list[ua.ReferenceDescription], size: int) -> ua.BrowseResult:
        result = ua.BrowseResult(References=references[:size])
        if len(references) > size:
            if len(self._rests) >= limits.MAX_BROWSE_CONTINUATION_POINTS:
                del self._rests[next(iter(self._rests))]
            point = secrets.token_bytes(16)
            self._rests[point] = references[size:], size
            result.ContinuationPoint = point
        return result
