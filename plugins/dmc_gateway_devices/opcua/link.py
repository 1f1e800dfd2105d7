"""The points of a device over one session: readings in, moves out, and what is wrong with each."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TypeVar

from asyncua import ua

from dmc_gateway_devices.opcua.channel import ClientChannel
from dmc_gateway_devices.opcua.directory import Directory, PointError, TransientPointError, number_type_of
from dmc_gateway_devices.opcua.failures import TRANSIENT, ServiceRefusedError
from dmc_gateway_devices.opcua.login import log_in
from dmc_gateway_devices.opcua.services import Services, good_value, is_good
from dmc_gateway_devices.opcua.settings import ClientSettings
from dmc_gateway_devices.opcua.staleness import Staleness
from gateway.device import DeviceError, Reading

A = TypeVar("A")
B = TypeVar("B")
Faults = dict[str, str]  # by point; each text follows the point's name

_CONFIRM_PERIOD = 0.05


class OpcUaLink:
    """One session with a server, over which a device's points are read and written."""

    _services: Services  # once open
    _directory: Directory

    def __init__(self, settings: ClientSettings, staleness: Staleness) -> None:
        self._settings = settings
        self._points = settings.points
        self._staleness = staleness
        self._channel = ClientChannel(settings.url, settings.connect_timeout)
        self._last_good: dict[str, tuple[Reading, float]] = {}  # and when it was asked for

    def open(self) -> None:
        log_in(self._channel, self._settings)
        self._services = Services(self._channel)
        self._directory = Directory(self._services, self._settings)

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

    def _renew_readings(self, began: float) -> Faults:
        self._directory.refresh()
        faults: Faults = {}
        nodes = _each(self._points, lambda _, point: self._directory.node_id(point.source), faults)
        kept = {}
        for name, data in zip(nodes, self._services.read(list(nodes.values())), strict=True):
            try:
                kept[name] = self._reading(name, data), began
            except PointError as error:
                faults[name] = str(error)
                if isinstance(error, TransientPointError) and name in self._last_good:
                    kept[name] = self._last_good[name]
        self._last_good = kept
        return faults

    def write(self, values: Mapping[str, float], deadline: float) -> Faults:
        """Returns why each value that was not accepted was not."""
        # A server that froze since the last poll gets this read into its buffer, and not the move.
        faults: Faults = {}
        try:
            self._directory.refresh()
            items = _each(values, self._item, faults)
        except ServiceRefusedError as refusal:
            if not refusal.transient:
                raise
            return dict.fromkeys(values, f"was not written, because {refusal}")
        statuses = dict(zip(items, self._services.write(list(items.values()), deadline), strict=False))
        for name in items:
            if name not in statuses:
                faults[name] = "was not written, because the move had become stale; the server is too slow"
            elif not is_good(statuses[name]):
                fix = TRANSIENT.get(statuses[name].name, "check its rights and limits")
                faults[name] = f"refused a write with {statuses[name].name}; {fix}"
                self._directory.forget_type(self._points[name].node)
        return faults

    def confirm(self, values: Mapping[str, float]) -> None:
        """Wait until the written nodes hold these values. A read-back node may take a valve's travel time."""
        deadline = time.monotonic() + self._settings.timeout
        while differing := self._differing(values):
            if time.monotonic() > deadline:
                raise DeviceError(f"{', '.join(differing)} did not keep the value; see what else writes it")
            time.sleep(_CONFIRM_PERIOD)

    def _differing(self, values: Mapping[str, float]) -> list[str]:
        items = _each(values, self._item, {})
        found = self._services.read([node for node, _ in items.values()])
        kept = {
            name
            for (name, (_, wanted)), data in zip(items.items(), found, strict=True)
            if _shows(data, wanted.Value)
        }
        return [name for name in values if name not in kept]

    def _item(self, name: str, value: float) -> tuple[ua.NodeId, ua.Variant]:
        point = self._points[name]
        kind = self._directory.number_type(point.node)
        try:
            converted = kind.convert(float(value), point.range)
        except ValueError as error:
            raise PointError(f"was not written, because {error}; check the ranges") from None
        return self._directory.node_id(point.node), ua.Variant(converted, ua.VariantType[kind.name])

    def _reading(self, name: str, data: ua.DataValue) -> Reading:
        point = self._points[name]
        kind, value = number_type_of(data), good_value(data)
        if not isinstance(value, int | float) or not math.isfinite(value):
            raise PointError("is not finite; check it in the server")
        if point.stale_after and self._staleness.of(name, (value, data.SourceTimestamp)) > point.stale_after:
            raise PointError(f"has not been updated for {point.stale_after:g} s; check its source")
        if not point.input:
            return Reading(float(value))
        # An input that cannot be written is bad even with a good read-back: no controller may count on it.
        written = self._directory.number_type(point.node)
        return Reading(float(value), resolution=max(kind.resolution(value), written.resolution(value)))


def _shows(data: ua.DataValue, wanted: float) -> bool:
    if data.StatusCode is not None and data.StatusCode.name == "BadNotReadable":
        return True  # the acknowledgement is all that a write-only node can give
    value = good_value(data)
    # A server may offer a Double for what its PLC keeps in 32 bits.
    return isinstance(value, int | float) and math.isclose(value, wanted, rel_tol=2.0**-23)


def _each(items: Mapping[str, A], step: Callable[[str, A], B], faults: Faults) -> dict[str, B]:
    """Take a step for every point. One that fails is left out and added to `faults`."""
    results = {}
    for name, item in items.items():
        try:
            results[name] = step(name, item)
        except PointError as error:
            faults[name] = str(error)
    return results
