"""What the scan relies on, from every device that ships."""

import math
from contextlib import ExitStack, closing

import pytest

from gateway.device.discovery import device_types, load_device_type
from tests.plugins.modbus.plc import OnTcp, Plc
from tests.plugins.opcua.server import served_points
from tests.plugins.tclab.emulator import Emulator
from tests.support import PATIENCE, wait_until

SHIPPED = [name for name, entry in device_types().items() if entry.module.startswith("dmc_gateway_devices.")]
PATIENT = {"timeout": 3, "connect_timeout": PATIENCE, "max_age": PATIENCE}  # a TCLab allows no longer timeout
LINEAR = {"inputs": {"u": 0}, "outputs": {"y": 1}, "model": {"y": {"u": {"gain": 1, "lags": [5]}}}}


@pytest.fixture(params=SHIPPED)
def device(request, tmp_path):
    plugin = load_device_type(request.param)
    with Emulator(tmp_path / "tty") as board, ExitStack() as stack:
        keys = {"linear-sim": LINEAR, "spherical-tank": {}, "tclab-sim": {}, "tclab": {"port": board.port}}
        keys["tubular-reactor"] = {}
        keys["three-tanks"] = {}
        plc = stack.enter_context(closing(OnTcp(Plc())))
        keys["modbus"] = plc.keys | {"points": {"u": {"address": 0, "type": "float32", "input": True}}}
        keys = stack.enter_context(served_points()) if request.param == "opcua" else keys[request.param]
        fields = plugin.settings_class.model_fields
        keys |= {key: seconds for key, seconds in PATIENT.items() if key in fields}
        device = plugin("unit", plugin.settings_class.model_validate({"type": request.param, **keys}))
        assert board.opens == 0
        device.open()
        wait_until(lambda: device.read(0).readings, "the first readings")
        yield device
        device.close({})


def test_every_point_has_a_finite_reading(device):
    report = device.read(1)
    assert (report.connected, report.interlock, report.problem) == (True, False, "")
    assert report.readings.keys() == device.points.keys()
    assert all(math.isfinite(reading.value) and reading.age >= 0 for reading in report.readings.values())


def test_every_input_reads_back_what_was_written(device):
    inputs = [name for name, point in device.points.items() if point.is_input]
    wanted = {name: 12.5 + position for position, name in enumerate(inputs)}
    device.write(wanted)

    def read_back():
        return {name: reading.value for name, reading in device.read(1).readings.items() if name in wanted}

    wait_until(lambda: read_back() == wanted, "the read-back")
    assert wanted
