"""One Modbus TCP connection, on which each reply finds its request by the transaction id."""

import itertools
import math
import socket
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

from dmc_gateway_devices.modbus import pdus, sockets
from dmc_gateway_devices.modbus.link import DisplacedError
from dmc_gateway_devices.modbus.pdus import BusyError, HungUpError, SilenceError
from gateway.protocols.modbus.standard import LONGEST_PDU, MBAP_HEADER, UNIT_ALIASES, tcp_frame

_SLICE = 0.02  # seconds, within which a thread sees a reply that another thread has taken in for it
_GRACE_OF_A_WRITE = 0.25  # seconds for which a reset waits, lest another unit's write go unconfirmed


class TransactionIds:
    """The ids that one server has been sent. They outlive a connection, as a late reply may."""

    def __init__(self) -> None:
        self.unanswered: set[int] = set()
        self._count = itertools.count(1)

    def issue(self) -> int:
        number = next(self._count) & 0xFFFF
        self.unanswered.add(number)
        return number


@dataclass(eq=False, slots=True)
class Transaction:
    """One request on its way."""

    sender: object
    number: int
    unit_id: int
    request: bytes
    advanced_at: float = 0.0  # monotonic: when a request ahead of it was last answered
    reply: bytes = b""
    failure: Exception | None = None

    @property
    def is_over(self) -> bool:
        return bool(self.reply or self.failure)


class MasterConnection:
    """A socket that several threads may ask on. Whichever of them waits takes in the replies for all."""

    def __init__(
        self, connection: socket.socket, ids: TransactionIds, note_hang_up: Callable[[bool], None]
    ) -> None:
        self.has_answered = False
        self.quiet_since = math.inf  # when the first request after the last reply went out
        self._socket = connection
        self._note_hang_up = note_hang_up  # is told whether the server had no request to answer
        self._ids = ids
        self._lock = threading.RLock()
        self._closed = False
        self._stream = b""
        self._awaited: dict[int, Transaction] = {}
        # In order, all that the server may still be working on: nothing sent later has been answered.
        self._backlog: list[Transaction] = []

    @property
    def is_flowing(self) -> bool:
        """Its latest request has been answered, so the next one will not lie in a queue."""
        return self.has_answered and not self._backlog

    def is_open(self) -> bool:
        self._take_in()
        return not self._closed

    def is_behind_another(self, transaction: Transaction) -> bool:
        with self._lock:
            ahead = itertools.takewhile(lambda other: other is not transaction, self._backlog)
            return any(other.sender is not transaction.sender for other in ahead)

    def send(self, sender: object, unit_id: int, request: bytes) -> Transaction:
        with self._lock:
            transaction = Transaction(sender, self._ids.issue(), unit_id, request)
            self._awaited[transaction.number] = transaction
            self._backlog.append(transaction)
            self.quiet_since = min(self.quiet_since, time.monotonic())
            try:
                self._socket.sendall(tcp_frame(transaction.number, unit_id, request))
            except OSError:
                self._hung_up()
            return transaction

    def wait(self, transaction: Transaction, until: float) -> None:
        self._wait_for(lambda: transaction.is_over, until)

    def wait_in_queue(self, transaction: Transaction, sent_at: float, timeout: float) -> None:
        """The time that the server spends on answering earlier requests does not count."""
        while not transaction.is_over:
            advanced_at = transaction.advanced_at
            self.wait(transaction, max(sent_at, advanced_at) + timeout)
            if transaction.advanced_at == advanced_at:
                return

    def abandon(self, transaction: Transaction) -> None:
        """Its reply, should one still come, is thrown away."""
        with self._lock:
            self._awaited.pop(transaction.number, None)

    def recall_write(self) -> None:
        """Reset the connection, so that neither the kernel nor a bridge delivers an abandoned write."""
        self._wait_for(self._awaits_only_reads, time.monotonic() + _GRACE_OF_A_WRITE)
        self.close()

    def close(self) -> None:
        self._end(SilenceError("its connection was reset for another unit's sake"), blameless=True)

    def _awaits_only_reads(self) -> bool:
        with self._lock:
            return all(pdus.is_read(other.request) for other in self._awaited.values())

    def _wait_for(self, condition: Callable[[], bool], until: float) -> None:
        self._take_in()
        while not condition() and (left := until - time.monotonic()) > 0:
            sockets.await_data(self._socket, min(left, _SLICE))
            self._take_in()

    def _take_in(self) -> None:
        with self._lock:
            try:
                if not self._closed:
                    self._stream += sockets.take_data(self._socket)
                    self._hand_out_replies()
            except OSError:
                self._hung_up()
            except SilenceError as error:
                self._end(error, blameless=False)

    def _hand_out_replies(self) -> None:
        while len(self._stream) >= MBAP_HEADER.size:
            number, protocol, length, unit_id = MBAP_HEADER.unpack_from(self._stream)
            transaction = self._awaited.get(number)
            # 0 and 255 stand for "the device itself", which some devices answer under their own number.
            wrong_unit = transaction is not None and transaction.unit_id not in (unit_id, *UNIT_ALIASES)
            if protocol or number not in self._ids.unanswered or wrong_unit:
                raise SilenceError("what came is no Modbus TCP reply to the request")
            if not 1 <= length - 1 <= LONGEST_PDU:
                raise SilenceError("the reply claims an impossible length")
            end = MBAP_HEADER.size + length - 1
            if len(self._stream) < end:
                return
            reply, self._stream = self._stream[MBAP_HEADER.size : end], self._stream[end:]
            self._note_reply(number, reply)
            if transaction:
                transaction.reply = reply

    def _note_reply(self, number: int, reply: bytes) -> None:
        self._awaited.pop(number, None)
        self._ids.unanswered.discard(number)
        numbers = [transaction.number for transaction in self._backlog]
        if number in numbers:
            position = numbers.index(number)
            # "Busy" may be all that a server says while it works on an earlier request.
            busy = isinstance(pdus.exception_in(reply, self._backlog[position].request), BusyError)
            for behind in self._backlog[position + 1 :]:
                behind.advanced_at = time.monotonic()
            del self._backlog[position if busy else 0 : position + 1]
        self.has_answered = True
        self.quiet_since = time.monotonic() if self._backlog else math.inf

    def _hung_up(self) -> None:
        # A server with room for one connection turns the next away until it has noticed the last one's end.
        if self.has_answered and not self._closed:
            self._note_hang_up(not self._backlog)
        self._end(HungUpError(), blameless=self._closed or not self.has_answered)

    def _end(self, error: SilenceError, *, blameless: bool) -> None:
        """Of the requests that are cut off, only one that was first in the queue is taken for the cause."""
        with self._lock:
            for transaction in self._awaited.values():
                displaced = blameless or self.is_behind_another(transaction)
                transaction.failure = DisplacedError(error) if displaced else error
            self._awaited.clear()
            self._closed = True
            self._socket.close()
