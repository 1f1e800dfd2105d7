"""The `[scenarios]` tables: what happens to the tags and to the plant during `simulate`."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from pydantic import Field

from gateway.config.devices import DeviceConfig
from gateway.config.document import Table
from gateway.config.problems import Problems
from gateway.config.sections import Duration, Instant, Tables
from gateway.schema import Settings, did_you_mean
from gateway.tags import Tag, Value, WriteRefusedError

_LARGEST_VALUE = 1e30


class ScenarioSection(Settings):
    """A `[scenarios.NAME]` table."""

    duration: Duration | None = None
    seed: int = Field(default=0, ge=0)
    events: list[Any] = Field(default_factory=list)
    set: Tables


class EventSection(Settings):
    """One entry of a scenario's `events`."""

    at: Instant
    tag: str | None = None
    disturb: str | None = None
    gain: str | None = None
    noise: str | None = None
    sample: str | None = None
    stick: str | None = None
    fail: str | None = None
    mend: str | None = None
    value: Any = None
    delay: Instant | None = None


class PlantAction(StrEnum):
    """What can happen to a simulated plant. Each is a key of an event."""

    DISTURB = "disturb"
    GAIN = "gain"
    NOISE = "noise"
    SAMPLE = "sample"
    STICK = "stick"
    FAIL = "fail"
    MEND = "mend"


_ACTION_KEYS = ("tag", *PlantAction)
_VALUE_MEANS = {
    PlantAction.DISTURB: "the output's offset",
    PlantAction.GAIN: "the multiple of the configured gain",
    PlantAction.NOISE: "the standard deviation",
    PlantAction.SAMPLE: "the seconds between samples",
}


@dataclass(frozen=True, slots=True)
class TagEvent:
    """A scenario's write to a tag."""

    at: float
    tag: str
    value: Value


@dataclass(frozen=True, slots=True)
class PlantEvent:
    """A scenario's change to a simulated plant: a load, noise or a fault."""

    at: float
    action: PlantAction
    device: str
    point: str
    value: float | None = None
    delay: float = 0.0  # of a sample
    output: str | None = None  # of a gain that changes for one pair, whose input is `point`

    @property
    def address(self) -> str:
        return ".".join(filter(None, (self.device, self.output, self.point)))


Event = TagEvent | PlantEvent


@dataclass(frozen=True)
class Scenario:
    """What happens during one simulation, and when."""

    name: str = ""
    duration: float | None = None
    events: tuple[Event, ...] = ()  # in order of time
    seed: int = 0
    changes: Table = field(default_factory=dict)  # its `set`


@dataclass(frozen=True)
class ScenarioScope:
    """What a scenario's events can refer to."""

    devices: Mapping[str, DeviceConfig | None]
    tags: Mapping[str, Tag]
    broken: Collection[str]  # controllers and devices whose tags are unknown because of other mistakes


class _MistakeError(Exception):
    """A mistake in one key of an event."""

    def __init__(self, key: str, message: str) -> None:
        self.key, self.message = key, message


def read_scenario(name: str, section: ScenarioSection, scope: ScenarioScope, problems: Problems) -> Scenario:
    events = []
    for position, entry in enumerate(section.events):
        key = f"scenarios.{name}.events[{position}]"
        reported = len(problems.errors)
        event = problems.validate(EventSection, entry, key)
        if event is None or len(problems.errors) > reported:
            continue
        try:
            events.append(_read_event(event, scope))
        except _MistakeError as mistake:
            problems.error(f"{key}.{mistake.key}".rstrip("."), mistake.message)
        if section.duration and event.at > section.duration:
            problems.warn(f"{key}.at", f"it comes after the scenario's end ({section.duration:g} s)")
    in_order = sorted(filter(None, events), key=lambda event: event.at)
    return Scenario(name, section.duration, tuple(in_order), section.seed, section.set)


def _read_event(event: EventSection, scope: ScenarioScope) -> Event | None:
    """None if it refers to something whose mistakes have been reported."""
    given = [key for key in _ACTION_KEYS if getattr(event, key) is not None]
    if not given:
        raise _MistakeError("", f"it has no action; add one of {', '.join(_ACTION_KEYS)}")
    if len(given) > 1:
        raise _MistakeError("", f"it has {' and '.join(given)}; give each action an event of its own")
    if event.delay is not None and event.sample is None:
        raise _MistakeError("delay", "only a sample has a delay; remove it")
    address: str = getattr(event, given[0])
    if address.partition(".")[0] in scope.broken:
        return None
    if event.tag is not None:
        return _tag_event(event, address, scope.tags)
    return _plant_event(event, PlantAction(given[0]), address, scope)


def _tag_event(event: EventSection, name: str, tags: Mapping[str, Tag]) -> TagEvent:
    if name not in tags:
        writable = [tag.name for tag in tags.values() if tag.writable]
        raise _MistakeError("tag", f"there is no tag {name!r}; {did_you_mean(name, writable)}")
    if event.value is None:
        raise _MistakeError("value", "this key is required; add it")
    tag = tags[name]
    try:
        value = tag.accept(tag.choices.index(event.value) if event.value in tag.choices else event.value)
    except WriteRefusedError as error:
        raise _MistakeError("", str(error)) from None
    return TagEvent(event.at, name, value)


def _plant_event(event: EventSection, action: PlantAction, address: str, scope: ScenarioScope) -> PlantEvent:
    known = [
        candidate for device in scope.devices.values() if device for candidate in _addresses(action, device)
    ]
    if address not in known:
        raise _MistakeError(action, f"{address!r} is no {_subject(action)}; {did_you_mean(address, known)}")
    device, *output, point = address.split(".")
    return PlantEvent(
        event.at, action, device, point, _value(action, event.value), event.delay or 0.0, *output
    )


def _subject(action: PlantAction) -> str:
    return {
        PlantAction.DISTURB: "output of a device",
        PlantAction.STICK: "input of a device",
        PlantAction.GAIN: "DEVICE.INPUT, nor DEVICE.OUTPUT.INPUT of a linear-sim's model",
    }.get(action, "point of a device")


def _addresses(action: PlantAction, device: DeviceConfig) -> list[str]:
    inputs = [name for name, point in device.points.items() if point.is_input]
    names = [*device.points]
    if action is PlantAction.DISTURB:
        names = [name for name in names if name not in inputs]
    elif action is PlantAction.STICK:
        names = inputs
    elif action is PlantAction.GAIN:
        names = inputs + [".".join(pair) for pair in device.create().scalable_pairs]
    return [f"{device.name}.{name}" for name in names]


def _value(action: PlantAction, value: object) -> float | None:
    if value is None:
        if action in _VALUE_MEANS:
            raise _MistakeError("value", f"this key is required; give {_VALUE_MEANS[action]}")
        return None
    if action in (PlantAction.STICK, PlantAction.MEND):
        raise _MistakeError("value", f"{action} takes no value; remove it")
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) <= _LARGEST_VALUE:
        raise _MistakeError("value", f"give a number within ±1e30, not {repr(value)[:60]}")
    if action is PlantAction.NOISE and value < 0:
        raise _MistakeError("value", f"give a standard deviation of at least 0, not {value:g}")
    if action is PlantAction.SAMPLE and value < 0.001:
        raise _MistakeError("value", f"give at least 0.001 seconds between samples, not {value:g}")
    return float(value)
