"""The points of a device over one session: readings in, moves out, and what is wrong with each."""

import time
from collections.abc import Mapping
from dataclasses import replace

from asyncua import ua

from dmc_gateway_devices.opcua.channel import ClientChannel
from dmc_gateway_devices.opcua.contents import NodeContent
from dmc_gateway_devices.opcua.conversion import conversion_of
from dmc_gateway_devices.opcua.directory import Directory, NodeName
from dmc_gateway_devices.opcua.failures import (
    Faults,
    PointError,
    SelectionError,
    ServiceRefusedError,
    TransientPointError,
    try_points,
)
from dmc_gateway_devices.opcua.login import log_in
from dmc_gateway_devices.opcua.services import Services
from dmc_gateway_devices.opcua.settings import ClientSettings, OpcUaPointSettings
from dmc_gateway_devices.opcua.staleness import Staleness
from dmc_gateway_devices.opcua.writer import MoveWriter
from gateway.device import DeviceError, Reading

_CONFIRM_PERIOD = 0.05


class OpcUaLink:
    """One session with a server, over which a device's points are read and written."""

    _directory: Directory  # once open
    _writer: MoveWriter

    def __init__(
        self, settings: ClientSettings, staleness: Staleness, ignoring: set[NodeName] | None = None
    ) -> None:
        """`ignoring` has the arrays for which the server has ignored an IndexRange, and is added to."""
        self._settings = settings
        self._points = settings.points
        self._conversions = {name: conversion_of(point) for name, point in settings.points.items()}
        self._staleness = staleness
        self._ignoring = set() if ignoring is None else ignoring
        self._channel = ClientChannel(settings.url, settings.connect_timeout)
        self._last_good: dict[str, tuple[Reading, float]] = {}  # and when it was asked for

    def open(self) -> None:
        log_in(self._channel, self._settings)
        services = Services(self._channel)
        self._directory = Directory(services, self._settings)
        self._writer = MoveWriter(services, self._directory, self._points, self._ignoring)

    def close(self) -> None:
        self._channel.close()

    def read(self) -> tuple[dict[str, Reading], Faults]:
        """After a refusal that may pass, a point keeps its last reading, which grows older."""
        began = time.monotonic()
        self._channel.renew_if_due()
        try:
            faults = self._renew_readings(began)
        except ServiceRefusedError as refusal:
            if not refusal.transient:
                raise
            faults = dict.fromkeys(self._points, f"was not read, because {refusal}")
        last = self._last_good.items()
        return {name: replace(reading, age=began - asked_at) for name, (reading, asked_at) in last}, faults

    def write(self, values: Mapping[str, float], deadline: float) -> Faults:
        """Returns why each value that was not accepted was not."""
        return self._writer.write(values, deadline)

    def confirm(self, values: Mapping[str, float]) -> None:
        """Wait until the written nodes hold these values. A read-back node may take a valve's travel time."""
        deadline = time.monotonic() + self._settings.timeout
        while differing := self._writer.differing(values):
            if time.monotonic() > deadline:
                raise DeviceError(f"{', '.join(differing)} did not keep the value; see what else writes it")
            time.sleep(_CONFIRM_PERIOD)

    def _renew_readings(self, began: float) -> Faults:
        self._directory.refresh()
        self._directory.types.refresh(thorough=False)
        faults: Faults = {}
        nodes = try_points(self._points, self._polled_nodes, faults)
        contents = self._directory.contents(node for polled in nodes.values() for node in polled)
        kept = {}
        for name, (source, *_) in nodes.items():
            try:
                kept[name] = self._reading_or_fault(name, contents[source], contents), began
            except PointError as error:
                faults[name] = str(error)
                if isinstance(error, TransientPointError) and name in self._last_good:
                    kept[name] = self._last_good[name]
        self._last_good = kept
        return faults

    def _polled_nodes(self, name: str, point: OpcUaPointSettings) -> list[ua.NodeId]:
        """Its source, and then any node that it is a part of: only a read shows that the part is there."""
        nodes = [point.source, point.node] if point.readback and point.path else [point.source]
        return [self._directory.node_id(node) for node in nodes]

    def _reading_or_fault(
        self, name: str, source: NodeContent, contents: Mapping[ua.NodeId, NodeContent]
    ) -> Reading:
        """A server that is too busy to tell one point's type costs no other point its reading."""
        try:
            return self._reading(name, source, contents)
        except ServiceRefusedError as refusal:
            if not refusal.transient:
                raise
            raise TransientPointError(f"was not read, because {refusal}") from None

    def _reading(self, name: str, source: NodeContent, contents: Mapping[ua.NodeId, NodeContent]) -> Reading:
        point, conversion = self._points[name], self._conversions[name]
        try:
            part = source.find(point.source_path)
        except SelectionError as error:
            raise SelectionError(f"{error} (in `readback`)" if point.readback else error) from None
        raw = source.number(part)
        value = conversion.to_value(part.kind, raw)
        sample = raw, source.answer.source_time
        if point.stale_after and self._staleness.of(name, sample) > point.stale_after:
            raise PointError(f"has not been updated for {point.stale_after:g} s; check its source")
        if not point.input:
            return Reading(value)
        # An input that cannot be written is bad even with a good read-back: no controller may count on it.
        written = self._writer.written_type(name, contents)
        conversion.require_fit(written)
        return Reading(
            value, resolution=max(conversion.resolution(kind, raw) for kind in (part.kind, written))
        )
