"""The tags that a config gives rise to."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Literal

from gateway.config.controllers.controller import ControllerConfig
from gateway.config.controllers.design import MOST_PERIODS
from gateway.config.controllers.variables import Variable
from gateway.config.devices import DeviceConfig
from gateway.config.problems import Problems
from gateway.config.sections import CvSection, VariableSection
from gateway.config.tag_declarations import (
    CONTROLLER_FIELDS,
    CV_FIELDS,
    DEVICE_FIELDS,
    DV_FIELDS,
    HMI_FIELDS,
    LAB_FIELDS,
    MV_FIELDS,
    PROFILE_BLOCK,
    PROFILE_FIELDS,
    Field,
    pair_multiplier,
)
from gateway.control.settings import Within
from gateway.tags import Area, MapPosition, Role, Tag, TagType

_FIRST_NUMBER = {"map_block": 0, "map_unit": 1}


def list_tags(
    controllers: Mapping[str, ControllerConfig | None],
    devices: Mapping[str, DeviceConfig | None],
    problems: Problems,
) -> dict[str, Tag]:
    tags: list[Tag] = []
    owned = set()
    asked = {
        f"controllers.{name}": controller.section.map_unit if controller else None
        for name, controller in controllers.items()
    }
    for unit, controller in zip(
        _number_blocks(asked, "map_unit", problems), controllers.values(), strict=True
    ):
        if controller:
            tags += _controller_tags(controller, unit - 1, problems)
            owned |= {mv.section.point for mv in controller.mvs}
            owned |= {str(controller.heartbeat.point)} if controller.heartbeat else set()
    asked = {
        f"devices.{name}": device.settings.map_unit if device else None for name, device in devices.items()
    }
    for unit, device in zip(_number_blocks(asked, "map_unit", problems), devices.values(), strict=True):
        if device:
            tags += _point_tags(device, unit - 1, owned)
            tags += _tags(device.name, DEVICE_FIELDS, MapPosition(unit - 1, Area.DEVICE, 0, 0))
    return {tag.name: tag for tag in tags}


def _controller_tags(controller: ControllerConfig, position: int, problems: Problems) -> Iterator[Tag]:
    yield from _tags(
        controller.name,
        CONTROLLER_FIELDS + HMI_FIELDS * bool(controller.section.hmi_timeout),
        MapPosition(position, Area.CONTROLLER, 0, 0),
    )
    for area, variables, fields in (
        (Area.MV, controller.mvs, MV_FIELDS),
        (Area.CV, controller.cvs, CV_FIELDS),
        (Area.DV, controller.dvs, DV_FIELDS),
    ):
        key = f"controllers.{controller.name}.{area.name.lower()}"
        asked = {f"{key}.{variable.name}": variable.section.map_block for variable in variables}
        for index, variable in zip(_number_blocks(asked, "map_block", problems), variables, strict=True):
            own = [_for_variable(field, variable) for field in (*fields, *_optional(variable, controller))]
            yield from _tags(f"{controller.name}.{variable.name}", own, MapPosition(position, area, index, 0))
    for index, name in enumerate(controller.profiles):
        own = list(_profile_fields(controller, name, index))
        yield from _tags(f"{controller.name}.{name}", own, MapPosition(position, Area.CONTROLLER, 0, 0))


def _profile_fields(controller: ControllerConfig, name: str, index: int) -> Iterator[Field]:
    section, unit = controller.profiles[name], controller.design.profiles[index].profile.unit
    start = PROFILE_BLOCK[0] + PROFILE_BLOCK[1] * index
    for field in PROFILE_FIELDS:
        if field.name not in ("low", "high") or getattr(section, field.name) is not None:
            placed = replace(field, offset=None if field.offset is None else start + field.offset)
            bounds = (
                (0.0, section.range[1] - section.range[0]) if field.within is Within.SPAN else section.range
            )
            in_its_unit = field.unit is None and field.type in (TagType.FLOAT, TagType.ARRAY)
            yield replace(placed, unit=unit, range=bounds) if in_its_unit else placed


def _optional(variable: Variable[VariableSection], controller: ControllerConfig) -> Iterator[Field]:
    if isinstance(section := variable.section, CvSection):
        yield from (pair_multiplier(position, name) for position, name in enumerate(section.pair_multipliers))
        longest = MOST_PERIODS * controller.design.period
        for field in LAB_FIELDS if section.lab else ():
            yield replace(field, range=(0, longest)) if field.name == "lab_delay" else field


def _for_variable(field: Field, variable: Variable[VariableSection]) -> Field:
    if field.unit is not None or field.type not in (TagType.FLOAT, TagType.ARRAY):
        return field
    least, most = variable.section.bounds(field.within)
    if field.name == "max_move":  # a config may give more than the span
        most = max(most, variable.section.given_or(field.name, 0.0))
    return replace(field, unit=variable.unit, range=(least, most))


def _tags(prefix: str, fields: Iterable[Field], block: MapPosition) -> Iterator[Tag]:
    for field in fields:
        yield Tag(
            f"{prefix}.{field.name}",
            field.type,
            field.description,
            field.unit or "",
            field.range and (float(field.range[0]), float(field.range[1])),
            field.writable,
            tuple(choice.name.lower() for choice in field.choices),
            field.measured,
            None if field.offset is None else replace(block, offset=field.offset),
            field.role or Role.ENGINEER,
            field.volatile,
            field.takeover,
        )


def _point_tags(device: DeviceConfig, position: int, owned: set[str]) -> Iterator[Tag]:
    counts: Counter[Area] = Counter()
    for name, point in device.points.items():
        area = Area.DEVICE_INPUT if point.is_input else Area.DEVICE_OUTPUT
        free = point.is_input and f"{device.name}.{name}" not in owned
        yield Tag(
            f"{device.name}.{name}",
            TagType.FLOAT,
            "An input of the device, read back" if point.is_input else "A measurement of the device",
            point.unit,
            point.range,
            writable=free and (device.plugin.simulated or name in device.settings.writable),
            measured=True,
            map_position=MapPosition(position, area, counts[area], 0),
        )
        counts[area] += 1


def _number_blocks(
    asked: Mapping[str, int | None], key: Literal["map_block", "map_unit"], problems: Problems
) -> list[int]:
    """`asked` has the value of `key` in each table of one kind, in the config's order.

    A table without the key gets the first free number after that of the table before it.
    """
    taken: dict[int, str] = {}
    for table, number in asked.items():
        if number is not None and (other := taken.setdefault(number, table)) != table:
            problems.error(f"{table}.{key}", f"{other} has {number} too; give each a number of its own")
    numbers, last = [], _FIRST_NUMBER[key] - 1
    for table, number in asked.items():
        if number is None:
            number = last + 1
            while number in taken:
                number += 1
            taken[number] = table
        numbers.append(last := number)
    return numbers
