"""Two clients that share no code with the gateway operate the real daemon."""

import json
import math

import pytest

from rigs.configs import STARTER
from tests.daemon.process import command, running
from tests.outside.mbpoll import Mbpoll
from tests.outside.node_opcua import node_client
from tests.support import wait_until

SETTINGS = ["lab.T1.setpoint", "lab.T1.low", "lab.T1.high", "lab.mode"]


class ModbusOperator:
    def __init__(self, port):
        self.master = Mbpoll(port)
        listed = json.loads(command("tags", STARTER, "--format", "json").stdout)
        self.where = {tag["name"]: tag["modbus"] for tag in listed}

    def value(self, tag):
        read = self.master.read_float if self.where[tag]["type"] == "float32" else self.master.read_register
        return read(self.where[tag]["address"])

    def write(self, tag, value):
        write = (
            self.master.write_float if self.where[tag]["type"] == "float32" else self.master.write_register
        )
        return write(self.where[tag]["address"], value)


@pytest.fixture
def daemon(tmp_path):
    with running(tmp_path, "controllers.lab.start_mode=manual", flags=["--speed", 300]) as daemon:
        yield daemon


def operate(client, accepted):
    def settles_near(temperature):
        wait_until(
            lambda: abs(client.value("lab.T1.value") - temperature) < 0.5, f"T1 to reach {temperature}"
        )

    settles_near(21)
    assert client.write("lab.T1.setpoint", 52) == accepted
    assert client.write("lab.mode", 2) == accepted
    settles_near(52)
    assert client.write("lab.T1.high", 40) == accepted
    settles_near(40)
    assert client.write("lab.mode", 0) == accepted
    assert client.write("lab.Q1.output", 0) == accepted
    wait_until(lambda: client.value("lab.T1.value") < 28, "T1 to fall in manual")
    assert client.value("lab.state") == 0


def refusals(client):
    before = [client.value(tag) for tag in SETTINGS]
    attempts = [
        ("lab.T1.setpoint", math.nan),
        ("lab.T1.setpoint", 101),
        ("lab.T1.low", 70),
        ("lab.T1.value", 99),
    ]
    codes = [client.write(*attempt) for attempt in attempts]
    assert [client.value(tag) for tag in SETTINGS] == before
    assert client.value("lab.T1.value") < 60
    return codes


def test_mbpoll_operates_the_plant(daemon):
    client = ModbusOperator(daemon.modbus_port)
    operate(client, accepted=None)
    assert refusals(client) == [3, 3, 3, 2]
    for half in (0, 1):
        assert client.master.write_register(client.where["lab.T1.setpoint"]["address"] + half, 0x4220) == 2
    read = command("read", "lab.T1.setpoint", "--url", daemon.url, "--format", "json")
    assert json.loads(read.stdout)[0]["value"] == 52


def test_node_opcua_operates_the_plant(daemon):
    with node_client(daemon.url) as client:
        temperatures = client.subscribe("lab.T1.value")
        operate(client, accepted="Good")
        assert refusals(client) == ["BadOutOfRange", "BadOutOfRange", "BadOutOfRange", "BadNotWritable"]
        assert max(reading.value for reading in temperatures()) > 45
        other = ModbusOperator(daemon.modbus_port)
        assert other.value("lab.T1.setpoint") == 52
        assert other.write("lab.T1.setpoint", 33.3) is None
        assert client.value("lab.T1.setpoint") == 33.3
