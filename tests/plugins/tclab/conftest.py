import itertools
from contextlib import ExitStack, suppress
from pathlib import Path
from types import SimpleNamespace

import pytest

from dmc_gateway_devices.tclab import ports
from gateway.device import DeviceError
from gateway.device.discovery import load_device_type
from tests.plugins.tclab.emulator import Emulator
from tests.support import PATIENCE


class Usb:
    """Stands in for the machine's USB ports, so that no test can find a real one."""

    def __init__(self):
        self.listed = {}

    def add(self, board, ids=(0x2341, 0x0043), serial_number=None, location="1-1"):
        self.listed[board.port] = SimpleNamespace(
            device=board.port, vid=ids[0], pid=ids[1], serial_number=serial_number, location=location
        )

    def ports(self):
        return [info for info in list(self.listed.values()) if Path(info.device).exists()]

    def describe(self, path):
        matches = (info for info in self.ports() if Path(info.device).resolve() == Path(path))
        return next(matches, SimpleNamespace(vid=None, serial_number=None))


@pytest.fixture(autouse=True)
def usb(monkeypatch):
    usb = Usb()
    monkeypatch.setattr(ports, "comports", usb.ports)
    monkeypatch.setattr(ports, "SysFS", usb.describe)
    return usb


@pytest.fixture
def plug(tmp_path):
    """Plugs in an emulated board."""
    numbers = itertools.count()
    with ExitStack() as stack:
        yield lambda *args, **options: stack.enter_context(
            Emulator(tmp_path / f"tty{next(numbers)}", *args, **options)
        )


@pytest.fixture
def start(usb, plug):
    """Opens a `tclab` device, on the port of `board` if one is given."""
    devices = []

    def start(board=None, **table):
        cls = load_device_type("tclab")
        table = {"type": "tclab", "timeout": 0.2, "poll_period": 0.01, "max_age": PATIENCE} | table
        if board:
            table["port"] = board.port
        devices.append(cls("board", cls.settings_class.model_validate(table)))
        devices[-1].open()
        return devices[-1]

    yield start
    for device in devices:
        device._close_timeout = 1  # a board that the test has unplugged is not coming back
        with suppress(DeviceError):
            device.close({})
