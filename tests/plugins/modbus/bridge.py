"""A Modbus TCP server with several units, in the ways in which real ones treat a second request."""

import socket
import threading
from contextlib import suppress

from tests.plugins.modbus.plc import HANG_UP
from tests.support import free_port


class OnBridge:
    """PLCs by unit id. A unit that it does not have is silent.

    While a connection's request is being worked on, the next one is, by `manner`, "queued", "served" at once,
    "dropped" or answered as "busy". A connection beyond `room` is closed, or with `evicts` closes the others.
    """

    def __init__(self, plcs):
        self.plcs = plcs
        self.manner, self.room, self.evicts = "queued", 99, False
        self.connections = 0  # that it has served
        self.resets = 0  # connections that the master has ended by a reset
        self._clients, self._threads = [], []
        self._listener = socket.create_server(("127.0.0.1", free_port()))
        self.keys = {"host": "127.0.0.1", "port": self._listener.getsockname()[1]}
        self._spawn(self._accept)

    def hang_up(self):
        for client in list(self._clients):
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._threads[0].join()
        self.hang_up()
        for thread in self._threads:
            thread.join()
        self._listener.close()

    def _spawn(self, target, *arguments):
        thread = threading.Thread(target=target, args=arguments)
        thread.start()
        self._threads.append(thread)

    def _accept(self):
        with suppress(OSError):
            while client := self._listener.accept()[0]:
                if len(self._clients) >= self.room and not self.evicts:
                    client.close()
                    continue
                if len(self._clients) >= self.room:
                    self.hang_up()
                self._clients.append(client)
                self.connections += 1
                self._spawn(self._serve, client)

    def _serve(self, client):
        working = []
        with client, suppress(OSError):
            try:
                while len(header := client.recv(7, socket.MSG_WAITALL)) == 7:
                    pdu = client.recv(int.from_bytes(header[4:6]) - 1, socket.MSG_WAITALL)
                    if working and self.manner == "busy":
                        _reply(client, header, bytes([pdu[0] | 0x80, 6]))
                    elif self.manner == "queued":
                        self._answer(client, header, pdu, [header])
                    elif self.manner == "served" or not working:
                        working.append(header)
                        self._spawn(self._answer, client, header, pdu, working)
            except ConnectionResetError:
                self.resets += 1
            finally:
                self._clients.remove(client)

    def _answer(self, client, header, pdu, working):
        reply = self.plcs[header[6]].answer(pdu) if header[6] in self.plcs else b""
        working.remove(header)
        with suppress(OSError):
            if reply == HANG_UP:
                client.shutdown(socket.SHUT_RDWR)
            elif reply:
                _reply(client, header, reply)


def _reply(client, header, pdu):
    client.sendall(header[:4] + (len(pdu) + 1).to_bytes(2) + header[6:] + pdu)
