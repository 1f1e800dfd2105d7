"""The daemon on servers that are not ours."""

from itertools import pairwise

from pymodbus import FramerType
from pymodbus.client import ModbusTcpClient

from gateway.tags import Mode, Reason
from rigs.configs import saved
from tests.daemon.process import running
from tests.outside.modbus_servers import node_modbus_server, pymodbus_converter
from tests.servers.opcua.peer import Peer, write_value
from tests.support import wait_until

DEVICE = """
[devices.{name}]
type = "modbus"
host = "127.0.0.1"
port = {port}
unit_id = {unit}
poll_period = 0.05
timeout = 10
max_age = 60
"""

METER = """
framing = "rtu"
writable = ["limit"]
points.level = { address = 1, type = "uint16" }
points.limit = { address = 2, type = "uint32", input = true, safe_value = 7 }
"""

VALVE = """
request_pause = 0.02
bit_write = "read-modify-write"
wide_write = "split"
writable = ["run", "flow"]
points.run = { address = 0, bit = 3, input = true, safe_value = 0 }
points.flow = { address = 1, type = "float32", byte_order = "CDAB", input = true, range = [0, 50] }
points.temperature = { address = 3, type = "int16" }
"""

HEATER = """
points.power = { address = 100, type = "uint16", input = true, write_only = true, safe_value = 0 }

[controllers.oven]
period = 0.1
shed_after = 200
solve_deadline = 60
max_failures = 1000
mv.power = { point = "heater.power", range = [0, 100], high = 30, max_move = 5 }
cv.zone = { point = "valve.temperature", range = [0, 400], setpoint = 300 }
model.zone.power = { gain = 1, lags = [1] }
"""


def put(hmi, tag, value):
    assert hmi.write(write_value(tag, value)) == ["Good"]


def test_two_units_of_pymodbus_are_read_set_and_left_safe_in_rtu_frames(tmp_path):
    with pymodbus_converter() as port:
        text = "".join(DEVICE.format(name=f"u{unit}", port=port, unit=unit) + METER for unit in (1, 2))
        with running(tmp_path / "run", config=saved(tmp_path, text)) as daemon:
            with Peer(daemon.url, session_timeout=60_000) as hmi:
                wait_until(lambda: (hmi.value("u1.level"), hmi.value("u2.level")) == (11, 21), "both units")
                put(hmi, "u2.limit", 70000.0)
            with ModbusTcpClient("127.0.0.1", port=port, framer=FramerType.RTU, timeout=60) as judge:

                def limit(unit):
                    return judge.read_holding_registers(2, count=2, device_id=unit).registers

                wait_until(lambda: limit(2) == [1, 4464], "the write")
                assert daemon.stop() == 0
                assert (limit(1), limit(2)) == ([12, 13], [0, 7])


def test_a_plant_on_modbus_serial_is_controlled_without_the_functions_that_it_lacks(tmp_path):
    with node_modbus_server(tmp_path, {"1:0": 0x8001, "1:3": 20}) as server:
        text = DEVICE.format(name="valve", port=server.port, unit=1) + VALVE
        text += DEVICE.format(name="heater", port=server.port, unit=2) + HEATER
        with running(tmp_path / "run", config=saved(tmp_path, text)) as daemon:
            with Peer(daemon.url, session_timeout=60_000) as hmi:
                wait_until(lambda: hmi.value("valve.connected"), "the valve")
                put(hmi, "valve.run", 1.0)
                wait_until(lambda: server.writes(1) == [(0, 0x8009)], "the bit")
                put(hmi, "valve.flow", 45.1)
                wait_until(lambda: len(server.writes(1)) == 3, "both halves")

                wait_until(
                    lambda: "its MV's `output` before auto" in hmi.value("heater.problem"), "the advice"
                )
                put(hmi, "oven.mode", int(Mode.AUTO))
                wait_until(lambda: hmi.value("oven.reason") == Reason.BAD_READING, "auto to be kept waiting")
                assert (hmi.value("oven.power.value"), server.writes(2)) == (None, [])
                put(hmi, "oven.power.output", 10.0)
                wait_until(lambda: (100, 30) in server.writes(2), "the controller's moves")
                assert hmi.value("heater.problem") == ""
            assert daemon.stop() == 0
        powers = [value for _, value in server.writes(2)]
        assert (list(dict.fromkeys(powers))[:3], max(powers), powers[-1]) == ([10, 15, 20], 30, 0)
        assert sorted(server.writes(1)) == [(0, 0x8001), (0, 0x8009), (1, 0x6666), (2, 0x4234)]
        assert {event["unit"] for event in server.events("read")} == {1}
        assert len(server.events("connection")) == 1
        times = [event["time"] for event in server.events("read", "write") if event["unit"] == 1]
        assert min(later - earlier for earlier, later in pairwise(times)) >= 0.02
