"""A PLC built by hand from the standard, with the faults of real ones, on TCP or on an RTU line."""

import select
import socket
import struct
import threading
import time
from collections import defaultdict
from contextlib import suppress

from tests.ptys import Pty, rtu
from tests.support import free_port

WRITES = (5, 6, 15, 16, 22)
HANG_UP = "hang up"


class Plc:
    """`fault` is given each request, and returns a reply of its own, b"" for none, or None for the usual."""

    def __init__(self, holding=()):
        self.holding, self.input, self.coil, self.discrete = (defaultdict(int) for _ in range(4))
        self.holding.update(holding)
        self.requests = []
        self.fault = lambda pdu: None

    @property
    def writes(self):
        return [pdu for pdu in list(self.requests) if pdu[0] in WRITES]

    @property
    def reads(self):
        return [struct.unpack(">BHH", pdu) for pdu in list(self.requests) if pdu[0] <= 4]

    def answer(self, pdu):
        self.requests.append(pdu)
        reply = self.fault(pdu)
        return self.obey(pdu) if reply is None else reply

    def obey(self, pdu):
        function, address, number = struct.unpack_from(">BHH", pdu)
        if function <= 4:
            table = (self.coil, self.discrete, self.holding, self.input)[function - 1]
            values = [table[address + n] for n in range(number)]
            bits = sum(value << n for n, value in enumerate(values))
            data = (
                struct.pack(f">{number}H", *values)
                if function > 2
                else bits.to_bytes((number + 7) // 8, "little")
            )
            return bytes([function, len(data)]) + data
        if function in (5, 15):
            self.coil[address] = int(number == 0xFF00) if function == 5 else pdu[6]
        elif function == 6:
            self.holding[address] = number
        elif function == 16:
            self.holding.update(enumerate(struct.unpack(f">{number}H", pdu[6:]), address))
        elif function == 22:
            self.holding[address] = self.holding[address] & number | int.from_bytes(pdu[5:]) & ~number
        return pdu if function == 22 else pdu[:5]


def lacking(*functions):
    """The fault of a PLC that does not have these functions."""
    return lambda pdu: bytes([pdu[0] | 0x80, 1]) if pdu[0] in functions else None


def reading(address, reply):
    """The fault of a PLC that gives `reply` to every read that takes in `address`."""

    def fault(pdu):
        function, first, count = struct.unpack_from(">BHH", pdu)
        return reply if function <= 4 and first <= address < first + count else None

    return fault


class _Served:
    def _start(self):
        self._closing = False
        self._thread = threading.Thread(target=self._run)
        self._thread.start()

    def _stop(self):
        self._closing = True
        self._thread.join()


class OnTcp(_Served):
    """While `frozen` it reads nothing, as a stopped process does, and the kernel keeps what comes."""

    def __init__(self, plc, port=0):
        self.plc = plc
        self.frozen = False
        self.mangle = lambda frame: frame
        self._listener = socket.create_server(("127.0.0.1", port or free_port()))
        self._clients = []
        self.port = self._listener.getsockname()[1]
        self.keys = {"host": "127.0.0.1", "port": self.port}
        self._start()

    def _run(self):
        while not self._closing:
            watched = [] if self.frozen else [self._listener, *self._clients]
            for ready in select.select(watched, [], [], 0.01)[0]:
                if self.frozen:
                    break
                if ready is self._listener:
                    self._clients.append(ready.accept()[0])
                elif not self._serve(ready):
                    self._clients.remove(ready)
                    ready.close()

    def _serve(self, client):
        with suppress(OSError):
            if len(header := client.recv(7, socket.MSG_WAITALL)) == 7:
                reply = self.plc.answer(client.recv(int.from_bytes(header[4:6]) - 1, socket.MSG_WAITALL))
                if reply and reply != HANG_UP:
                    client.sendall(
                        self.mangle(header[:4] + (len(reply) + 1).to_bytes(2) + header[6:] + reply)
                    )
                return reply != HANG_UP
        return False

    def close(self):
        self._stop()
        for end in (self._listener, *self._clients):
            end.close()


class _OnRtu(_Served):
    """PLCs by unit id on one line. `mangle` is given each request and its reply, and returns what is sent."""

    def __init__(self, plcs):
        self.plcs = plcs
        self.heard = []  # the unit of each request
        self.mangle = lambda request, reply: reply
        self._start()

    def _run(self):
        data = b""
        while not self._closing:
            data += self._receive()
            while len(data) >= 8 and len(data) >= (size := {15: 10, 16: 9 + data[6], 22: 10}.get(data[1], 8)):
                request, data = data[:size], data[size:]
                assert request == rtu(request[0], request[1:-2]), request + data
                self.heard.append(request[0])
                reply = self.plcs[request[0]].answer(request[1:-2]) if request[0] in self.plcs else b""
                if reply == HANG_UP:
                    self.hang_up()
                else:
                    self._send(self.mangle(request, reply and rtu(request[0], reply)))


class OnSerial(_OnRtu):
    def __init__(self, path, plcs):
        self.keys = {"serial_port": str(path), "parity": "none"}
        self._pty = Pty(path)
        super().__init__(plcs)

    def hang_up(self):
        """A serial line cannot, so the request is merely lost."""

    def _receive(self):
        return self._pty.receive(0.01)

    def _send(self, data):
        self._pty.send(data)

    def close(self):
        self._stop()
        self._pty.close()


class OnConverter(_OnRtu):
    """A converter, which hands what its line says to the newest connection, `piece` bytes at a time."""

    def __init__(self, plcs):
        self.connections = 0
        self.piece = 256
        self._listener = socket.create_server(("127.0.0.1", free_port()))
        self._client = None
        self.keys = {"host": "127.0.0.1", "port": self._listener.getsockname()[1], "framing": "rtu"}
        super().__init__(plcs)

    def hang_up(self):
        if self._client:
            self._client.close()
            self._client = None

    def _accept(self):
        while select.select([self._listener], [], [], 0)[0]:
            self.hang_up()
            self._client = self._listener.accept()[0]
            self._client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self.connections += 1

    def _receive(self):
        self._accept()
        if self._client in select.select(list(filter(None, [self._listener, self._client])), [], [], 0.01)[0]:
            with suppress(OSError):
                if data := self._client.recv(4096):
                    return data
            self.hang_up()
        return b""

    def _send(self, data):
        self._accept()
        for start in range(0, len(data) if self._client else 0, self.piece):
            with suppress(OSError):
                self._client.sendall(data[start : start + self.piece])
            if self.piece < len(data):
                time.sleep(0.001)  # or the kernel would join the pieces again

    def close(self):
        self._stop()
        self.hang_up()
        self._listener.close()
