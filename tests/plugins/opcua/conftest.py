from contextlib import closing

import pytest

from dmc_gateway_devices.opcua.device import OpcUaDevice
from dmc_gateway_devices.opcua.settings import ClientSettings
from tests.plugins.opcua.server import Cable, Plc
from tests.support import PATIENCE, wait_until


class Watched(OpcUaDevice):
    def until(self, condition, what="the report"):
        """The first report that meets the condition."""
        return wait_until(lambda: condition(report := self.read(0)) and report, what)

    def close_soon(self, values):
        """For a close that is to fail, which would otherwise be tried for a quarter of a minute."""
        self._close_timeout = 4
        self.close(values)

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


@pytest.fixture
def cable(plc):
    with closing(Cable(plc.port)) as cable:
        yield cable


@pytest.fixture
def start():
    """Opens devices whose time limits no loaded machine reaches, unless a test sets its own."""
    devices = []

    def start(url, points, **keys):
        keys = {"poll_period": 0.02, "timeout": 20, "connect_timeout": 20, "max_age": PATIENCE} | keys
        settings = ClientSettings.model_validate({"type": "opcua", "url": url, "points": points, **keys})
        devices.append(Watched("plc", settings))
        devices[-1].open()
        return devices[-1]

    yield start
    for device in devices:
        device.close({})
