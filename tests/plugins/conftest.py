import pytest

from dmc_gateway_devices.modbus import bus
from tests.support import lasting_writes

__all__ = ["lasting_writes"]


@pytest.fixture(autouse=True)
def _no_bus_from_an_earlier_test():
    """A bus remembers its units until it is collected, and the next pty gets the same name."""
    bus._buses.clear()
