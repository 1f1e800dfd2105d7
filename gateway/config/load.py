"""Puts the parts of a config together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from gateway.config.controllers.controller import ControllerConfig, read_controllers
from gateway.config.devices import DeviceConfig, read_devices
from gateway.config.document import Table, read_document
from gateway.config.outputs import OutputConfig, list_outputs
from gateway.config.problems import Problems
from gateway.config.scenario_changes import changed_document
from gateway.config.scenarios import Scenario, ScenarioScope, ScenarioSection, read_scenario
from gateway.config.sections import LogSection, Root, StoreSection
from gateway.config.tag_list import list_tags
from gateway.servers.modbus.addresses import AddressMap
from gateway.servers.modbus.settings import ModbusSettings
from gateway.servers.opcua.settings import OpcUaSettings
from gateway.tags import Tag


@dataclass(frozen=True)
class Config:
    """A whole config, checked, with all that follows from it."""

    path: Path
    opcua: OpcUaSettings
    modbus: ModbusSettings
    log: LogSection
    store: StoreSection
    devices: Mapping[str, DeviceConfig]
    controllers: Mapping[str, ControllerConfig]
    scenarios: Mapping[str, Scenario]
    tags: Mapping[str, Tag]
    warnings: Sequence[str]
    document: Table  # what all of the above was read from
    overrides: Sequence[str] = ()  # the command line's, which `document` includes

    @property
    def real_devices(self) -> list[str]:
        return [name for name, device in self.devices.items() if not device.plugin.simulated]

    @cached_property
    def outputs(self) -> Mapping[str, OutputConfig]:
        return list_outputs(self.controllers.values(), self.devices.values())

    def for_scenario(self, scenario: Scenario) -> "Config":
        """With the scenario's `set` in force, except where the command line overrides it."""
        if not scenario.changes:
            return self
        document = changed_document(self.document, scenario.changes, self.overrides, Problems(self.path))
        config, problems = salvage_config(self.path, document | {"scenarios": {}})
        problems.raise_errors()
        return replace(config, scenarios=self.scenarios, overrides=self.overrides)


def load_config(path: Path, overrides: Sequence[str] = ()) -> Config:
    """`overrides` are `dotted.key=value`. Raises `InputError` with every mistake found."""
    config, problems = salvage_config(path, read_document(path, overrides), overrides)
    problems.raise_errors()
    return config


def salvage_config(path: Path, document: Table, overrides: Sequence[str] = ()) -> tuple[Config, Problems]:
    """The parts of the config that are sound, and what is wrong with the rest."""
    problems = Problems(path)
    root = problems.validate(Root, document, "") or Root.model_validate({})
    opcua = problems.validate(OpcUaSettings, root.opcua, "opcua") or OpcUaSettings()
    modbus = problems.validate(ModbusSettings, root.modbus, "modbus") or ModbusSettings()
    log = problems.validate(LogSection, root.log, "log") or LogSection()
    store = problems.validate(StoreSection, root.store, "store") or StoreSection()
    if not root.devices:
        problems.error(
            "devices", 'there is no device; add a table such as [devices.board] with type = "tclab-sim"'
        )
    devices = read_devices(root.devices, problems)
    controllers = read_controllers(root.controllers, devices, problems)
    tags = list_tags(controllers, devices, problems)
    broken = [name for name, part in (*devices.items(), *controllers.items()) if part is None]
    scopes = _ScenarioScopes(path, document, overrides, ScenarioScope(devices, tags, broken), problems)
    scenarios = {
        name: read_scenario(name, section, scopes.after(section.set, f"{key}.set"), problems)
        for name, key, table in problems.named(root.scenarios, "scenarios")
        if (section := problems.validate(ScenarioSection, table, key))
    }
    if not broken:
        _check_addresses(tags, modbus, problems)
    _check_listeners(opcua, modbus, problems)
    sound_devices = {name: device for name, device in devices.items() if device}
    sound_controllers = {name: controller for name, controller in controllers.items() if controller}
    config = Config(
        path,
        opcua,
        modbus,
        log,
        store,
        sound_devices,
        sound_controllers,
        scenarios,
        tags,
        problems.warnings,
        document,
        tuple(overrides),
    )
    return config, problems


class _ScenarioScopes:
    """Checks each scenario's `set`, reading again only what it changes."""

    def __init__(
        self, path: Path, document: Table, overrides: Sequence[str], plain: ScenarioScope, problems: Problems
    ) -> None:
        self._path, self._document, self._overrides = path, document, overrides
        self._plain = plain
        self._problems = problems
        self._known: dict[str, ScenarioScope] = {}

    def after(self, changes: Table, key: str) -> ScenarioScope:
        if not changes:
            return self._plain
        if repr(changes) not in self._known:
            own = Problems(self._path)
            self._known[repr(changes)] = self._read(changes, own)
            for line in own.errors:
                if line not in self._problems.errors:
                    self._problems.error(key, line.removeprefix(f"{self._path}: "))
        return self._known[repr(changes)]

    def _read(self, changes: Table, problems: Problems) -> ScenarioScope:
        plain, before = self._plain, self._document
        after = changed_document(before, changes, self._overrides, problems)
        root = problems.validate(Root, after, "") or Root.model_validate({})
        devices = plain.devices
        if after.get("devices") != before.get("devices"):
            devices = read_devices(root.devices, problems)
        if after.get("controllers") == before.get("controllers") and _faces(devices) == _faces(plain.devices):
            return replace(plain, devices=devices)
        controllers = read_controllers(root.controllers, devices, problems)
        broken = [name for name, part in (*devices.items(), *controllers.items()) if part is None]
        return ScenarioScope(devices, list_tags(controllers, devices, problems), broken)


def _faces(devices: Mapping[str, DeviceConfig | None]) -> dict[str, object]:
    """All that controllers and tags see of each device."""
    return {
        name: device and (device.plugin, device.points, device.settings.writable)
        for name, device in devices.items()
    }


def opcua_url(path: Path) -> str:
    """Where a gateway that runs on this config serves OPC UA. Mistakes in other tables do not matter."""
    problems = Problems(path)
    opcua = problems.validate(OpcUaSettings, read_document(path).get("opcua", {}), "opcua") or OpcUaSettings()
    if not (opcua.enabled and opcua.port):
        problems.error("opcua", "it is disabled or has no fixed port; give the gateway's address with --url")
    problems.raise_errors()
    return f"opc.tcp://{opcua.local_address(opcua.port)}"


def _check_addresses(tags: Mapping[str, Tag], modbus: ModbusSettings, problems: Problems) -> None:
    addresses = AddressMap(tags.values(), modbus)
    for key, message in addresses.problems:
        problems.error(key, message)
    for key, message in addresses.warnings:
        problems.warn(key, message)


def _check_listeners(opcua: OpcUaSettings, modbus: ModbusSettings, problems: Problems) -> None:
    modbus_tcp = modbus.enabled and modbus.tcp
    if opcua.enabled and modbus_tcp and opcua.port and (opcua.host, opcua.port) == (modbus.host, modbus.port):
        problems.error("modbus.port", f"opcua.port is {opcua.port} too; change one of them")
    if opcua.enabled and not opcua.on_loopback and opcua.allow_anonymous_writes is None and not opcua.secure:
        problems.warn(
            "opcua.host",
            "it is not loopback, so writes are refused unless allow_anonymous_writes or secure is true",
        )
    if modbus_tcp and not modbus.on_loopback and modbus.allow_writes_from is None and not modbus.read_only:
        problems.warn(
            "modbus.host",
            "it is not loopback, so writes are refused unless allow_writes_from lists the client",
        )
    if opcua.enabled and opcua.secure and modbus.takes_writes:
        problems.warn(
            "modbus",
            "OPC UA needs a login, but Modbus has none and still takes writes; "
            "set read_only = true here, unless its clients are meant to write",
        )
