"""A move on its way to the server: single numbers, elements of arrays, and members of structures."""

import math
import time
from collections.abc import Iterable, Mapping, Sequence

from asyncua import ua

from dmc_gateway_devices.opcua.binary import scalar_variant
from dmc_gateway_devices.opcua.contents import NodeContent
from dmc_gateway_devices.opcua.conversion import conversion_of
from dmc_gateway_devices.opcua.directory import Directory, NodeName
from dmc_gateway_devices.opcua.failures import TRANSIENT, Faults, PointError, ServiceRefusedError, try_points
from dmc_gateway_devices.opcua.index_ranges import USE_WHOLE_ARRAY, IndexRangeWriter, NumberChange
from dmc_gateway_devices.opcua.numbers import NumberType
from dmc_gateway_devices.opcua.services import Services, WriteItem, is_good
from dmc_gateway_devices.opcua.settings import OpcUaPointSettings

# In seconds. A server may acknowledge a write, and show it only after its PLC's next cycle.
_LONGEST_LAG, _LAG_PERIOD = 1.0, 0.02


class MoveWriter:
    """Writes the inputs of one device over one session."""

    def __init__(
        self,
        services: Services,
        directory: Directory,
        points: Mapping[str, OpcUaPointSettings],
        ignoring: set[NodeName],
    ) -> None:
        self._services = services
        self._directory = directory
        self._points = points
        self._conversions = {name: conversion_of(point) for name, point in points.items() if point.input}
        self._elements = IndexRangeWriter(services, directory, ignoring)
        self._last_written: dict[str, tuple[float, float]] = {}  # by input that is a part: value and time

    def written_type(self, name: str, contents: Mapping[ua.NodeId, NodeContent]) -> NumberType:
        """Raises `PointError` if the input cannot be written. `contents` has its node, if it is a part."""
        point = self._points[name]
        if not point.path:
            return self._directory.number_type(point.node)
        content = contents[self._directory.node_id(point.node)]
        kind = content.find(point.path).kind
        if not point.read_modify_write:
            self._elements.require_support(content)
        return kind

    def write(self, values: Mapping[str, float], deadline: float) -> Faults:
        """Returns why each value that was not accepted was not."""
        faults: Faults = {}
        singles = {name: value for name, value in values.items() if not self._points[name].path}
        try:
            # A server that froze since the last poll gets this read into its buffer, and not the move.
            self._directory.refresh()
            if any(self._points[name].member for name in values):
                self._directory.types.refresh(thorough=True)
            items = try_points(singles, self._item, faults)
        except ServiceRefusedError as refusal:
            return _put_off(values, refusal)
        # Parts go first. A whole structure would undo a write to a member's own node that it had not seen.
        parts = {name: value for name, value in values.items() if name not in singles}
        for node, shared in self._by_node(parts, faults).items():
            try:
                faults |= self._write_parts(node, shared, deadline)
            except ServiceRefusedError as refusal:
                faults |= _put_off(shared, refusal)
        return faults | self._refusals(items, self._services.write(list(items.values()), deadline))

    def differing(self, values: Mapping[str, float]) -> list[str]:
        """The inputs whose own nodes do not hold these values."""
        by_node = self._by_node(values, {})
        contents = self._directory.contents(by_node)
        kept = {
            name
            for node, shared in by_node.items()
            for name, value in shared.items()
            if self._holds(name, value, contents[node])
        }
        return [name for name in values if name not in kept]

    def _holds(self, name: str, value: float, content: NodeContent) -> bool:
        point = self._points[name]
        if content.answer.status.name == "BadNotReadable" and not point.path:
            return True  # the acknowledgement is all that a write-only node can give
        try:
            part = content.find(point.path)
            kind = part.kind if point.path else self._directory.number_type(point.node)
            wanted = self._conversions[name].to_raw(kind, value)
        except PointError:
            return False
        # A server may offer a Double for what its PLC keeps in 32 bits.
        return math.isclose(content.number(part), wanted, rel_tol=0 if kind.whole else 2.0**-23)

    def _by_node(self, values: Mapping[str, float], faults: Faults) -> dict[ua.NodeId, dict[str, float]]:
        nodes = try_points(values, lambda name, _: self._directory.node_id(self._points[name].node), faults)
        by_node: dict[ua.NodeId, dict[str, float]] = {}
        for name, node in nodes.items():
            by_node.setdefault(node, {})[name] = values[name]
        return by_node

    def _item(self, name: str, value: float) -> WriteItem:
        node = self._points[name].node
        kind = self._directory.number_type(node)
        variant = scalar_variant(kind, self._conversions[name].to_raw(kind, value))
        return WriteItem(self._directory.node_id(node), variant)

    def _write_parts(self, node: ua.NodeId, values: Mapping[str, float], deadline: float) -> Faults:
        """All of a move that lies in one node follows one read of it, with no look-up between the two."""
        content = self._directory.content(node)
        while self._would_undo(content, values):
            time.sleep(_LAG_PERIOD)
            content = self._directory.content(node)
        requests = self._services.requests
        changes, faults = self._changes(content, values)
        if self._services.requests != requests:
            content = self._directory.content(node)
            changes, faults = self._changes(content, values)
        if not changes:
            return faults
        try:
            statuses = self._send(content, changes, deadline)
        except PointError as error:
            return faults | dict.fromkeys(changes, str(error))
        for name, status in zip(changes, statuses, strict=False):
            if is_good(status):
                self._last_written[name] = values[name], time.monotonic()
        return faults | self._refusals(changes, statuses)

    def _would_undo(self, content: NodeContent, values: Mapping[str, float]) -> bool:
        """Whether the whole is to go back, and does not yet show our last write to another of its parts."""
        if not self._writes_whole(values):
            return False
        recent = {
            name: value
            for name, (value, written_at) in self._last_written.items()
            if name not in values and time.monotonic() - written_at < _LONGEST_LAG
        }
        others = self._by_node(recent, {}).get(content.node, {})
        return not all(self._holds(name, value, content) for name, value in others.items())

    def _writes_whole(self, names: Iterable[str]) -> bool:
        return any(self._points[name].read_modify_write for name in names)

    def _send(
        self, content: NodeContent, changes: Mapping[str, NumberChange], deadline: float
    ) -> list[ua.StatusCode]:
        if not self._writes_whole(changes):
            return self._elements.write(content, list(changes.values()), deadline)
        whole = content.changed({change.part: change.number for change in changes.values()})
        return self._services.write([WriteItem(content.node, whole)], deadline) * len(changes)

    def _changes(
        self, content: NodeContent, values: Mapping[str, float]
    ) -> tuple[dict[str, NumberChange], Faults]:
        def change(name: str, value: float) -> NumberChange:
            path = self._points[name].path
            try:
                part = content.find(path)
            except PointError as error:
                raise PointError(f"was not written, because it {error}") from None
            return NumberChange(path, part, self._conversions[name].to_raw(part.kind, value))

        faults: Faults = {}
        return try_points(values, change, faults), faults

    def _refusals(self, names: Iterable[str], sent: Sequence[ua.StatusCode]) -> Faults:
        faults = {}
        for position, name in enumerate(names):
            point = self._points[name]
            if position >= len(sent):
                faults[name] = "was not written, because the move had become stale; the server is too slow"
            elif not is_good(status := sent[position]):
                fix = "check its rights and limits"
                if point.path and not point.read_modify_write:
                    fix += f", and if the server takes no IndexRange, {USE_WHOLE_ARRAY}"
                faults[name] = f"refused a write with {status.name}; {TRANSIENT.get(status.name, fix)}"
                self._directory.forget_type(point.node)
        return faults


def _put_off(names: Iterable[str], refusal: ServiceRefusedError) -> Faults:
    if not refusal.transient:
        raise refusal
    return dict.fromkeys(names, f"was not written, because {refusal}")
