"""The `[devices]` tables, each checked by its plugin's own settings class."""

from collections.abc import Mapping
from dataclasses import dataclass

from gateway.config.document import Table
from gateway.config.problems import Problems
from gateway.config.tag_declarations import DEVICE_FIELDS
from gateway.device import Device, DeviceSettings, Point
from gateway.device.discovery import device_types, load_device_type
from gateway.errors import GatewayError
from gateway.schema import did_you_mean


@dataclass(frozen=True)
class DeviceConfig:
    """One device as its config describes it: its plugin, its checked settings and its points."""

    name: str
    plugin: type[Device]
    settings: DeviceSettings
    points: Mapping[str, Point]

    def create(self) -> Device:
        return self.plugin(self.name, self.settings)


def read_devices(tables: Table, problems: Problems) -> dict[str, DeviceConfig | None]:
    """None stands for a device whose mistakes have been reported."""
    return {
        name: _read_device(name, key, table, problems)
        for name, key, table in problems.named(tables, "devices")
    }


def _read_device(name: str, key: str, table: object, problems: Problems) -> DeviceConfig | None:
    if not isinstance(table, dict) or not isinstance(table.get("type"), str):
        problems.error(f"{key}.type", f"a device is a table with a type: one of {', '.join(device_types())}")
        return None
    try:
        plugin = load_device_type(table["type"])
    except GatewayError as error:
        problems.error(f"{key}.type", str(error))
        return None
    settings = problems.validate(plugin.settings_class, table, key)
    if settings is None:
        return None
    try:
        points = plugin(name, settings).points
    except GatewayError as error:
        problems.error(key, str(error))
        return None
    for field in DEVICE_FIELDS:
        if field.name in points:
            problems.error(
                key, f"every device has a tag {field.name!r}, so no point can have that name; rename it"
            )
    inputs = [point for point in points if points[point].is_input]
    for point in settings.writable:
        if point not in inputs:
            problems.error(
                f"{key}.writable", f"the device has no input {point!r}; {did_you_mean(point, inputs)}"
            )
    return DeviceConfig(name, plugin, settings, points)
