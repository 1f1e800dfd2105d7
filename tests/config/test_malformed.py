"""Seeded damage to sound configs: the outcome is a config that works, or a clear error."""

import copy
import json
import math

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from gateway.config import load_config, salvage_config
from gateway.config.document import read_document
from gateway.config.scenarios import Scenario
from gateway.config.sections import ControllerSection, CvSection, MvSection
from gateway.errors import InputError
from gateway.simulation.simulation import Simulation
from gateway.tags import TagType
from rigs.configs import EXAMPLES, LINEAR, saved

ODD = [0, -1, 1, 3, 1e-300, 1e300, 10**30, 0.5, math.nan, math.inf, True, "", "x", "plant.u", "hold", "\0"]
ODD += [
    [],
    [0],
    [0, 0],
    [1e308, -1e308],
    [1, 2],
    ["x"],
    [[1]],
    [{}],
    {},
    {"x": 1},
    {"gain": 1},
    {"point": "plant.y"},
]
KEYS = sorted({*ControllerSection.model_fields, *CvSection.model_fields, *MvSection.model_fields})
shared_folder = settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=250)


def places(node):
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        yield node, key
        if isinstance(value, dict | list):
            yield from places(value)


def assert_works(config):
    simulation = Simulation(
        config,
        Scenario(),
        duration=2 * min(controller.design.period for controller in config.controllers.values()),
    )
    for _ in simulation.cycles():
        for name, tag in config.tags.items():
            value = simulation.table.read(name).value
            if (
                tag.writable
                and tag.type is TagType.FLOAT
                and tag.range
                and value is not None
                and "output" not in name
            ):
                assert tag.range[0] <= value <= tag.range[1], name


@shared_folder
@given(st.data())
def test_an_odd_value_anywhere_is_refused_or_harmless(tmp_path, data):
    path = data.draw(
        st.sampled_from([saved(tmp_path), EXAMPLES / "level.toml", EXAMPLES / "tank-scheduled.toml"])
    )
    document = read_document(path)
    node, key = data.draw(st.sampled_from(list(places(document))))
    if isinstance(node, dict) and data.draw(st.booleans()):
        key = data.draw(st.sampled_from(KEYS))
    node[key] = copy.deepcopy(data.draw(st.sampled_from(ODD)))
    config, problems = salvage_config(path, document)
    assert all(line.startswith(f"{path}: ") and line.isprintable() for line in problems.errors)
    if not problems.errors and config.controllers:
        json.dumps(document, allow_nan=False)
        assert_works(config)


@shared_folder
@given(st.integers(0, len(LINEAR)), st.integers(0, 9), st.binary(max_size=4))
def test_damaged_bytes_are_refused_or_harmless(tmp_path, at, lost, junk):
    text = LINEAR.encode()
    (tmp_path / "damaged.toml").write_bytes(text[:at] + junk + text[at + lost :])
    try:
        config = load_config(tmp_path / "damaged.toml")
    except InputError as error:
        message = str(error)
    else:
        if config.controllers:
            assert_works(config)
        return
    assert message.startswith(str(tmp_path))


@pytest.mark.parametrize(
    "text",
    ["[" * 100_000, '{"format": 1, "period": 1' + "0" * 5000 + "}", "null", '{"format": true}'],
    ids=range(4),
)
def test_a_monstrous_model_file_is_refused(tmp_path, text):
    saved(tmp_path, text, "model.json")
    with pytest.raises(InputError, match=r"model\.json"):
        load_config(saved(tmp_path), ["controllers.c.model=model.json"])
