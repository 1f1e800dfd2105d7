"""Modbus TCP to one unit, on the connection that all devices with its host and port share.

Requests go one at a time, which every server can take. Only where a slow or dead unit would make a device's
readings or moves stale does that device go further: it sends its read without waiting for the other's
reply, and if the server lets that lie too, it tries a second connection. A device whose polls
are too slow only because the others are many moves to a connection of its own, if the server takes one.
"""

import math
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from weakref import WeakValueDictionary

from dmc_gateway_devices.modbus import pdus, sockets
from dmc_gateway_devices.modbus.link import DisplacedError, SharedLine, UnitLink
from dmc_gateway_devices.modbus.pdus import BridgeError, BusyError, HungUpError, SilenceError, TooLateError
from dmc_gateway_devices.modbus.settings import MasterSettings
from dmc_gateway_devices.modbus.tcp_connection import MasterConnection, Transaction, TransactionIds
from dmc_gateway_devices.modbus.turns import SLOW
from gateway.device import DeviceError

_BYPASS_AGAIN_AFTER = 60.0  # seconds, once a server has not taken a second connection; then doubled
_MOVE_OUT_AGAIN_AFTER = 60.0
_TRIES_FOR_A_CLEAR_WAY = 3


class HeldUpError(Exception):
    """A write has been kept back, because it could lie in the server's queue for any length of time."""


class Bridge(SharedLine):
    """One Modbus TCP server, with one unit or many behind it."""

    def __init__(self) -> None:
        super().__init__()
        self.ids = TransactionIds()
        self.no_bypass_until = 0.0
        self.no_moving_out_until = 0.0
        self.bypass_delay = _BYPASS_AGAIN_AFTER
        self._connection: MasterConnection | None = None
        self._lock = threading.Lock()

    @property
    def is_connected(self) -> bool:
        return self._connection is not None and self._connection.is_open()

    def connection(self, connect: Callable[[], socket.socket]) -> MasterConnection:
        if (current := self._connection) and current.is_open():
            return current
        fresh = MasterConnection(
            connect(), self.ids, self.note_hang_up
        )  # not under the lock: timeouts differ
        with self._lock:
            if self._connection and self._connection.is_open():
                fresh.close()
            else:
                self._connection = fresh
            return self._connection

    def put_off_bypasses(self) -> None:
        self.no_bypass_until = max(self.no_bypass_until, time.monotonic() + self.bypass_delay)
        self.bypass_delay *= 2

    def note_lost_bypass(self, _unprovoked: bool) -> None:
        """The server may have made room for the shared connection. A restart shows on that one too."""
        self.note_hang_up(unprovoked=False)
        self.put_off_bypasses()

    def close(self) -> None:
        if self._connection:
            self._connection.close()


_bridges: WeakValueDictionary[tuple[str, int], Bridge] = WeakValueDictionary()
_finding = threading.Lock()


class TcpLink(UnitLink[Bridge]):
    """The way to one unit over Modbus TCP."""

    def __init__(self, settings: MasterSettings) -> None:
        super().__init__(settings, patience=settings.longest_wait / (2 * settings.reads_in_a_poll))
        self._host = settings.host or ""
        with _finding:
            self._common = _bridges.setdefault((self._host.lower(), settings.port), Bridge())
        self._own = Bridge()
        self._own.ids, self._own.write_locks = self._common.ids, self._common.write_locks
        self._bypass: MasterConnection | None = None  # a second connection, kept for as long as it works
        self._last_read = b""

    def __str__(self) -> str:
        return f"unit {self._seat.unit_id} at {self._host} port {self._settings.port}"

    def close(self) -> None:
        self._drop_bypass()
        super().close()

    def _find_line(self) -> Bridge:
        return self._own if self._settings.own_connection else self._common

    def _attempt(self, request: bytes, deadline: float) -> bytes:
        if pdus.is_read(request):
            self._last_read = request
            with self._turn(request):
                reply = self._read(self._connection(), request)
            if self._is_crowded_out():
                self._move_out()
            return reply
        for _ in range(_TRIES_FOR_A_CLEAR_WAY):
            with suppress(HeldUpError), self._turn(request):
                return self._write(self._flowing_connection(), request, deadline)
            try:
                self.ask(self._last_read)  # its reply shows that the way is clear
            except HungUpError:
                raise
            except SilenceError:
                break
        raise TooLateError("the connection was held up")

    def _is_crowded_out(self) -> bool:
        now = time.monotonic()
        late = (
            self._seat.in_burst
            and not self._seat.writing
            and now - self._burst_began > self._settings.max_age / 2
        )
        return late and now >= self._line.no_moving_out_until and self._line.turns.is_only_crowded()

    def _move_out(self) -> None:
        """Leave the shared connection until the next outage, if a second one works beside it."""
        shared = self._line
        if not shared.is_connected:
            return
        works = False
        with suppress(DeviceError):
            second = self._own.connection(self._connect)
            transaction = second.send(self, self._seat.unit_id, self._last_read)
            second.wait(transaction, time.monotonic() + self._seat.timeout)
            works = bool(transaction.reply)
        if works and shared.is_connected:
            shared.turns.yield_turn(self._seat)
            self.close()
            self._join(self._own)
            self._seat.offline = False
            return
        self._own.close()
        shared.no_moving_out_until = time.monotonic() + _MOVE_OUT_AGAIN_AFTER
        if not shared.is_connected:  # the server made room by closing it, and would do so every time
            shared.no_moving_out_until = shared.no_bypass_until = math.inf

    def _flowing_connection(self) -> MasterConnection:
        if not self._line.turns.is_shared:
            return self._connection()
        with suppress(DisplacedError):
            if (connection := self._connection()).is_flowing:
                return connection
        raise HeldUpError

    def _connect(self) -> socket.socket:
        return sockets.connect(self._host, self._settings.port, self._seat.timeout, str(self))

    def _connection(self) -> MasterConnection:
        if self._bypass and not self._bypass.is_open():
            self._drop_bypass()
        try:
            connection = self._bypass or self._line.connection(self._connect)
        except DeviceError as error:
            self._hear_of_restarts()
            raise DisplacedError(error) from error  # a server may need a moment after a reset
        self._hear_of_restarts()
        return connection

    def _write(self, connection: MasterConnection, request: bytes, deadline: float) -> bytes:
        self._note_sending(deadline)
        transaction = connection.send(self, self._seat.unit_id, request)
        try:
            connection.wait(transaction, self.sent_at + self._seat.timeout)
        finally:
            connection.abandon(transaction)
            if not transaction.reply:
                connection.recall_write()
        return self._outcome(transaction)

    def _read(self, connection: MasterConnection, request: bytes) -> bytes:
        self._note_sending(math.inf)
        transaction = connection.send(self, self._seat.unit_id, request)
        is_behind = connection.is_behind_another(transaction)
        # A bridge may have one serial line for all its connections.
        is_excused = not self._seat.silences and (is_behind or self._line.turns.are_others_asking())
        try:
            if is_behind and (reply := self._bypass_if_stuck(connection, transaction)):
                return reply
            connection.wait_in_queue(transaction, self.sent_at, self._seat.timeout)
        finally:
            connection.abandon(transaction)
        if is_behind and isinstance(refusal := pdus.exception_in(transaction.reply, request), BusyError):
            raise DisplacedError(refusal)
        if not transaction.is_over:
            if connection is self._bypass or self._line.is_stale(connection.quiet_since):
                connection.close()
            if is_excused:
                raise DisplacedError(self._silence())
        return self._outcome(transaction)

    def _bypass_if_stuck(self, shared: MasterConnection, stuck: Transaction) -> bytes:
        """The reply to the same request on a second connection; empty if none is needed, or to be had."""
        patience = min(max(self._seat.patience, SLOW), self._seat.timeout)
        shared.wait(stuck, self.sent_at + max(patience, self._seat.pause))
        if stuck.is_over or stuck.advanced_at or not shared.is_behind_another(stuck):
            return b""
        if time.monotonic() < self._line.no_bypass_until:
            return b""
        try:
            self._bypass = MasterConnection(self._connect(), self._line.ids, self._line.note_lost_bypass)
        except DeviceError:
            self._line.put_off_bypasses()
            return b""
        transaction = self._bypass.send(self, stuck.unit_id, stuck.request)
        self._bypass.wait(transaction, time.monotonic() + self._seat.timeout)
        # Some servers make room for a second connection by closing the first.
        is_taken = shared.is_open() and not transaction.failure
        if is_taken and transaction.reply:
            self._line.bypass_delay = _BYPASS_AGAIN_AFTER
            return self._outcome(transaction)
        # If the first has moved on meanwhile, a second is no quicker. Otherwise the unit may just be dead.
        if not is_taken or stuck.reply or stuck.advanced_at:
            self._line.put_off_bypasses()
        self._drop_bypass()
        return b""

    def _drop_bypass(self) -> None:
        if self._bypass:
            self._bypass.close()
            self._bypass = None

    def _outcome(self, transaction: Transaction) -> bytes:
        if not transaction.reply:
            raise transaction.failure or self._silence()
        if isinstance(error := pdus.exception_in(transaction.reply, transaction.request), BridgeError):
            raise error  # within the turn, so that it counts as the unit's silence
        return transaction.reply

    def _silence(self) -> SilenceError:
        return SilenceError(f"no reply within {self._seat.timeout:g} s")
