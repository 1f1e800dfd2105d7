"""Modbus RTU to one unit on a bus.

An RTU reply does not say which request it answers. So after a request has gone unanswered, the unit is
asked nothing but a diagnostic echo (function 8) until it answers that. A unit answers in order, so by then
the late reply has come or never will.
"""

import math
import os
import time

from dmc_gateway_devices.modbus.bus import DIAGNOSTICS, Bus, UnitState, bus_on
from dmc_gateway_devices.modbus.pdus import SilenceError
from gateway.device import DeviceError
from gateway.protocols.modbus import rtu
from gateway.protocols.serial_ports import Line

_ECHO_QUERY = bytes([DIAGNOSTICS, 0, 0])
_DEAD_AFTER = 2  # silences in a row
_REST = 4  # timeouts between two tries of a dead unit, for each dead unit: they get a fifth of the bus
# A unit may ignore function 8, so the wait for its answer has to end.
_PATIENCE = 3  # timeouts
_PATIENCE_IF_IT_DIAGNOSES = 60.0  # seconds


class SerialLink:
    """The way to one unit on a serial bus."""

    _bus: Bus  # from the first `open`

    def __init__(self, path: str, line: Line, unit_id: int, timeout: float, *, echo: bool) -> None:
        self.urgent = False  # ask even a resting unit
        self._path = path
        self._line = line
        self._unit_id = unit_id
        self._timeout = timeout
        self._echo = echo
        self._last_silence = ""

    def __str__(self) -> str:
        return f"unit {self._unit_id} on {self._path} at {self._line}"

    def open(self) -> None:
        self._bus = bus_on(self._path)
        with self._bus.turn():
            self._bus.join(self, self._line, self._echo)
            self._bus.units.setdefault(self._unit_id, UnitState())

    def close(self) -> None:
        with self._bus.turn():
            self._bus.leave(self)

    def ask(self, request: bytes, deadline: float = math.inf) -> bytes:
        with self._bus.turn():
            unit = self._bus.units[self._unit_id]
            if time.monotonic() < unit.rests_until and not self.urgent:
                raise SilenceError(self._last_silence or "no reply")
            self._resynchronise(unit)
            try:
                return self._exchange(unit, request, deadline)
            except (SilenceError, DeviceError):
                unit.unanswered_at = time.monotonic()
                raise

    def _resynchronise(self, unit: UnitState) -> None:
        if unit.unanswered_at is None:
            return
        patience = max(_PATIENCE * self._timeout, _PATIENCE_IF_IT_DIAGNOSES * unit.diagnoses)
        overdue = time.monotonic() > unit.unanswered_at + patience
        if not (overdue and unit.silences):
            try:
                self._exchange(unit, _ECHO_QUERY + os.urandom(2), math.inf)
                unit.diagnoses = True
            except SilenceError:
                if not overdue:
                    raise
        unit.unanswered_at = None

    def _exchange(self, unit: UnitState, request: bytes, deadline: float) -> bytes:
        sent = rtu.frame(self._unit_id, request)
        try:
            reply = self._bus.exchange(sent, self._timeout, deadline)
        except SilenceError as error:
            self._last_silence = str(error)
            self._note_silence(unit)
            raise
        unit.silences, unit.rests_until = 0, 0.0
        return reply[1:-2]

    def _note_silence(self, unit: UnitState) -> None:
        unit.silences += 1
        dead = sum(other.silences >= _DEAD_AFTER for other in self._bus.units.values())
        if unit.silences >= _DEAD_AFTER and len(self._bus.units) > 1:
            unit.rests_until = time.monotonic() + _REST * dead * self._timeout
