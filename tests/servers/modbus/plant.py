"""A small tag table with one tag of each kind. The comments give the addresses, worked out by hand."""

from gateway.tags import (
    Area,
    MapPosition,
    Quality,
    Refusal,
    Sample,
    Tag,
    TagTable,
    TagType,
    WriteRefusedError,
)

FLOAT, INT, BOOL, ENUM = TagType.FLOAT, TagType.INT, TagType.BOOL, TagType.ENUM
MODES = ("manual", "advisory", "auto")


def _at(area, offset, owner=0):
    return MapPosition(owner, area, 0, offset)


def _setting(name, map_position, bounds=(0.1, 99.9)):
    return Tag(name, FLOAT, range=bounds, writable=True, map_position=map_position)


VALUES = {
    Tag("board.connected", BOOL, map_position=_at(Area.DEVICE, 0)): True,  # 850
    Tag("lab.mode", ENUM, writable=True, choices=MODES, map_position=_at(Area.CONTROLLER, 0)): 0,  # 900
    Tag("lab.state", ENUM, choices=MODES, map_position=_at(Area.CONTROLLER, 1)): 1,  # 901
    Tag("lab.count", INT, range=(0, 65535), writable=True, map_position=_at(Area.CONTROLLER, 2)): 7,  # 902
    Tag("lab.reason_text", TagType.TEXT): "",
    Tag("lab.Q1.plan", TagType.ARRAY): (1.0, 2.0),
    _setting("lab.Q1.output", _at(Area.MV, 0), (1 / 3, 200 / 3)): 5.0,  # 1000
    _setting("lab.Q1.cost", _at(Area.MV, 2), None): 0.0,  # 1002
    Tag("lab.T1.value", FLOAT, range=(0, 100), measured=True, map_position=_at(Area.CV, 0)): 21.5,  # 3000
    _setting("lab.T1.setpoint", _at(Area.CV, 4)): 45.0,  # 3004
    _setting("lab.T1.low", _at(Area.CV, 6)): 20.0,  # 3006
    _setting("lab.T1.high", _at(Area.CV, 8)): 60.0,  # 3008
    Tag("lab.T1.target", FLOAT, map_position=_at(Area.CV, 10)): 44.0,  # 3010
    Tag("lab.T1.on", BOOL, writable=True, map_position=_at(Area.CV, 20)): True,  # 3020
    Tag("lab.T1.setpoint_on", BOOL, writable=True, map_position=_at(Area.CV, 21)): False,  # 3021
    Tag("lab.T1.limited", BOOL, map_position=_at(Area.CV, 22)): True,  # 3022
    Tag(
        "oven.mode", ENUM, writable=True, choices=MODES, map_position=_at(Area.CONTROLLER, 0, 1)
    ): 2,  # unit 2: 900
}
TAGS = list(VALUES)


def make_table():
    table = TagTable(TAGS)
    publish(table, {tag.name: value for tag, value in VALUES.items()})
    table.add_rule("lab.T1.low", _low_below_high)
    table.add_rule("lab.T1.high", _low_below_high)
    table.add_rule("lab.Q1.output", _not_in_auto)
    return table


def publish(table, values, quality=Quality.GOOD):
    """As a scan does. None is a bad value."""
    table.claim(values)
    table.publish(
        {name: Sample(value, Quality.BAD if value is None else quality, 0) for name, value in values.items()}
    )


def snapshot(table):
    return table.read_many(table.tags)


def _low_below_high(value_of):
    if value_of("lab.T1.low") > value_of("lab.T1.high"):
        raise WriteRefusedError("lab.T1", Refusal.OUT_OF_RANGE, "low is above high")


def _not_in_auto(value_of):
    if value_of("lab.mode") == 2:
        raise WriteRefusedError("lab.Q1.output", Refusal.WRONG_STATE, "the controller is moving it")
