"""A config with devices and no controller, as a plain gateway."""

import subprocess
import sys

from rigs.configs import saved
from tests.daemon.process import running
from tests.outside.mbpoll import Mbpoll
from tests.plugins.modbus.support import showing, word
from tests.ptys import Cable
from tests.support import free_port, wait_until

CONFIG = """
[modbus.rtu]
serial_port = "one"
parity = "none"
unit_ids = [17]
allow_writes = true

[devices.plc]
type = "modbus"
host = "127.0.0.1"
port = {port}
poll_period = 0.05
timeout = 10
max_age = 60
writable = ["valve"]
points.level = {{ reference = 40001, type = "int16", scale = 0.1 }}
points.valve = {{ address = 1, type = "int16", input = true, range = [0, 100], safe_value = 0 }}
"""

PYMODBUS_SERVER = """
import sys
from pymodbus.server import StartTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

data = [SimData(0, values=[1.5], datatype=DataType.FLOAT32), SimData(2, values=[-7], datatype=DataType.INT16)]
StartTcpServer(SimDevice(1, simdata=data), address=("127.0.0.1", int(sys.argv[1])))
"""


def test_a_plc_on_tcp_is_read_and_set_by_mbpoll_over_rtu_and_left_safe(tcp, plc, tmp_path, cleanup):
    cable = Cable(tmp_path)
    cleanup.callback(cable.close)
    scada = Mbpoll(cable.other, 17)
    with running(tmp_path / "run", config=saved(tmp_path, CONFIG.format(port=tcp.port))) as daemon:
        wait_until(lambda: scada.read_float(9000) == 1, "the level")
        assert scada.write_float(8000, 101) == 3
        assert scada.write_float(8000, 40) is None
        wait_until(lambda: plc.holding[1] == 40, "the write")
        assert daemon.stop() == 0
    assert plc.writes == [b"\x06\x00\x01\x00\x28", b"\x06\x00\x01\x00\x00"]


def test_a_pymodbus_server_is_read_and_written(tcp, start, cleanup):
    port = free_port()
    server = cleanup.enter_context(subprocess.Popen([sys.executable, "-c", PYMODBUS_SERVER, str(port)]))
    cleanup.callback(server.kill)
    points = {
        "f": word(0, type="float32", input=True),
        "i": word(2, type="int16", input=True),
        "no": word(3000),
    }
    device = start(tcp, points, port=port)
    showing(device, f=1.5, i=-7)
    device.write({"f": 45.1, "i": -300.0})
    assert "no cannot be read at holding 3000 (exception 02" in showing(device, f=45.1, i=-300).problem
