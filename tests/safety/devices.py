"""A heater behind each real device type, on a line that can be given one fault at any one request."""

import socket
import struct
import threading
import time
from contextlib import ExitStack, closing, suppress
from enum import Enum, auto

from asyncua import ua

from tests.plugins.modbus.plc import HANG_UP, WRITES, OnConverter, OnSerial, OnTcp, Plc
from tests.plugins.tclab.emulator import Emulator

TIMEOUT = 0.4  # seconds, of each device
HOT = 60
THE_WRITE = "the write"  # in place of a number, which a poll that comes between may shift


class Fault(Enum):
    REFUSAL = auto()
    LOST_REQUEST = auto()
    LOST_REPLY = auto()
    LATE_REPLY = auto()
    CUT_LINK = auto()
    EXCEPTION = auto()  # this and the next are in the plugin, as it is about to send the request
    HANG = auto()


class Injector:
    """Gives `fault` to the request of that number, counted from `arm`. With no number it only counts."""

    def __init__(self, fault, number=None):
        self.count, self.hit = 0, False
        self._fault, self._number, self._armed = fault, number, False

    def arm(self):
        self._armed = True

    def on_the_line(self, is_write):
        fault = self._next(is_write) if self._fault not in (Fault.EXCEPTION, Fault.HANG) else None
        if fault is Fault.LATE_REPLY:
            time.sleep(2 * TIMEOUT)
        return fault

    def in_the_plugin(self, is_write):
        fault = self._next(is_write) if self._fault in (Fault.EXCEPTION, Fault.HANG) else None
        if fault is Fault.EXCEPTION:
            raise KeyError("a bug")
        if fault is Fault.HANG:
            time.sleep(5 * TIMEOUT)

    def _next(self, is_write):
        self.count += self._armed
        first_write = self._number == THE_WRITE and is_write and not self.hit
        if self._armed and (self.count == self._number or first_write):
            self.hit = True
            return self._fault
        return None


class _Rig(ExitStack):
    """`keys` are the device's table. Its plugin finds `injector` in `INJECTORS`, by `address`."""

    def start(self, injector, address):
        self.injector = INJECTORS[address] = injector
        self.callback(INJECTORS.pop, address)


INJECTORS = {}


class ModbusTcp(_Rig):
    _heater_keys = (("type", "uint16"),)

    def __init__(self, injector, folder, server):
        super().__init__()
        self._plc = Plc()
        self._plc.fault = self._answer
        peer = self.enter_context(closing(self._serve(folder)))
        points = {"Q1": {"address": 0, "input": True, **dict(self._heater_keys)}}
        self.keys = {"type": "modbus", "points": points, **peer.keys}
        self.start(injector, peer.keys.get("port") or peer.keys["serial_port"])

    def _serve(self, folder):
        return OnTcp(self._plc)

    def _cut(self):
        return HANG_UP

    @property
    def heater(self):
        return self._plc.holding[0]

    def heat(self):
        self._plc.holding[0] = HOT

    def _answer(self, pdu):
        match self.injector.on_the_line(pdu[0] in WRITES):
            case Fault.REFUSAL:
                return bytes([pdu[0] | 0x80, 6])
            case Fault.LOST_REQUEST:
                return b""
            case Fault.LOST_REPLY:
                return self._plc.obey(pdu) and b""
            case Fault.CUT_LINK:
                return self._cut()
        return None


class ModbusRtu(ModbusTcp):
    _deaf_until = 0.0

    def _serve(self, folder):
        return OnSerial(folder / "tty", {1: self._plc})

    def _cut(self):
        self._deaf_until = time.monotonic() + 3 * TIMEOUT
        return b""

    def _answer(self, pdu):
        return b"" if time.monotonic() < self._deaf_until else super()._answer(pdu)


class ModbusConverter(ModbusTcp):
    """A write-only float32 that is written by halves, in RTU frames over TCP."""

    _heater_keys = (("type", "float32"), ("write_only", True))

    def __init__(self, injector, folder, server):
        super().__init__(injector, folder, server)
        self.keys["wide_write"] = "split"

    def _serve(self, folder):
        return OnConverter({1: self._plc})

    @property
    def heater(self):
        return struct.unpack(">f", struct.pack(">2H", self._plc.holding[0], self._plc.holding[1]))[0]


class Board(_Rig):
    def __init__(self, injector, folder, server):
        super().__init__()
        self._board = board = self.enter_context(Emulator(folder / "tty"))
        self._obey, board.answer = board.answer, self._answer
        self._cut, self._over = False, False
        self._plugging = threading.Lock()
        self.callback(self._leave_plugged)
        self.keys = {"type": "tclab", "port": board.port, "baud": 115200, "blind_time": 30}
        self.start(injector, board.port)

    @property
    def heater(self):
        return self._board.heaters["Q1"]

    def heat(self):
        self._board.heaters["Q1"] = HOT

    def _answer(self, command, temperatures):
        if self._cut:
            return []
        match self.injector.on_the_line(command.startswith("Q1")):
            case Fault.REFUSAL:
                return ["?"]
            case Fault.LOST_REQUEST:
                return []
            case Fault.LOST_REPLY:
                return self._obey(command, temperatures) and []
            case Fault.CUT_LINK:
                self._cut = True
                threading.Thread(target=self._replug).start()
                return []
        return self._obey(command, temperatures)

    def _replug(self):
        with self._plugging:
            if not self._over:
                self._board.unplug()
                time.sleep(TIMEOUT)
                self._cut = False
                self._board.plug()

    def _leave_plugged(self):
        with self._plugging:
            self._over = True


class OpcUa(_Rig):
    """A relay to a shared server, which knows where each message ends."""

    _BUSY = struct.pack("<I", ua.StatusCodes.BadServerTooBusy)
    _BODY = 24  # where the type of an unsecured request stands
    _SERVICE_RESULT = _BODY + 4 + 12

    def __init__(self, injector, folder, server):
        super().__init__()
        self._server, self._node = server, server.add(0.0)
        self._threads, self._sockets = [], [socket.create_server(("127.0.0.1", 0))]
        url = f"opc.tcp://127.0.0.1:{self._sockets[0].getsockname()[1]}"
        points = {"Q1": {"node": self._node, "input": True}}
        self.keys = {"type": "opcua", "url": url, "connect_timeout": 2 * TIMEOUT, "points": points}
        self.start(injector, url)
        self._spawn(self._accept)
        self.callback(self._stop)

    @property
    def heater(self):
        return self._server.get(self._node)

    def heat(self):
        self._server.put(self._node, float(HOT))

    def _spawn(self, target, *arguments):
        self._threads.append(threading.Thread(target=target, args=arguments, daemon=True))
        self._threads[-1].start()

    def _accept(self):
        with suppress(OSError):
            while True:
                self._sockets.append(near := self._sockets[0].accept()[0])
                self._spawn(self._relay, near)

    def _relay(self, near):
        with suppress(OSError), near, socket.create_connection(("127.0.0.1", self._server.port), 60) as far:
            while (request := self._message(near))[:3] != b"CLO":
                kind = request[self._BODY + 2 : self._BODY + 4]
                fault = self.injector.on_the_line(kind == struct.pack("<H", 673))  # a WriteRequest
                if fault is Fault.CUT_LINK or (fault is Fault.REFUSAL and request[:3] != b"MSG"):
                    return
                if fault is Fault.LATE_REPLY:
                    time.sleep(TIMEOUT)  # beyond `connect_timeout` too
                if fault is Fault.REFUSAL:  # the server faults a service that it lacks, and does nothing
                    request = request[: self._BODY + 2] + struct.pack("<H", 615) + request[self._BODY + 4 :]
                if fault is not Fault.LOST_REQUEST:
                    far.sendall(request)
                    reply = self._message(far)
                    if fault is Fault.REFUSAL:
                        reply = reply[: self._SERVICE_RESULT] + self._BUSY + reply[self._SERVICE_RESULT + 4 :]
                    if fault is not Fault.LOST_REPLY:
                        near.sendall(reply)

    @staticmethod
    def _message(source):
        data = b""
        while len(data) < (size := int.from_bytes(data[4:8], "little") if len(data) >= 8 else 8):
            if not (chunk := source.recv(size - len(data))):
                raise ConnectionResetError
            data += chunk
        return data

    def _stop(self):
        for end in self._sockets:
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
        for thread in self._threads:
            thread.join()
        for end in self._sockets:
            end.close()
