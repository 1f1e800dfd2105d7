"""What is observed of a simulation at each cycle, as arrays over a controller's variables."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum, StrEnum
from typing import cast

import numpy as np

from gateway.config import Config, ControllerConfig
from gateway.config.controllers.variables import Variable
from gateway.config.sections import VariableSection
from gateway.control.arrays import Floats
from gateway.simulation.simulation import Simulation
from gateway.tags import Mode, Value


class VariableKind(StrEnum):
    """What a sampled signal is."""

    CV = "CV"
    MV = "MV"
    DV = "DV"
    POINT = "point"


class FrameRow(IntEnum):
    """The rows of a frame. NaN stands where a variable has no such value, and flags are 0 or 1."""

    TRUE = 0  # the plant's own value; the reading, for an inferred CV that no point measures
    READING = 1
    SETPOINT = 2  # NaN while it is off
    LOW = 3
    HIGH = 4
    TARGET = 5
    BAD = 6  # while it is on
    OFF = 7
    NOT_AUTO = 8


@dataclass(frozen=True, slots=True)
class SampledSignal:
    """One variable or point that a simulation follows."""

    kind: VariableKind
    name: str
    prefix: str  # of its tags
    unit: str
    range: tuple[float, float]
    point: str | None

    @property
    def span(self) -> float:
        return self.range[1] - self.range[0]


@dataclass(frozen=True)
class SignalGroup:
    """A controller's CVs, MVs and DVs, in that order; or a device's points, if there is no controller."""

    name: str
    signals: list[SampledSignal]
    controller: ControllerConfig | None = None

    def columns(self, kind: VariableKind) -> list[int]:
        return [column for column, signal in enumerate(self.signals) if signal.kind is kind]


@dataclass(frozen=True, slots=True)
class Frame:
    """One group's values at one cycle."""

    time: float
    state: Mode
    values: Floats  # (rows, signals)


def groups_of(config: Config) -> Iterator[SignalGroup]:
    for name, controller in config.controllers.items():
        kinds = (
            (VariableKind.CV, controller.cvs),
            (VariableKind.MV, controller.mvs),
            (VariableKind.DV, controller.dvs),
        )
        signals = [
            SampledSignal(
                kind,
                variable.name,
                f"{name}.{variable.name}",
                variable.unit,
                variable.section.range,
                _point(variable),
            )
            for kind, variables in kinds
            for variable in variables
        ]
        yield SignalGroup(name, signals, controller)
    if not config.controllers:
        for name, device in config.devices.items():
            signals = [
                SampledSignal(
                    VariableKind.POINT,
                    key,
                    f"{name}.{key}",
                    point.unit,
                    point.range or (0.0, 1.0),
                    f"{name}.{key}",
                )
                for key, point in device.points.items()
            ]
            yield SignalGroup(name, signals)


def _point(variable: Variable[VariableSection]) -> str | None:
    """The truth about an inferred CV is the point that its laboratory samples."""
    return variable.section.point or (str(variable.lab) if variable.lab else None)


def as_number(value: Value | None) -> float:
    """NaN for a tag that is bad or holds no single number."""
    return float(value) if isinstance(value, int | float) else math.nan


class Sampler:
    """Takes one group's frames from a running simulation."""

    _FIELDS = ("value", "setpoint", "setpoint_on", "low", "high", "target", "on")

    def __init__(self, simulation: Simulation, group: SignalGroup) -> None:
        self._simulation = simulation
        self._group = group
        names = [
            signal.prefix
            if signal.kind is VariableKind.POINT and field == "value"
            else f"{signal.prefix}.{field}"
            for field in self._FIELDS
            for signal in group.signals
        ]
        self._present = np.array([name in simulation.table.tags for name in names])
        self._names = [name for name, present in zip(names, self._present, strict=True) if present]
        self._heartbeat: Value | None = None

    def tag(self, name: str) -> Value | None:
        table = self._simulation.table
        return table.read(name).value if name in table.tags else None

    def frame(self, now: float) -> Frame | None:
        """None if the last scan was only for a faster controller."""
        state = Mode.AUTO
        if self._group.controller:
            before, self._heartbeat = self._heartbeat, self.tag(f"{self._group.name}.heartbeat")
            if before == self._heartbeat:
                return None
            state = self._simulation.state(self._group.name)
        return Frame(now, state, self._values(state))

    def _values(self, state: Mode) -> Floats:
        tags = np.full(len(self._present), np.nan)
        samples = self._simulation.table.read_many(self._names)
        tags[self._present] = np.array([sample.value for sample in samples], dtype=float)
        reading, setpoint, setpoint_on, low, high, target, on = tags.reshape(len(self._FIELDS), -1)
        true = [
            self._simulation.true_value(signal.point) if signal.point else fallback
            for signal, fallback in zip(self._group.signals, reading, strict=True)
        ]
        if state is Mode.MANUAL:  # nothing is optimized, so the tag only says where the plant is heading
            target = np.full_like(target, math.nan)
        setpoint = np.where(setpoint_on == 1, setpoint, np.nan)
        flags = (np.isnan(reading) & (on != 0), on == 0, np.full(len(on), state is not Mode.AUTO))
        return cast(Floats, np.array([true, reading, setpoint, low, high, target, *flags], dtype=float))
