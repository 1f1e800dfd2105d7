import math
from contextlib import closing

import pytest

from dmc_gateway_devices.opcua.device import OpcUaDevice
from dmc_gateway_devices.opcua.settings import ClientSettings
from tests.outside.node_plc import PlcType, node_plc
from tests.plugins.opcua.generated import random_types
from tests.plugins.opcua.server import Cable, Plc
from tests.support import PATIENCE, wait_until

# The namespaces of the node-opcua PLC. The first two have types of the same names, whose members differ.
DEFINED, IN_DICTIONARY = "urn:example:defined", "urn:example:dictionary"
TYPES = {
    DEFINED: random_types(1, 11)
    | {
        "Percent": PlcType(base="Int16"),
        "Zone": PlcType({"name": "String", "power": "Float", "actual": "Float", "duty": "Percent"}),
        "HotZone": PlcType({"limit": "Double"}, base="Zone"),
        "Choice": PlcType({"count": "Int16", "text": "String", "level": "Double"}, base="Union"),
        "Oven": PlcType({"zones": "Zone[]", "span": "Range", "choice": "Choice", "spare": "Double?"}),
    },
    IN_DICTIONARY: random_types(2, 11)
    | {
        "Zone": PlcType({"name": "String", "actual": "Float", "power": "Float", "duty": "Int16"}),
        "HotZone": PlcType({"limit": "Double"}, base="Zone"),
    },
}


class Watched(OpcUaDevice):
    def until(self, condition, what="the report"):
        """The first report that meets the condition."""
        return wait_until(lambda: condition(report := self.read(0)) and report, what)

    def close_soon(self, values):
        """For a close that is to fail, which would otherwise be tried for a quarter of a minute."""
        self._close_timeout = 4
        self.close(values)

    def move(self, **values):
        """Of a device that `step` has made: write, and return the next report."""
        self.send(values, math.inf)
        return self.poll()

    def online(self):
        return self.until(lambda report: report.connected, "a connection")

    def problem(self, words):
        return self.until(lambda report: words in report.problem, f"the problem {words!r}")

    def shows(self, name, value):
        return self.until(lambda report: name in report.readings and report.readings[name].value == value)


@pytest.fixture(scope="package")
def shared_plc():
    plc = Plc()
    yield plc
    plc.stop()


@pytest.fixture
def plc(shared_plc):
    shared_plc.reset()
    return shared_plc


@pytest.fixture(scope="package")
def node():
    with node_plc(TYPES) as plc:
        plc.call("describe_by_dictionary", uri=IN_DICTIONARY, types=list(TYPES[IN_DICTIONARY]))
        yield plc


@pytest.fixture
def cable(plc):
    with closing(Cable(plc.port)) as cable:
        yield cable


def device_at(url, points, **keys):
    """Its time limits are ones that no loaded machine reaches, unless a test sets its own."""
    keys = {"poll_period": 0.02, "timeout": 20, "connect_timeout": 20, "max_age": PATIENCE} | keys
    return Watched(
        "plc", ClientSettings.model_validate({"type": "opcua", "url": url, "points": points, **keys})
    )


def values_of(report):
    return {name: reading.value for name, reading in report.readings.items()}


@pytest.fixture
def start():
    """Opens devices, each with its thread."""
    devices = []

    def start(url, points, **keys):
        devices.append(device_at(url, points, **keys))
        devices[-1].open()
        return devices[-1]

    yield start
    for device in devices:
        device.close({})


@pytest.fixture
def step():
    """Connects devices without their threads, so that the test makes each poll and each write."""
    devices = []

    def step(url, points, **keys):
        devices.append(device_at(url, points, **keys))
        devices[-1].connect()
        return devices[-1]

    yield step
    for device in devices:
        device.disconnect()
