from contextlib import ExitStack, closing

import pytest

from tests.plugins.modbus.bridge import OnBridge
from tests.plugins.modbus.plc import OnConverter, OnSerial, OnTcp, Plc
from tests.plugins.modbus.support import make


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def plc():
    return Plc({0: 10, 1: 11, 2: 12, 3: 13})


@pytest.fixture
def tcp(plc, cleanup):
    return cleanup.enter_context(closing(OnTcp(plc)))


@pytest.fixture
def line(plc, cleanup, tmp_path):
    return cleanup.enter_context(closing(OnSerial(tmp_path / "tty", {1: plc})))


@pytest.fixture
def converter(plc, cleanup):
    return cleanup.enter_context(closing(OnConverter({1: plc})))


@pytest.fixture
def bridge(plc, cleanup):
    return cleanup.enter_context(closing(OnBridge({1: plc})))


@pytest.fixture(params=["tcp", "line"])
def peer(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(params=["line", "converter"])
def bus(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(params=["bridge", "converter"])
def shared(request):
    """Units behind one host and port."""
    return request.getfixturevalue(request.param)


@pytest.fixture
def start(cleanup):
    """Open a device on a peer."""

    def start(peer, points, **keys):
        device = make(points, **peer.keys | keys)
        device.open()
        cleanup.callback(device.close, {})
        return device

    return start
