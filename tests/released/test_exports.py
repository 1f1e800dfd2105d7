"""The Python names of release 1adfcd1. Later releases may add to them."""

import pytest

from gateway.device.discovery import GROUP, device_types

EXPORTS = {
    "gateway.device": "ConfigPath Device DeviceError DeviceSettings LinearPlant Name NonNegative Point "
    "PolledDevice Positive Profile Range Reading Report Settings",
    "gateway.control.spline_response": "Spline TransferFunction response_matrix",
}
DEVICE_TYPES = "linear-sim modbus opcua spherical-tank tclab tclab-sim three-tanks tubular-reactor"


@pytest.mark.parametrize("module", EXPORTS)
def test_a_released_module_exports_what_it_did(module):
    exported = {}
    exec(f"from {module} import *", exported)
    assert set(EXPORTS[module].split()) <= exported.keys()


def test_the_released_device_types_are_in_the_released_group():
    assert GROUP == "dmc_gateway.devices"
    assert set(DEVICE_TYPES.split()) <= device_types().keys()
