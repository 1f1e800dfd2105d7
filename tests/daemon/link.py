"""A network between OPC UA clients and the daemon, which a test can break."""

import ctypes
import select
import socket
import struct
import threading
from contextlib import contextmanager, suppress

_SO_ATTACH_FILTER, _SO_DETACH_FILTER, _BPF_RETURN = 26, 27, 6  # of Linux


class Link:
    """Passes connections on to `port`, and counts the clients' connections and messages."""

    def __init__(self, port):
        self._port = port
        self.traffic = 0
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"opc.tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        self._far_end = {}  # of each socket
        self._unparsed = {}  # by the socket of each client
        self._state = "up"
        self._lock = threading.Lock()
        self._thread = threading.Thread(target=self._run)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._become("gone", reset=True)
        self._thread.join()
        self._listener.close()

    @contextmanager
    def cut(self):
        """Both ends learn of it at once, and new connections fail."""
        self._become("cut", reset=True)
        yield
        self._become("up", reset=False)

    @contextmanager
    def black_hole(self):
        """Neither end learns of it, and what they send is lost. Afterwards only the client is told."""
        self._become("losing", reset=False)
        yield
        with self._lock:
            for client in list(self._unparsed):
                self._far_end[self._far_end[client]] = None  # the daemon's end stays open, and hears nothing
                self._reset(client)
            self._state = "up"

    @contextmanager
    def stall(self):
        """As when a cable is pulled and put back: the daemon's packets are lost, and TCP sends them again."""
        with self._lock:  # so nothing is passed on
            towards_daemon = [self._far_end[client] for client in self._unparsed]
            drop_all = ctypes.create_string_buffer(struct.pack("HBBI", _BPF_RETURN, 0, 0, 0))
            for end in towards_daemon:
                end.setsockopt(
                    socket.SOL_SOCKET, _SO_ATTACH_FILTER, struct.pack("HP", 1, ctypes.addressof(drop_all))
                )
            yield
            for end in towards_daemon:
                end.setsockopt(socket.SOL_SOCKET, _SO_DETACH_FILTER, 0)

    def _become(self, state, *, reset):
        with self._lock:
            self._state = state
            for end in list(self._far_end) if reset else ():
                self._reset(end)

    def _reset(self, end):
        del self._far_end[end]
        self._unparsed.pop(end, None)
        end.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        end.close()

    def _run(self):
        while self._state != "gone":
            with suppress(OSError, ValueError):  # a socket was closed meanwhile
                ready, _, _ = select.select([self._listener, *list(self._far_end)], [], [], 0.05)
                with self._lock:
                    for end in ready:
                        self._accept() if end is self._listener else self._pass_on(end)

    def _accept(self):
        client, _ = self._listener.accept()
        self.traffic += 1
        server = socket.socket()
        self._far_end |= {client: server, server: client}
        self._unparsed[client] = b""
        if self._state in ("cut", "gone") or server.connect_ex(("127.0.0.1", self._port)):
            self._drop(client)

    def _pass_on(self, end):
        if end not in self._far_end:
            return
        with suppress(OSError):
            if data := end.recv(65536):
                self._count(end, data)
                if self._state == "up" and self._far_end[end]:
                    self._far_end[end].sendall(data)
                return
        self._drop(end)

    def _drop(self, end):
        for side in filter(None, (self._far_end[end], end)):
            self._reset(side)

    def _count(self, end, data):
        """Every chunk begins with its size, in the clear."""
        if end in self._unparsed:
            rest = self._unparsed[end] + data
            while len(rest) >= max(8, size := int.from_bytes(rest[4:8], "little")):
                rest = rest[size:]
                self.traffic += 1
            self._unparsed[end] = rest
