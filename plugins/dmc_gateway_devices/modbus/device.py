"""The `modbus` device. A write follows a good read at once, goes out once, and is never kept for later."""

import math
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from dmc_gateway_devices.modbus import pdus
from dmc_gateway_devices.modbus.locations import Span
from dmc_gateway_devices.modbus.pdus import (
    BusyError,
    HungUpError,
    RefusedError,
    RequestError,
    SilenceError,
    TooLateError,
)
from dmc_gateway_devices.modbus.points import WirePoint
from dmc_gateway_devices.modbus.poller import Poller
from dmc_gateway_devices.modbus.serial_link import SerialLink
from dmc_gateway_devices.modbus.settings import MasterSettings
from dmc_gateway_devices.modbus.tcp import TcpLink
from gateway.device import DeviceError, Point, PolledDevice, Reading, Report
from gateway.device.polled import release
from gateway.protocols.serial_ports import Line

_PROBLEMS_SHOWN = 3


class ModbusDevice(PolledDevice):
    """A field device that is one Modbus unit, over TCP or RTU."""

    settings_class = MasterSettings
    close_confirms = True

    def __init__(self, name: str, settings: MasterSettings) -> None:
        close_timeout = max(8.0, 4 * settings.timeout)
        super().__init__(name, settings, poll_period=settings.poll_period, close_timeout=close_timeout)
        self._wired = {key: WirePoint(point, settings) for key, point in settings.points.items()}
        self._points = {key: wired.point for key, wired in self._wired.items()}
        self._link = _make_link(settings)
        self._poller = Poller(self._link, (wired.source for wired in self._wired.values()), settings)
        self._unwritten: dict[str, str] = {}  # why, for each input whose last write failed
        self._owed: dict[str, float] = {}  # the last safe value of each input

    @property
    def points(self) -> Mapping[str, Point]:
        return self._points

    def connect(self) -> None:
        self._unwritten.clear()
        self._link.open()
        with self._needing_an_answer():
            self._poller.greet()

    def poll(self) -> Report:
        began = time.monotonic()
        with self._needing_an_answer():
            self._poller.poll()
        readings, problems = {}, list(self._unwritten.values())
        for name, wired in self._wired.items():
            if fault := self._poller.faults.get(wired.source):
                problems.append(f"{name} cannot be read at {wired.source} ({fault}); {_fix(fault)}")
            if fetched := self._poller.fetched.get(wired.source):
                if (value := wired.value(fetched.words)) is None:
                    problems.append(f"{name} is no finite number; check its sensor, `type` and `byte_order`")
                else:
                    readings[name] = Reading(value, began - fetched.time, wired.resolution)
        return Report(True, readings, problem=_summarise(problems))

    def write_owed(self, values: Mapping[str, float]) -> None:
        self._owed = self._owed | dict(values)
        super().write_owed(values)

    def send(self, values: Mapping[str, float], deadline: float) -> None:
        doubt = ""
        for name, value in values.items():
            source = self._wired[name].source
            # A safe value goes out all the same: a broken read-back is one of the reasons for a shed.
            if source in self._poller.faults and value != self._owed.get(name):
                cause = "it cannot be read back"
            else:
                # After one doubt nothing more goes out: it could lie in a frozen device's buffer for hours.
                doubt = doubt or self._probe(source)
                cause = doubt or self._set(name, value, deadline)
            if cause:
                self._unwritten[name] = f"{name} was not set: {cause}"
            else:
                self._unwritten.pop(name, None)

    def leave_safe(self, values: Mapping[str, float]) -> None:
        problems = []
        for name, value in values.items():
            try:
                cause = self._set(name, value, math.inf) or self._confirm(name, value)
            except DeviceError as error:  # the other inputs may still be reached
                cause = str(error)
            if cause:
                problems.append(f"{name} was not set to {value:g}: {cause}")
        if problems:
            raise DeviceError(_summarise(problems))

    def disconnect(self) -> None:
        self._link.close()

    def close(self, values: Mapping[str, float]) -> None:
        if isinstance(self._link, SerialLink):
            self._link.urgent = True
        if values:
            super().close(values)
        else:
            release(self)

    def _probe(self, span: Span) -> str:
        """Why the unit may not be fit for a write at this moment; empty if it is."""
        try:
            if span in self._poller.faults:
                self._poller.hear_witness()
            else:
                pdus.read(self._link, span.table, span.address, span.count)
        except HungUpError as error:
            raise self._lost(error) from error
        except RequestError as error:
            return f"the read before it failed ({error}); check the connection"
        return ""

    def _set(self, name: str, value: float, deadline: float) -> str:
        """Why it is certain that the value was not set; empty if it was. Uncertainty ends the connection."""
        if (request := self._wired[name].request(value)) is None:
            return f"{value:g} does not fit its `range` or `type`; widen that, or narrow what is asked"
        try:
            pdus.write(self._link, request, deadline)
        except BusyError as error:
            return f"function {request[0]} was put off ({error}); {_fix(error)}"
        except RefusedError as error:
            return f"function {request[0]} was refused ({error}); check the address and `write_function`"
        except TooLateError as error:
            return f"{error}; look for a slow device on the line"
        except RequestError as error:
            raise DeviceError(
                f"{self._link} did not confirm the write of {name} ({error}); check the device and its cable"
            ) from error
        return ""

    def _confirm(self, name: str, value: float) -> str:
        # Not by a separate read-back, which may be a valve that takes a minute to travel.
        wired = self._wired[name]
        try:
            words = pdus.read(self._link, wired.target.table, wired.target.address, wired.target.count)
        except RequestError as error:
            for_good = isinstance(error, RefusedError) and not isinstance(error, BusyError)
            write_only = for_good and wired.source != wired.target
            return "" if write_only else f"it cannot be read back ({error}); check it by hand"
        return "" if wired.holds(words, value) else "the device holds another value; check it by hand"

    @contextmanager
    def _needing_an_answer(self) -> Iterator[None]:
        try:
            yield
        except SilenceError as error:
            raise self._lost(error) from error

    def _lost(self, error: SilenceError) -> DeviceError:
        return DeviceError(f"{self._link} does not answer ({error}); check that it runs, and `unit_id`")


def _make_link(settings: MasterSettings) -> TcpLink | SerialLink:
    if settings.serial_port is None:
        return TcpLink(settings.host or "", settings.port, settings.unit_id, settings.timeout)
    line = Line(settings.baud, settings.parity, settings.stop_bits)
    return SerialLink(settings.serial_port, line, settings.unit_id, settings.timeout, echo=settings.echo)


def _fix(error: RequestError) -> str:
    if isinstance(error, BusyError):
        return "if this lasts, see what keeps the device busy"
    if isinstance(error, SilenceError):
        return "if this lasts, check the line, and that the device has this address"
    return "check its address"


def _summarise(problems: list[str]) -> str:
    more = len(problems) - _PROBLEMS_SHOWN
    return ". ".join(problems[:_PROBLEMS_SHOWN] + ([f"And {more} more"] if more > 0 else []))
