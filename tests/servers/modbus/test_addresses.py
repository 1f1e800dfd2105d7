import pytest

from gateway.servers.modbus.addresses import AddressMap, MapEntry
from gateway.servers.modbus.settings import ModbusSettings
from gateway.tags import Area, MapPosition, Tag, TagType
from tests.servers.modbus.plant import TAGS


def map_of(tags, *pins):
    return AddressMap(tags, ModbusSettings.model_validate({"pins": list(pins)}))


def tag_at(owner, area, index, offset=0):
    return Tag(
        f"{owner}.{area.name}.{index}", TagType.FLOAT, map_position=MapPosition(owner, area, index, offset)
    )


@pytest.mark.parametrize(
    ("area", "index", "offset", "address"),
    [
        (Area.DEVICE, 0, 3, 853),
        (Area.CONTROLLER, 0, 10, 910),
        (Area.MV, 0, 0, 1000),
        (Area.MV, 19, 98, 2998),
        (Area.MV, 20, 4, 11004),
        (Area.MV, 119, 0, 52900),
        (Area.CV, 39, 0, 6900),
        (Area.CV, 40, 0, 13000),
        (Area.CV, 239, 0, 56900),
        (Area.DV, 1, 0, 7050),
        (Area.DV, 20, 0, 17000),
        (Area.DEVICE_INPUT, 249, 0, 8996),
        (Area.DEVICE_INPUT, 250, 0, 18000),
        (Area.DEVICE_OUTPUT, 1, 0, 9004),
        (Area.DEVICE_OUTPUT, 1499, 0, 59996),
    ],
)
def test_an_address_follows_from_the_place_alone(area, index, offset, address):
    tag = tag_at(246, area, index, offset)
    expected = MapEntry(247, address, "float32", None, 1)
    assert map_of([tag]).entry(tag.name) == map_of([*TAGS, tag]).entry(tag.name) == expected


def test_each_kind_of_tag_has_its_own_type():
    addresses = map_of(TAGS)
    assert addresses.entry("lab.T1.value") == MapEntry(1, 3000, "float32", 3002, 1)
    assert addresses.entry("lab.count") == MapEntry(1, 902, "uint16", None, 1)
    assert addresses.entry("lab.T1.on") == MapEntry(1, 3020, "uint16", None, 1)
    assert addresses.entry("oven.mode") == MapEntry(2, 900, "uint16", None, 1)
    assert [addresses.entry(name) for name in ("lab.reason_text", "lab.Q1.plan", "nothing")] == [None] * 3
    assert addresses.problems == addresses.warnings == []


def test_what_lies_beyond_the_map_gets_one_warning_and_can_be_pinned():
    tags = [tag_at(0, Area.MV, 120), tag_at(0, Area.CV, 240), tag_at(247, Area.CONTROLLER, 0)]
    addresses = map_of(tags, {"tag": "0.CV.240", "address": 0})
    assert [addresses.entry(tag.name) for tag in tags] == [None, MapEntry(1, 0, "float32", None, 1), None]
    [(key, message)] = addresses.warnings
    assert key == "modbus"
    assert message.startswith("no automatic address for 0.MV.120 and 1 more")


def test_the_entry_of_a_pinned_tag_is_its_first_pin():
    addresses = map_of(
        TAGS,
        {"tag": "lab.T1.value", "address": 7, "unit_id": 9, "type": "int16", "multiplier": 10},
        {"tag": "lab.T1.value", "address": 7},
    )
    assert addresses.entry("lab.T1.value") == MapEntry(9, 7, "int16", None, 10)
    assert addresses.problems == addresses.warnings == []


@pytest.mark.parametrize(
    ("pin", "field", "message"),
    [
        ({"tag": "lab.T1.setpiont"}, "tag", "did you mean 'lab.T1.setpoint'?"),
        ({"tag": "lab.reason_text"}, "tag", "type text, which Modbus does not carry"),
        ({"tag": "lab.Q1.plan", "type": "float32"}, "tag", "type array, which Modbus does not carry"),
        ({"address": 11}, "address", "overlaps modbus.pins[0] (lab.T1.value, float32 at 10)"),
        ({"address": 7, "type": "float64"}, "address", "overlaps modbus.pins[0]"),
        ({"address": 65535}, "address", "runs past 65535; give 65534 at most"),
        ({"address": 400001}, "address", "runs past 65535"),
        ({"type": "int16", "multiplier": 1000}, "multiplier", "(0.1 to 99.9) times 1000 does not fit int16"),
        ({"type": "uint16", "multiplier": 656.006}, "multiplier", "does not fit"),  # 99.9 would be the marker
        ({"tag": "lab.count", "type": "int16"}, "type", "does not fit int16"),
        ({"tag": "lab.mode", "multiplier": 0.1}, "multiplier", "leave multiplier out"),
    ],
)
def test_a_wrong_pin_is_reported_with_its_key_and_left_out(pin, field, message):
    pin = {"tag": "lab.T1.setpoint", "address": 100, **pin}
    addresses = map_of(TAGS, {"tag": "lab.T1.value", "address": 10}, pin)
    [(key, text)] = addresses.problems
    assert key == f"modbus.pins[1].{field}"
    assert message in text
    assert addresses.entry(pin["tag"]) == map_of(TAGS).entry(pin["tag"])


def test_every_wrong_pin_is_reported_at_once():
    addresses = map_of(
        TAGS, {"tag": "x", "address": 0}, {"tag": "lab.mode", "address": 70000, "multiplier": 2}
    )
    keys = [key for key, _ in addresses.problems]
    assert keys == ["modbus.pins[0].tag", "modbus.pins[1].address", "modbus.pins[1].multiplier"]


def test_a_read_only_range_that_does_not_fit_is_only_a_warning():
    addresses = map_of(TAGS, {"tag": "lab.T1.value", "address": 0, "type": "int16", "multiplier": 1000})
    assert addresses.problems == []
    assert [key for key, _ in addresses.warnings] == ["modbus.pins[0].multiplier"]
    assert addresses.entry("lab.T1.value").address == 0


@pytest.mark.parametrize("address", [3000, 3001, 3002])
def test_a_pin_on_any_register_of_a_tag_displaces_it_with_a_warning(address):
    addresses = map_of(TAGS, {"tag": "lab.mode", "address": address})
    assert addresses.entry("lab.T1.value") is None
    [(key, message)] = addresses.warnings
    assert key == "modbus.pins[0].address"
    assert message.startswith("lab.T1.value loses its automatic address 3000 on unit 1")
