"""Modbus RTU to one unit on a bus.

An RTU reply does not say which request it answers. So after a request has gone unanswered, the unit is
asked nothing but a diagnostic echo (function 8) until it answers that. A unit answers in order, so by then
the late reply has come or never will. A new connection changes nothing in this, because a converter hands
what the line says to whichever connection is open.
"""

import math
import os
import time

from dmc_gateway_devices.modbus import pdus
from dmc_gateway_devices.modbus.bus import DIAGNOSTICS, Bus, UnitState, bus_behind, bus_on
from dmc_gateway_devices.modbus.link import DisplacedError, UnitLink
from dmc_gateway_devices.modbus.pdus import HungUpError, SilenceError, TooLateError
from dmc_gateway_devices.modbus.settings import MasterSettings
from dmc_gateway_devices.modbus.wires import ConverterWire, SerialWire, Wire
from gateway.device import DeviceError
from gateway.protocols.modbus import rtu
from gateway.protocols.serial_ports import Line

_ECHO_QUERY = bytes([DIAGNOSTICS, 0, 0])
# A unit may ignore function 8, so the wait for its answer has to end.
_PATIENCE = 3  # timeouts
_PATIENCE_IF_IT_DIAGNOSES = 60.0  # seconds
_LONGEST_BACKLOG = 32  # requests that a unit is thought able to keep
# For a read while others catch up after a silence.
_SHORTEST_TIMEOUT = 0.2  # seconds
_MARGIN = 4  # times the unit's slowest reply


class RtuLink(UnitLink[Bus]):
    """The way to one unit on a serial line, be that at this machine or behind a converter."""

    def __init__(self, settings: MasterSettings) -> None:
        super().__init__(settings)
        self._path = settings.serial_port
        self._host = settings.host or ""
        self._speed = Line(settings.baud, settings.parity, settings.stop_bits)
        self._slowest_reply = 0.0

    def __str__(self) -> str:
        if self._path:
            return f"unit {self._seat.unit_id} on {self._path} at {self._speed}"
        return f"unit {self._seat.unit_id} at {self._host} port {self._settings.port}"

    def _find_line(self) -> Bus:
        return bus_on(self._path) if self._path else bus_behind(self._host, self._settings.port)

    def _attempt(self, request: bytes, deadline: float) -> bytes:
        """Each step towards being in step takes a turn of its own, so that the others get in between."""
        unit = self._line.units.setdefault(self._seat.unit_id, UnitState())
        while True:
            last_probe = False
            try:
                with self._turn(request):
                    wire = self._prepare()
                    if unit.in_step:
                        return self._exchange(wire, unit, request, deadline)
                    overdue = self._is_overdue(unit)
                    if not (overdue and unit.probed):
                        last_probe = overdue
                        self._probe(wire, unit)
                    elif unit.unanswered_at == -math.inf or self._seat.closing:
                        unit.in_step = True
                        return self._exchange(wire, unit, request, deadline)
                    else:
                        self._flush(wire, unit, request)
            except SilenceError as error:
                if not last_probe or isinstance(error, HungUpError):
                    raise

    def _is_overdue(self, unit: UnitState) -> bool:
        patience = max(_PATIENCE * self._timeout(), _PATIENCE_IF_IT_DIAGNOSES * unit.diagnoses)
        return time.monotonic() > unit.unanswered_at + patience

    def _probe(self, wire: Wire, unit: UnitState) -> None:
        unit.open_probes = min(unit.open_probes + 1, _LONGEST_BACKLOG)
        try:
            echoed = self._send(wire, _ECHO_QUERY + os.urandom(2))[0] == DIAGNOSTICS
        except SilenceError as error:
            unit.probed |= not isinstance(error, HungUpError)
            raise
        unit.diagnoses, unit.probed = True, False
        unit.open_probes -= 1
        if echoed:
            unit.in_step, unit.open_probes = True, 0
        elif unit.stale_probes:
            unit.stale_probes -= 1  # an exception does not say which request it answers, so they are counted
        else:
            unit.in_step = True

    def _flush(self, wire: Wire, unit: UnitState, request: bytes) -> None:
        """For a unit that ignores function 8: its first reply may be the old one, with the new behind it."""
        if not pdus.is_read(request):
            raise TooLateError("the unit still owes the reply to an earlier request")
        self._exchange(wire, unit, request, math.inf)
        self._line.drain(wire, self._timeout())
        unit.in_step = True

    def _exchange(self, wire: Wire, unit: UnitState, request: bytes, deadline: float) -> bytes:
        self._note_sending(deadline)
        try:
            reply = self._send(wire, request)
        except BaseException:
            unit.in_step, unit.unanswered_at, unit.stale_probes = False, time.monotonic(), unit.open_probes
            raise
        unit.probed, unit.open_probes = False, 0
        return reply

    def _send(self, wire: Wire, request: bytes) -> bytes:
        began, limit = time.monotonic(), math.inf
        # One cut cable silences many units at once, and their timeouts would add up for the others.
        catching_up = not self._path and self._seat.is_answering and self._line.turns.is_catching_up()
        if catching_up and pdus.is_read(request):
            limit = max(_SHORTEST_TIMEOUT, _MARGIN * self._slowest_reply)
        try:
            frame = rtu.frame(self._seat.unit_id, request)
            reply = self._line.exchange(wire, frame, lambda: min(limit, self._timeout()))
        except SilenceError as error:
            if self._timeout() == self._seat.timeout or isinstance(error, HungUpError):
                raise
            raise SilenceError(
                f"{error}, which is all that the others on its line can wait unless their `timeout` is raised"
            ) from error
        self._slowest_reply = max(self._slowest_reply, time.monotonic() - began)
        return reply[1:-2]

    def _timeout(self) -> float:
        """Behind a converter, no unit holds the line for longer than any other can bear."""
        seats = () if self._path else self._line.turns.seats
        return min([self._seat.timeout, *(max(seat.timeout, seat.longest_wait) for seat in seats)])

    def _prepare(self) -> Wire:
        self._hear_of_restarts()
        wire = self._line.prepare(self._open_wire, self._timeout())
        if self._path and (wire.line, wire.echo) != (self._speed, self._settings.echo):
            raise DeviceError(
                f"another device runs {wire.name} at {wire.line}; give all devices on one port the same "
                "`baud`, `parity`, `stop_bits` and `echo`"
            )
        if wire.echo != self._settings.echo:
            raise DeviceError(f"the devices at {wire.name} differ in `echo`; give them all the same")
        return wire

    def _open_wire(self) -> Wire:
        echo = self._settings.echo
        if self._path:
            return SerialWire(self._path, self._speed, echo=echo)
        try:
            return ConverterWire(self._host, self._settings.port, self._timeout(), str(self), echo=echo)
        except DeviceError as error:
            raise DisplacedError(error) from error  # a converter may need a moment after a reset
