"""What a field device is. These names are for every plugin, and are kept in every later release.

docs/architecture.md describes each. The modules within this package are internal.
"""

from gateway.control.models.linear_plant import LinearPlant
from gateway.control.models.state_space import Profile
from gateway.device.polled import PolledDevice
from gateway.device.protocol import Device, DeviceError, DeviceSettings, Point, Reading, Report
from gateway.schema import ConfigPath, Name, NonNegative, Positive, Range, Settings

__all__ = [
    "ConfigPath",
    "Device",
    "DeviceError",
    "DeviceSettings",
    "LinearPlant",
    "Name",
    "NonNegative",
    "Point",
    "PolledDevice",
    "Positive",
    "Profile",
    "Range",
    "Reading",
    "Report",
    "Settings",
]
