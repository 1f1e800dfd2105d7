"""Modbus TCP connections: from a byte stream to requests, in bounded memory and a fair share of time.

pymodbus's own connection queues a task for every request and a reply for every task without limit,
and its framer waits for any length that a header claims.
"""

import asyncio
import socket
import time
from collections import Counter
from typing import cast

import structlog

from gateway.protocols.modbus.standard import LONGEST_PDU, MBAP_HEADER, tcp_frame
from gateway.servers.modbus.settings import ModbusSettings
from gateway.servers.modbus.slave import Slave
from gateway.tags import Writer

log = structlog.get_logger()

# One turn of the event loop takes no more than this from a client, so a flood cannot keep others waiting.
_INBOX_SIZE = 2 * (MBAP_HEADER.size + LONGEST_PDU)
_OUTBOX_SIZE = 16 * 1024


class TcpConnections:
    """All clients of one server."""

    def __init__(self, slave: Slave, settings: ModbusSettings) -> None:
        self.slave = slave
        self.settings = settings
        self._open: set[TcpConnection] = set()

    def add(self, connection: "TcpConnection") -> None:
        if len(self._open) >= self.settings.max_connections:
            # Turning the newcomer away would let peers that vanished without a word lock out the living.
            # The client with the most connections pays, so one that leaks them cannot push out the others.
            held = Counter(other.writer.address for other in self._open)
            idlest = min(self._open, key=lambda other: (-held[other.writer.address], other.last_heard))
            log.warning("modbus connection dropped", cause="too many are open", client=idlest.writer.address)
            self.discard(idlest)
            idlest.abort()
        self._open.add(connection)

    def discard(self, connection: "TcpConnection") -> None:
        self._open.discard(connection)

    def abort(self) -> None:
        for connection in list(self._open):
            connection.abort()


class TcpConnection(asyncio.BufferedProtocol):
    """One client's connection, whose requests are answered in turn."""

    writer: Writer
    _transport: asyncio.Transport

    def __init__(self, connections: TcpConnections) -> None:
        self.last_heard = time.monotonic()
        self._connections = connections
        self._inbox = memoryview(bytearray(_INBOX_SIZE))
        self._filled = 0
        self._idle_check: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._transport.set_write_buffer_limits(_OUTBOX_SIZE)
        transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        peer = transport.get_extra_info("peername")[0]
        self.writer = Writer("modbus", peer, self._connections.settings.role_of(peer))
        self._connections.add(self)
        if timeout := self._connections.settings.idle_timeout:
            self._idle_check = asyncio.get_running_loop().call_later(timeout, self._drop_if_idle)

    def connection_lost(self, exc: Exception | None) -> None:
        self._connections.discard(self)
        if self._idle_check:
            self._idle_check.cancel()

    def abort(self) -> None:
        self._transport.abort()

    def pause_writing(self) -> None:
        # A client that does not take its replies gets no more requests read.
        self._transport.pause_reading()

    def resume_writing(self) -> None:
        self._transport.resume_reading()

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._inbox[self._filled :]

    def buffer_updated(self, nbytes: int) -> None:
        rest = self._answer_all(bytes(self._inbox[: self._filled + nbytes]))
        self._filled = len(rest)
        self._inbox[: len(rest)] = rest

    def _answer_all(self, data: bytes) -> bytes:
        """Answer the whole requests in `data`, and return the start of the next."""
        while len(data) >= MBAP_HEADER.size and not self._transport.is_closing():
            transaction, protocol, length, unit_id = MBAP_HEADER.unpack_from(data)
            if protocol != 0 or not 1 <= length - 1 <= LONGEST_PDU:
                self._hang_up()
                break
            end = MBAP_HEADER.size + length - 1
            if len(data) < end:
                break
            self.last_heard = time.monotonic()
            reply = self._connections.slave.answer(unit_id, data[MBAP_HEADER.size : end], self.writer)
            self._transport.write(tcp_frame(transaction, unit_id, reply))
            data = data[end:]
        return data

    def _drop_if_idle(self) -> None:
        left = self.last_heard + self._connections.settings.idle_timeout - time.monotonic()
        if left > 0:
            self._idle_check = asyncio.get_running_loop().call_later(left, self._drop_if_idle)
        else:
            log.info("modbus connection dropped", cause="it was idle", client=self.writer.address)
            self.abort()

    def _hang_up(self) -> None:
        # Nothing marks where the next frame starts, and a wrong guess could turn noise into a write.
        log.warning("modbus connection dropped", cause="this is not Modbus TCP", client=self.writer.address)
        self._transport.close()
