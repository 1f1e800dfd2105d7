"""The `opcua` device. It polls, because a subscription's silence cannot tell a steady value from none."""

import time
from collections.abc import Mapping
from typing import TYPE_CHECKING

from dmc_gateway_devices.opcua.settings import ClientSettings
from dmc_gateway_devices.opcua.staleness import Staleness
from gateway.device import DeviceError, Point, PolledDevice, Report
from gateway.device.polled import release

if TYPE_CHECKING:
    from dmc_gateway_devices.opcua.directory import NodeName
    from dmc_gateway_devices.opcua.link import OpcUaLink

_FAULTS_SHOWN = 5
_SHORTEST_CLOSE, _LONGEST_CLOSE = 8.0, 15.0


class OpcUaDevice(PolledDevice):
    """A field device that is some nodes of an OPC UA server."""

    settings_class = ClientSettings
    close_confirms = True

    def __init__(self, name: str, settings: ClientSettings) -> None:
        needed = settings.connect_timeout + 2 * settings.timeout
        close_timeout = min(max(_SHORTEST_CLOSE, needed), _LONGEST_CLOSE)
        super().__init__(name, settings, poll_period=settings.poll_period, close_timeout=close_timeout)
        self._settings = settings
        self._points = {
            name: Point(point.unit, point.range, point.input, point.safe_value)
            for name, point in settings.points.items()
        }
        self._staleness = Staleness()  # outlives connections: reconnecting makes no value fresh
        self._ignoring: set[NodeName] = set()  # nor does it make a server heed an IndexRange
        self._refusals: dict[str, str] = {}
        self._open_link: OpcUaLink | None = None

    @property
    def points(self) -> Mapping[str, Point]:
        return self._points

    def connect(self) -> None:
        # Imported here, so that `check` and `tags` do not pay for asyncua.
        from dmc_gateway_devices.opcua.link import OpcUaLink

        self._refusals = {}
        self._open_link = OpcUaLink(self._settings, self._staleness, self._ignoring)
        self._open_link.open()

    def poll(self) -> Report:
        readings, faults = self._link.read()
        return Report(True, readings, problem=_summary(self._refusals | faults))

    def send(self, values: Mapping[str, float], deadline: float) -> None:
        earlier = {name: text for name, text in self._refusals.items() if name not in values}
        self._refusals = earlier | self._link.write(self._inputs(values), deadline)

    def leave_safe(self, values: Mapping[str, float]) -> None:
        if values := self._inputs(values):
            if faults := self._link.write(values, time.monotonic() + _LONGEST_CLOSE):
                raise DeviceError(_summary(faults))
            self._link.confirm(values)

    def disconnect(self) -> None:
        link, self._open_link = self._open_link, None
        if link:
            link.close()

    def close(self, values: Mapping[str, float]) -> None:
        if values:
            super().close(values)
        else:
            release(self)

    @property
    def _link(self) -> "OpcUaLink":
        if self._open_link is None:
            raise DeviceError("not connected")
        return self._open_link

    def _inputs(self, values: Mapping[str, float]) -> dict[str, float]:
        return {name: value for name, value in values.items() if self._points[name].is_input}


def _summary(faults: Mapping[str, str]) -> str:
    lines = [f"{name} {text}" for name, text in sorted(faults.items())]
    more = [f"And {len(lines) - _FAULTS_SHOWN} more"] if len(lines) > _FAULTS_SHOWN else []
    return ". ".join(lines[:_FAULTS_SHOWN] + more)
