"""Leaves the field safe: when the daemon stops, and after it has died.

Each device has a thread of its own, and no call into a plugin is waited for without a limit. So whatever
one plugin raises, and however long it hangs, the other devices are made safe.
"""

import math
import threading
import time
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from gateway.background import Background
from gateway.config import DeviceConfig
from gateway.device import Device, DeviceError, Report
from gateway.device.polled import close_timeout_of, is_frozen
from gateway.errors import GatewayError
from gateway.runtime.field.device_scan import usable_reading
from gateway.runtime.field.owed import OwedValue, SafeValue

T = TypeVar("T")

# In seconds.
CLOSING_TIME = 8.0  # within which a device is tried again
LOADING_TIME = 10.0  # for a plugin to be imported, or to make a device
SIGNAL_TIME = 2.0  # for a device to say what is in remote
READ_BACK_TIME = 3.0  # for a safe value to read back, before the plugin's `close` gets its turn
_MARGIN = 1.0  # beyond the time that a call may take by its own rules
_PAUSE = 0.05
_BETWEEN_ATTEMPTS = 0.5


@dataclass(frozen=True)
class Closing:
    """One device, and what it is owed."""

    config: DeviceConfig
    values: Mapping[str, SafeValue]  # by point
    running: Device | None = None  # None has one made and opened
    now: float = 0.0  # the scan time at which `running` was last read


def leave_safe(
    closings: Mapping[str, Callable[[], Closing | None]], remote_signals: Mapping[str, str]
) -> dict[str, str]:
    """Set the safe values, except those of MVs in local, and close the devices. Returns failures, by device.

    `closings` gives each device's task, or None if it has none. `remote_signals` has the signal of each MV
    that may be owed a value, by the MV's point. Both are `DEVICE.POINT`.
    """
    signals = _RemoteSignals(remote_signals)
    threads = {
        name: Background(f"closing {name}", partial(_failure_of, name, prepare, signals))
        for name, prepare in closings.items()
    }
    return {name: failure for name, thread in threads.items() if (failure := thread.result())}


class _RemoteSignals:
    """The signals that say which MVs are in remote, during a stop.

    Each is read in its own device's thread, and waited for in the thread of the MV's device.
    """

    def __init__(self, by_output: Mapping[str, str]) -> None:
        self._by_output = by_output
        self._read = {signal: threading.Event() for signal in by_output.values()}
        self._local: set[str] = set()

    def read_from(self, device: Device, closing: Closing) -> None:
        addresses = {point: f"{closing.config.name}.{point}" for point in closing.config.points}
        waiting = {point: address for point, address in addresses.items() if address in self._read}
        deadline = time.monotonic() + SIGNAL_TIME
        try:
            while waiting and time.monotonic() < deadline:
                report = device.read(closing.now)
                for point in waiting.keys() & report.readings.keys():
                    if usable_reading(report, point, closing.config.settings.max_age).value == 0:
                        self._local.add(waiting[point])
                    self._read[waiting.pop(point)].set()
                if waiting:
                    time.sleep(_PAUSE)
        finally:
            for address in waiting.values():  # nobody need wait for what is not coming
                self._read[address].set()

    def in_local(self, outputs: Collection[str], deadline: float) -> set[str]:
        """Only those of which the PLC says so by `deadline`: in doubt, an MV is made safe."""
        signals = {output: self._by_output[output] for output in outputs if output in self._by_output}
        for signal in signals.values():
            self._read[signal].wait(max(0.0, deadline - time.monotonic()))
        return {output for output, signal in signals.items() if signal in self._local}


def _failure_of(name: str, prepare: Callable[[], Closing | None], signals: _RemoteSignals) -> str:
    try:
        if closing := _limited(name, prepare, LOADING_TIME):
            _make_safe(closing, signals)
    except GatewayError as error:
        return str(error)
    return ""


def _make_safe(closing: Closing, signals: _RemoteSignals) -> None:
    """A device that fails, or whose plugin is stuck, is made anew and tried again while there is time."""
    give_up_at = time.monotonic() + CLOSING_TIME
    device, values = closing.running, None
    while True:
        try:
            device = device or _limited(closing.config.name, partial(_opened, closing.config), LOADING_TIME)
            if values is None:
                values = _values_in_remote(device, closing, signals)
            _set_and_close(device, closing, values)
            return
        except DeviceError:
            # A simulator that is made anew is another plant.
            if closing.config.plugin.simulated or time.monotonic() >= give_up_at:
                raise
        device = None
        time.sleep(_BETWEEN_ATTEMPTS)


def _opened(config: DeviceConfig) -> Device:
    device = config.create()
    device.open()
    return device


def _values_in_remote(device: Device, closing: Closing, signals: _RemoteSignals) -> dict[str, SafeValue]:
    name, deadline = closing.config.name, time.monotonic() + SIGNAL_TIME
    with suppress(DeviceError):
        _limited(name, partial(signals.read_from, device, closing), SIGNAL_TIME + _MARGIN)
    local = signals.in_local([f"{name}.{point}" for point in closing.values], deadline)
    return {point: safe for point, safe in closing.values.items() if f"{name}.{point}" not in local}


def _set_and_close(device: Device, closing: Closing, values: Mapping[str, SafeValue]) -> None:
    """Raises `DeviceError` unless the values are confirmed."""
    name = closing.config.name
    unconfirmed: DeviceError | None = None
    if values and not (device.close_confirms or device.simulated):
        try:
            _limited(name, partial(_write_until_read_back, device, closing, values), READ_BACK_TIME + _MARGIN)
        except _ContradictedError as error:
            unconfirmed = error
        except DeviceError as error:
            # Without a read-back only a plugin's own `close` can vouch, and the inherited one just writes.
            unconfirmed = error if type(device).close is Device.close else None
    close = partial(device.close, {point: safe.value for point, safe in values.items()})
    _limited(name, close, close_timeout_of(device, CLOSING_TIME) + _MARGIN, unless=partial(is_frozen, device))
    if unconfirmed:
        raise unconfirmed


class _ContradictedError(DeviceError):
    """The read-back shows another value."""


def _write_until_read_back(device: Device, closing: Closing, values: Mapping[str, SafeValue]) -> None:
    """For a plugin whose `close` is not known to try again. It follows the rule of a shed."""
    began = time.monotonic()
    owed = {point: OwedValue(safe, closing.now) for point, safe in values.items()}
    while True:
        now = closing.now + time.monotonic() - began
        report = device.read(now)
        readings = {point: usable_reading(report, point, closing.config.settings.max_age) for point in owed}
        owed = {
            point: pending
            for point, pending in owed.items()
            if not pending.is_confirmed(readings[point], report, now)
        }
        if not owed or report.interlock:
            return
        if time.monotonic() - began >= READ_BACK_TIME:
            point = next(iter(owed))
            raise _unconfirmed(closing.config.name, point, owed[point].value, readings[point].value, report)
        if due := {point: pending.value for point, pending in owed.items() if pending.take_turn(report, now)}:
            with suppress(Exception):  # like any other write that is lost
                device.write_owed(due)
        time.sleep(_PAUSE)


def _unconfirmed(name: str, point: str, value: float, read_back: float, report: Report) -> DeviceError:
    doubt, fix = f"{name} may not have been left safe", report.problem or "check it by hand"
    if math.isnan(read_back):
        return DeviceError(f"{doubt}: {point} cannot be read back; {fix}")
    return _ContradictedError(f"{doubt}: {point} reads back {read_back:g} and not {value:g}; {fix}")


def _limited(
    name: str, call: Callable[[], T], seconds: float, unless: Callable[[], bool] = lambda: False
) -> T:
    """Run a plugin's code. Whatever goes wrong with it is a `DeviceError`."""
    doubt, thread = f"{name} may not have been left safe", Background(f"plugin of {name}", call)
    if not thread.wait(seconds, unless):
        raise DeviceError(f"{doubt}: its plugin hangs; check it by hand")
    try:
        return thread.result()
    except DeviceError as error:
        if str(error).startswith(doubt):
            raise
        raise DeviceError(f"{doubt}: {error}") from error
    except BaseException as error:
        raise DeviceError(f"{doubt}: its plugin failed with {error!r}; check it by hand") from error
