"""A controller's MVs, CVs and DVs, each tied to a device's point."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

from gateway.config.devices import DeviceConfig
from gateway.config.document import Table
from gateway.config.problems import Problems
from gateway.config.sections import CvSection, LimitedSection, MvSection, VariableSection
from gateway.control.settings import CV_OPTIONS, MV_OPTIONS, Options, Within
from gateway.schema import did_you_mean

V_co = TypeVar("V_co", bound=VariableSection, covariant=True)
V = TypeVar("V", bound=VariableSection)


def _in_own_unit(options: Options) -> dict[str, Within]:
    return {
        name: option.within
        for name, option in options.items()
        # A max_move beyond the range's width is how a config says that there is none.
        if option.element is float and isinstance(option.within, Within) and name != "max_move"
    }


_IN_OWN_UNIT: dict[type[VariableSection], dict[str, Within]] = {
    MvSection: _in_own_unit(MV_OPTIONS) | {"on_stop": Within.RANGE, "test_centre": Within.RANGE},
    CvSection: _in_own_unit(CV_OPTIONS),
}


@dataclass(frozen=True)
class DevicePoint:
    """One point of one device, written `DEVICE.POINT`."""

    device: DeviceConfig
    point: str

    def __str__(self) -> str:
        return f"{self.device.name}.{self.point}"


@dataclass(frozen=True)
class Variable(Generic[V_co]):
    """One MV, CV or DV: its table in the config, and the points that it uses."""

    name: str
    section: V_co
    sources: tuple[DevicePoint, ...]  # its point, or those of its estimator
    signals: Mapping[str, DevicePoint]  # its further points, by their keys

    @property
    def device(self) -> DeviceConfig:
        return self.sources[0].device

    @property
    def point(self) -> str:
        return self.sources[0].point

    @property
    def lab(self) -> DevicePoint | None:
        return self.signals.get("lab.point")

    @property
    def unit(self) -> str:
        if self.section.unit is None and self.section.point:
            return self.device.points[self.point].unit
        return self.section.unit or ""


def stop_value(mv: Variable[MvSection]) -> float | None:
    """Where the MV goes when its controller sheds or the daemon stops. None holds it."""
    on_stop = mv.section.on_stop
    if on_stop is None:
        return mv.device.points[mv.point].safe_value
    return None if on_stop == "hold" else on_stop


class VariableReader:
    """Reads the variables of all controllers, and so knows which MV owns which point."""

    def __init__(self, devices: Mapping[str, DeviceConfig | None], problems: Problems) -> None:
        self._devices = devices
        self._problems = problems
        self._owners: dict[str, str] = {}

    def read(self, cls: type[V], tables: Table, key: str) -> list[Variable[V]]:
        """Leaves out those that are beyond use."""
        variables = []
        for name, own_key, table in self._problems.named(tables, key):
            section = self._problems.validate(cls, table, own_key)
            if section is None:
                continue
            self._check_values(section, own_key)
            if isinstance(section, CvSection):
                self._check_setpoint(section, own_key)
            if variable := self._connect(name, section, own_key):
                variables.append(variable)
                if isinstance(section, MvSection):
                    self._check_ownership(variables[-1], own_key)
        return variables

    def _connect(self, name: str, section: V, key: str) -> Variable[V] | None:
        addresses = {"point": section.point}
        further = {
            name: getattr(section, name, None) for name in ("remote", "saturated_low", "saturated_high")
        }
        if isinstance(section, CvSection):
            if bool(section.point) == bool(section.estimator):
                self._problems.error(f"{key}.point", "give a point, or else an estimator")
                return None
            if section.estimator:
                addresses = {
                    f"estimator.terms[{n}].point": term.point
                    for n, term in enumerate(section.estimator.terms)
                }
            further["lab.point"] = section.lab and section.lab.point
        found = {where: self.find(address, f"{key}.{where}") for where, address in further.items() if address}
        signals = {where: source for where, source in found.items() if source}
        sources = [self.find(address, f"{key}.{where}") for where, address in addresses.items()]
        return Variable(name, section, tuple(filter(None, sources)), signals) if all(sources) else None

    def find(self, address: str, key: str) -> DevicePoint | None:
        name, _, point = address.partition(".")
        device = self._devices.get(name)
        if device and point in device.points:
            return DevicePoint(device, point)
        if device or name not in self._devices:
            known = [
                f"{known_device.name}.{point}"
                for known_device in self._devices.values()
                if known_device
                for point in known_device.points
            ]
            self._problems.error(key, f"there is no point {address!r}; {did_you_mean(address, known)}")
        return None

    def _check_values(self, section: VariableSection, key: str) -> None:
        for name, within in _IN_OWN_UNIT.get(type(section), {}).items():
            value, (bottom, top) = getattr(section, name, None), section.bounds(within)
            if isinstance(value, float) and not bottom <= value <= top:
                self._problems.error(
                    f"{key}.{name}",
                    f"{value:g} is outside the range [{bottom:g}, {top:g}]; change one of them",
                )
        if isinstance(section, MvSection) and (section.test_size or 0) > section.span:
            self._problems.error(f"{key}.test_size", f"give at most the range's width, {section.span:g}")
        if isinstance(section, LimitedSection) and None not in (section.low, section.high):
            low, high = section.limits
            if low > high:
                self._problems.error(key, f"low ({low:g}) is above high ({high:g}); swap or change them")
        if (
            isinstance(section, CvSection)
            and section.concern
            and not 1e-9 <= section.concern / section.span <= 1e3
        ):
            self._problems.error(
                f"{key}.concern", "give a size between 1e-9 and 1000 times the range's width"
            )

    def _check_setpoint(self, section: CvSection, key: str) -> None:
        (bottom, top), (low, high), setpoint = section.range, section.limits, section.setpoint
        if setpoint is not None and bottom <= setpoint <= top and low <= high and not low <= setpoint <= high:
            self._problems.warn(f"{key}.setpoint", f"it is outside the limits {low:g} to {high:g}, which win")

    def take_over(self, source: DevicePoint, key: str) -> None:
        """Make `key` the only writer of an input."""
        device = source.device
        if not device.points[source.point].is_input:
            inputs = [f"{device.name}.{name}" for name, point in device.points.items() if point.is_input]
            self._problems.error(f"{key}.point", f"{source} cannot be set; {did_you_mean('', inputs)}")
        elif (owner := self._owners.setdefault(str(source), key)) != key:
            self._problems.error(f"{key}.point", f"{owner} moves {source} already; a point takes one writer")
        elif source.point in device.settings.writable:
            self._problems.error(
                f"devices.{device.name}.writable", f"{key} moves {source.point}; take it off this list"
            )

    def _check_ownership(self, mv: Variable[VariableSection], key: str) -> None:
        address, point = mv.section.point, mv.device.points[mv.point]
        self.take_over(mv.sources[0], key)
        if point.range and not point.range[0] <= mv.section.range[0] < mv.section.range[1] <= point.range[1]:
            self._problems.error(
                f"{key}.range",
                f"{address} takes only {point.range[0]:g} to {point.range[1]:g}; narrow the range",
            )
