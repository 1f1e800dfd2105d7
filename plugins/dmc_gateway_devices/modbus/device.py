"""The `modbus` device: what the gateway is told of one unit, and what is wrong with it."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

from dmc_gateway_devices.modbus.locations import Span
from dmc_gateway_devices.modbus.pdus import BusyError, RequestError, SilenceError
from dmc_gateway_devices.modbus.points import WirePoint
from dmc_gateway_devices.modbus.poller import Poller
from dmc_gateway_devices.modbus.rtu_link import RtuLink
from dmc_gateway_devices.modbus.setter import InputSetter
from dmc_gateway_devices.modbus.settings import MasterSettings
from dmc_gateway_devices.modbus.tcp_link import TcpLink
from gateway.device import DeviceError, Point, PolledDevice, Reading, Report
from gateway.device.polled import is_frozen, release

_PROBLEMS_SHOWN = 3


class ModbusDevice(PolledDevice):
    """A field device that is one Modbus unit, over TCP or RTU."""

    settings_class = MasterSettings
    close_confirms = True

    def __init__(self, name: str, settings: MasterSettings) -> None:
        # The greeting, and then each input's requests and its read-back.
        requests = 2 + sum(settings.requests_to_set(point) + 1 for point in settings.inputs)
        close_timeout = max(8.0, 4 * settings.timeout) + requests * settings.request_pause
        super().__init__(name, settings, poll_period=settings.poll_period, close_timeout=close_timeout)
        self._settings = settings
        self._wired = {key: WirePoint(point, settings) for key, point in settings.points.items()}
        self._points = {key: wired.point for key, wired in self._wired.items()}
        self._link = RtuLink(settings) if settings.is_rtu else TcpLink(settings)
        self._poller = Poller(self._link, settings)
        self._setter = InputSetter(self._link, self._poller, self._wired, settings)

    @property
    def points(self) -> Mapping[str, Point]:
        return self._points

    def connect(self) -> None:
        self._setter.unwritten.clear()
        self._link.open()
        with self._talking(writing=False):
            self._poller.greet()

    def poll(self) -> Report:
        began = time.monotonic()
        oldest = min((fetched.time for fetched in self._poller.fetched.values()), default=began)
        with self._talking(writing=False):
            self._setter.review_tears()
            self._poller.poll()
            self._setter.review_readings(since=began)
        torn, unknown, readings = self._setter.torn, [], {}
        problems = [f"{name} may be half written, and hold any value; write it again" for name in torn]
        problems += self._setter.unwritten.values()
        for name, wired in self._wired.items():
            if name in torn:
                continue
            if wired.source:
                reading = self._measured(name, wired.source, began, problems)
            elif (reading := self._acknowledged(name, began)) is None:
                unknown.append(name)
            if reading:
                readings[name] = reading
        problems += self._lateness(began, oldest)
        return Report(True, readings, problem=_summarise(problems), notice=_ask_for_writes(unknown))

    def read(self, now: float) -> Report:
        """A write-only point that is owed a safe value shows nothing that could pass for it.

        That is the same value from an earlier write and, in a report without a problem, any value near it.
        """
        report = super().read(now)
        if not report.connected and is_frozen(self) and self._link.is_shared:
            return replace(report, problem=f"a poll or a write takes over `max_age`{self._crowding()}")
        if awaited := self._setter.acknowledged.awaited.copy():
            readings = {
                name: reading
                for name, reading in report.readings.items()
                if name not in awaited or (report.problem and not self._is_safe_value(name, reading.value))
            }
            return replace(report, readings=readings)
        return report

    def write_owed(self, values: Mapping[str, float]) -> None:
        self._setter.safe_values = {**self._setter.safe_values, **values}
        self._setter.acknowledged.awaited.update(name for name in values if self._wired[name].source is None)
        super().write_owed(values)

    def send(self, values: Mapping[str, float], deadline: float) -> None:
        with self._talking(writing=True):
            self._setter.send(values, deadline)

    def leave_safe(self, values: Mapping[str, float]) -> None:
        with self._talking(writing=True):
            if problems := self._setter.leave_safe(values):
                raise DeviceError(_summarise(problems))

    def disconnect(self) -> None:
        self._link.close()

    def close(self, values: Mapping[str, float]) -> None:
        self._link.hurry()
        if values or self._setter.torn:
            super().close(values)
        else:
            release(self)

    def _measured(self, name: str, source: Span, now: float, problems: list[str]) -> Reading | None:
        wired = self._wired[name]
        if fault := self._poller.faults.get(source):
            problems.append(f"{name} cannot be read at {source} ({fault}); {_fix(fault)}")
        if (fetched := self._poller.fetched.get(source)) is None:
            return None
        if (value := wired.value(fetched.words)) is None:
            problems.append(f"{name} is no finite number; check its sensor, `type` and `byte_order`")
            return None
        return Reading(value, now - fetched.time, wired.resolution)

    def _acknowledged(self, name: str, now: float) -> Reading | None:
        """It is as old as the unit's last sign of life."""
        wired, words = self._wired[name], self._setter.acknowledged.words(name)
        if words is None or (value := wired.decode(words)) is None:
            return None
        return Reading(value, now - self._poller.answered_at, wired.resolution)

    def _is_safe_value(self, name: str, value: float) -> bool:
        wired = self._wired[name]
        words = wired.encode(self._setter.safe_values[name])
        return words is not None and wired.decode(words) == value

    def _lateness(self, began: float, oldest: float) -> list[str]:
        """The config's own check cannot know of the other devices on the line.

        `oldest` is the time of the oldest reading that was in use until this poll ended.
        """
        now, max_age = time.monotonic(), self._settings.max_age
        if self._settings.request_pause and 2 * (now - began) > max_age:
            return ["a poll takes over half of `max_age`; raise that, or lower `request_pause` on this line"]
        if self._link.is_shared and now - oldest > max_age and not self._poller.faults:
            return [f"readings get older than `max_age`{self._crowding()}"]
        return []

    def _crowding(self) -> str:
        """How a text goes on that says that the device is too slow on a shared line."""
        text = " on a line that it shares; look for a dead or slow unit there, or raise `max_age`"
        if self._settings.is_rtu:
            return text
        return f"{text}, or set own_connection = true if the server takes several"

    @contextmanager
    def _talking(self, *, writing: bool) -> Iterator[None]:
        try:
            with self._link.burst(writing=writing):
                yield
        except SilenceError as error:
            fix = "check that it runs, and `unit_id`"
            if self._settings.host:
                fix = "check that it runs, `unit_id` and `framing`"
            if not self._settings.sources:
                fix += ", or add a point that it can read"
            raise DeviceError(f"{self._link} does not answer ({error}); {fix}") from error


def _fix(error: RequestError) -> str:
    if isinstance(error, BusyError):
        return "if this lasts, see what keeps the device busy"
    if isinstance(error, SilenceError):
        return "if this lasts, check the line, and that the device has this address"
    return "check its address"


def _ask_for_writes(unknown: list[str]) -> str:
    advice = "is write-only, and unknown until it is written; write it, or its MV's `output` before auto"
    return _summarise([f"{name} {advice}" for name in unknown])


def _summarise(problems: list[str]) -> str:
    more = len(problems) - _PROBLEMS_SHOWN
    return ". ".join(problems[:_PROBLEMS_SHOWN] + ([f"And {more} more"] if more > 0 else []))
