import pytest

from gateway.config import load_config, tag_declarations
from gateway.config.initial_values import initial_values
from gateway.servers.modbus.addresses import AddressMap
from gateway.tags import Mode, TagType
from rigs.configs import STARTER, saved


def addresses(config):
    entries = AddressMap(config.tags.values(), config.modbus)
    return {name: (entry.unit_id, entry.address) for name in config.tags if (entry := entries.entry(name))}


def writable(config, prefix):
    return {
        name.removeprefix(prefix)
        for name, tag in config.tags.items()
        if tag.writable and name.startswith(prefix)
    }


def test_every_number_has_registers_of_its_own(tmp_path):
    optional = ["hmi_timeout=10", "cv.y.lab.delay=5", "cv.y.pair_multipliers={u=1,d=1}"]
    config = load_config(saved(tmp_path), [f"controllers.c.{key}" for key in optional])
    slots = AddressMap(config.tags.values(), config.modbus).units[1]
    registers = [address for slot in slots for address in range(slot.address, slot.end)]
    assert len(registers) == len(set(registers))
    numbers = {name for name, tag in config.tags.items() if tag.type not in (TagType.TEXT, TagType.ARRAY)}
    assert addresses(config).keys() == numbers


@pytest.mark.parametrize(
    ("fields", "room"),
    [
        (tag_declarations.CONTROLLER_FIELDS + tag_declarations.HMI_FIELDS, tag_declarations.PROFILE_BLOCK[0]),
        (tag_declarations.PROFILE_FIELDS, tag_declarations.PROFILE_BLOCK[1]),
        (tag_declarations.MV_FIELDS, 100),
        (
            tag_declarations.CV_FIELDS + tag_declarations.LAB_FIELDS,
            tag_declarations.pair_multiplier(0, "u").offset,
        ),
        (tag_declarations.DV_FIELDS, 50),
        (tag_declarations.DEVICE_FIELDS, 50),
    ],
)
def test_no_tag_reaches_into_the_next_block(fields, room):
    placed = [field for field in fields if field.offset is not None]
    assert max(field.offset + 1 + (field.type is TagType.FLOAT) + field.measured for field in placed) <= room


def test_every_first_value_is_one_that_its_tag_takes(tmp_path):
    config = load_config(saved(tmp_path))
    given = {
        name: value for name, value in initial_values(config.controllers["c"]).items() if value is not None
    }
    assert "c.y.weight" in given
    assert {name: repr(config.tags[name].accept(value)) for name, value in given.items()} == {
        name: repr(value) for name, value in given.items()
    }


def test_appending_moves_no_address(tmp_path):
    before = addresses(load_config(saved(tmp_path)))
    additions = [
        "devices.plant.inputs={u=20,d=0,u2=0,u3=0}",
        "devices.plant.outputs.y2=0",
        'controllers.c.mv.u2={point="plant.u2",range=[0,1]}',
        'controllers.c.cv.y2={point="plant.y2",range=[0,1]}',
        "devices.board.type=tclab-sim",
        'controllers.b={period=1,mv.u={point="plant.u3",range=[0,1]},cv.y={point="plant.y2",range=[0,1]},model={}}',
    ]
    after = addresses(load_config(saved(tmp_path), additions))
    assert before.items() < after.items()
    assert after["b.mode"] == (2, 900)


def test_only_inputs_that_no_controller_owns_are_writable_and_real_ones_only_if_listed(tmp_path):
    assert writable(load_config(saved(tmp_path)), "plant.") == {"d"}
    real = saved(tmp_path, '[devices.board]\ntype = "tclab"')
    assert writable(load_config(real), "board.") == set()
    assert writable(load_config(real, ['devices.board.writable=["Q2"]']), "board.") == {"Q2"}


@pytest.mark.parametrize(("allowed", "mode"), [("false", Mode.MANUAL), ("true", Mode.AUTO)])
def test_a_real_device_starts_in_manual_unless_the_config_allows_otherwise(allowed, mode):
    config = load_config(
        STARTER, ["devices.board.type=tclab", f"controllers.lab.allow_unattended_start={allowed}"]
    )
    assert config.controllers["lab"].start_mode is mode
