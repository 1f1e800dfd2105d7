"""The outputs of a config: the inputs of its devices that the gateway may set, with their safe values."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from gateway.config.controllers.controller import ControllerConfig
from gateway.config.controllers.variables import DevicePoint, Variable, VariableReader, stop_value
from gateway.config.devices import DeviceConfig, read_devices
from gateway.config.document import Table
from gateway.config.problems import Problems
from gateway.config.sections import MvSection


@dataclass(frozen=True)
class OutputConfig:
    """An MV's point, or a free input that clients may set."""

    source: DevicePoint
    safe_value: float | None  # None holds it
    band: float  # within which a measured read-back counts as there
    controller: str = ""
    mv: str = ""  # as its tags begin: `CONTROLLER.MV`
    remote: DevicePoint | None = None

    @property
    def simulated(self) -> bool:
        return self.source.device.plugin.simulated


def list_outputs(
    controllers: Iterable[ControllerConfig], devices: Iterable[DeviceConfig]
) -> dict[str, OutputConfig]:
    """By `DEVICE.POINT`."""
    outputs = [output for device in devices for output in _free_inputs(device)]
    outputs += [_of_mv(controller.name, mv) for controller in controllers for mv in controller.mvs]
    return {str(output.source): output for output in outputs}


def _free_inputs(device: DeviceConfig) -> Iterator[OutputConfig]:
    for name, point in device.points.items():
        listed = name in device.settings.writable
        if point.is_input and (listed or device.plugin.simulated):
            band = (point.range[1] - point.range[0]) / 50 if point.range else 0.0
            yield OutputConfig(DevicePoint(device, name), point.safe_value if listed else None, band)


def _of_mv(controller: str, mv: Variable[MvSection]) -> OutputConfig:
    prefix = f"{controller}.{mv.name}"
    return OutputConfig(
        mv.sources[0], stop_value(mv), mv.section.band, controller, prefix, mv.signals.get("remote")
    )


class LooseDocument:
    """A config as `safe-state` reads it: each device and each MV by itself.

    A broken plugin, a mistyped CV or a missing model file then keeps no other output from being made safe.
    """

    def __init__(self, path: Path, document: Table) -> None:
        self._path = path
        self.devices = _tables(document, "devices")
        self.controllers = _tables(document, "controllers")
        self._mvs = [
            (controller, name, table)
            for controller, section in self.controllers.items()
            for name, table in _tables(section, "mv").items()
        ]

    @property
    def remote_signals(self) -> dict[str, str]:
        """By the point of each MV that has one. Both are `DEVICE.POINT`."""
        pairs = [(table.get("point"), table.get("remote")) for *_, table in self._mvs]
        return {
            point: remote for point, remote in pairs if isinstance(point, str) and isinstance(remote, str)
        }

    def read_device(self, name: str) -> tuple[DeviceConfig, list[OutputConfig]] | None:
        """With its sound outputs. None if its own table is not sound. This runs the plugin's code."""
        problems = Problems(self._path)
        device = read_devices({name: self.devices[name]}, problems)[name]
        if device is None:
            return None
        outputs = {str(output.source): output for output in _free_inputs(device)}
        reader = VariableReader({name: device}, problems)
        for controller, mv_name, table in self._mvs:
            for mv in reader.read(MvSection, {mv_name: table}, controller):
                outputs[mv.section.point] = _of_mv(controller, mv)
        return device, list(outputs.values())


def _tables(parent: Mapping[str, object], key: str) -> dict[str, Table]:
    group = parent.get(key)
    entries = group.items() if isinstance(group, dict) else ()
    return {name: table for name, table in entries if isinstance(table, dict)}
