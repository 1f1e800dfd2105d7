"""Modbus servers that share no code with the gateway's master, as child processes on loopback."""

import json
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from tests.support import free_port, require_tool, wait_until

FOLDER = Path(__file__).parent / "node"

_PYMODBUS_OVER_RTU = """
import sys
from pymodbus import FramerType
from pymodbus.server import StartTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

units = [
    SimDevice(unit, simdata=[SimData(0, values=[10 * unit + n for n in range(8)], datatype=DataType.UINT16)])
    for unit in (1, 2)
]
StartTcpServer(units, address=("127.0.0.1", int(sys.argv[1])), framer=FramerType.RTU)
"""


@contextmanager
def _child(words, **options):
    with subprocess.Popen(list(map(str, words)), **options) as child:
        try:
            yield
        finally:
            child.kill()


@contextmanager
def pymodbus_converter():
    """The port of units 1 and 2, in RTU frames over TCP. Register n of 8 holds ten times the unit, plus n."""
    port = free_port()
    with _child([sys.executable, "-c", _PYMODBUS_OVER_RTU, port]):
        yield port


class NodeModbusServer:
    """What modbus-serial's server has seen. `modbus_server.js` says what it offers."""

    def __init__(self, port, log):
        self.port = port
        self._log = log

    def events(self, *kinds):
        lines = self._log.read_text().split("\n")[:-1]
        return [event for event in map(json.loads, lines) if event["event"] in kinds]

    def writes(self, unit):
        return [(event["address"], event["value"]) for event in self.events("write") if event["unit"] == unit]


@contextmanager
def node_modbus_server(folder, registers):
    """`registers` are by "unit:address". Skips the test without modbus-serial."""
    require_tool(shutil.which("node"), "Node.js is not installed")
    require_tool(
        (FOLDER / "node_modules" / "modbus-serial").is_dir(),
        "modbus-serial is not installed: run `npm install --no-package-lock` in tests/outside/node",
    )
    server = NodeModbusServer(free_port(), log := folder / "modbus-serial.log")
    words = ["node", FOLDER / "modbus_server.js", server.port, json.dumps(registers)]
    with log.open("w") as out, _child(words, stdout=out):
        wait_until(lambda: server.events("listening"), "modbus-serial to listen")
        yield server
