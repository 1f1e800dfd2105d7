"""A plain asyncua server that shares no code with the gateway's, and a cable to it that can fail."""

import asyncio
import itertools
import socket
import threading
from contextlib import contextmanager, suppress

from asyncua import Server, ua

URI = "urn:example:plc"


class Plc:
    """Its loop runs in a thread. `reads` and `writes` are the requests that it has been sent."""

    def __init__(self, prepare=None):
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self._numbers = itertools.count()
        self.reset()
        self.run(self._start(prepare))

    def reset(self):
        self.reads, self.writes = [], []
        self.on_read = self.on_write = lambda results: results

    def run(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(60)

    async def _start(self, prepare):
        self.server = Server()
        await self.server.init()
        self.server.set_endpoint("opc.tcp://127.0.0.1:0")
        self.server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        self.index = await self.server.register_namespace(URI)
        if prepare:
            await prepare(self.server)
        await self.server.start()
        self.port = self.server.bserver.port
        self.url = f"opc.tcp://127.0.0.1:{self.port}"
        self._tap(self.server.iserver.attribute_service)

    def _tap(self, service):
        read, write = service.read, service.write

        def tapped_read(params):
            self.reads.append(params.NodesToRead)
            return self.on_read(read(params))

        async def tapped_write(params, user):
            if user.role.name == "Admin":  # the server's own session
                return await write(params, user)
            self.writes.append(params.NodesToWrite)
            return self.on_write(await write(params, user))

        service.read, service.write = tapped_read, tapped_write

    def stop(self):
        self.run(self.server.stop())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def add(self, value=0.0, kind="Double", *, name=None, data_type=None, writable=True, index=None):
        """A new variable. Returns its NodeId as a config has it."""
        name = name or f"v{next(self._numbers)}"
        variant = ua.Variant(value, ua.VariantType[kind])
        node_id = ua.NodeId(name, index or self.index)
        node = self.run(self.server.nodes.objects.add_variable(node_id, "v", variant, datatype=data_type))
        self.run(node.set_writable(writable))
        return f"nsu={URI};s={name}"

    def node(self, text):
        return self.server.get_node(text.replace(f"nsu={URI}", f"ns={self.index}"))

    def get(self, text):
        return self.server.read_attribute_value(self.node(text).nodeid).Value.Value

    def put(self, text, value, kind="Double", status="Good", stamp=None):
        status = ua.StatusCode(getattr(ua.StatusCodes, status))
        data = ua.DataValue(ua.Variant(value, ua.VariantType[kind]), status, stamp)
        self.run(self.server.write_attribute_value(self.node(text).nodeid, data))

    @property
    def written(self):
        return [item.Value.Value.Value for request in self.writes for item in request]

    @property
    def connections(self):
        return len(self.server.bserver.clients)


class Cable:
    """Passes bytes between clients and a port. While not `flowing`, it keeps them as a frozen peer does."""

    def __init__(self, port):
        self._port = port
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"opc.tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        self.flowing = threading.Event()
        self.flowing.set()
        self.sent = bytearray()
        self.resets = 0
        self.on_reply = lambda data: data
        self._sockets, self._threads = [], []
        self._acceptor = threading.Thread(target=self._accept, daemon=True)
        self._acceptor.start()

    def _accept(self):
        with suppress(OSError):
            while True:
                near = self._listener.accept()[0]
                far = socket.create_connection(("127.0.0.1", self._port))
                self._sockets += [near, far]
                for arguments in ((near, far, True), (far, near, False)):
                    self._threads.append(threading.Thread(target=self._pump, args=arguments, daemon=True))
                    self._threads[-1].start()

    def _pump(self, source, sink, from_client):
        try:
            while data := source.recv(65536):
                self.sent += data if from_client else b""
                self.flowing.wait()
                sink.sendall(data if from_client else self.on_reply(data))
        except OSError as error:
            self.resets += from_client and isinstance(error, ConnectionResetError)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)

    @property
    def idle(self):
        return not any(thread.is_alive() for thread in self._threads)

    def close(self):
        self.flowing.set()
        self._listener.shutdown(socket.SHUT_RDWR)
        self._acceptor.join()
        for end in self._sockets:
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
        for thread in self._threads:
            thread.join()
        for end in [self._listener, *self._sockets]:
            end.close()


@contextmanager
def served_points():
    """The keys of a device with an input and a measurement, on a server of its own."""
    plc = Plc()
    try:
        yield {"url": plc.url, "points": {"u": {"node": plc.add(), "input": True}, "y": {"node": plc.add()}}}
    finally:
        plc.stop()
