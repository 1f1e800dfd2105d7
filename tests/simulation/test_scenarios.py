"""What a scenario can do to a plant, seen in open loop."""

import math

import numpy as np
import pytest

from gateway.config import ConfigError, load_config
from gateway.simulation.simulation import Simulation
from rigs.configs import ROOT, STARTER, saved

PLANT = """
[devices.plant]
type = "linear-sim"
inputs = { u = 20, d = 0 }
outputs = { y = 30, z = 0, ramp = 0 }
model.y.u = { gain = 2, lags = [10] }
model.z.u = { gain = 1, lags = [10] }
model.ramp.d = { num = [1], den = [1, 0] }

[scenarios.s]
duration = 200
"""
STEP = '{ at = 0, tag = "plant.u", value = 21 }'
RAMP = '{ at = 0, tag = "plant.d", value = 1 }'


@pytest.fixture
def load(tmp_path):
    def load(*events, more="", overrides=()):
        return load_config(saved(tmp_path, f"{PLANT}{more}\nevents = [{', '.join(events)}]"), overrides)

    return load


def course(config, tag, scenario="s"):
    simulation = Simulation(config, config.scenarios[scenario])
    return [simulation.table.read(tag).value for _ in simulation.cycles()]


def truth(config, address):
    simulation = Simulation(config, config.scenarios["s"])
    return [simulation.true_value(address) for _ in simulation.cycles()]


def test_a_load_is_real_and_replaces_the_last_one(load):
    config = load('{ at = 1, disturb = "plant.y", value = 2 }', '{ at = 3, disturb = "plant.y", value = -1 }')
    assert course(config, "plant.y")[:4] == truth(config, "plant.y")[:4] == [30, 32, 32, 29]


def test_one_pairs_gain_changes_without_a_jump(load):
    config = load(STEP, '{ at = 100, gain = "plant.y.u", value = 1.5 }')
    y = course(config, "plant.y")
    assert [y[100], y[110], y[200]] == pytest.approx([32, 33 - math.exp(-1), 33], abs=1e-3)
    assert course(config, "plant.z")[200] == pytest.approx(1)


def test_gains_are_multiples_of_the_configured_one_and_not_of_each_other(load):
    events = [f'{{ at = {at}, gain = "plant.y.u", value = 3 }}' for at in (0, 5)]
    assert course(load(STEP, *events), "plant.y")[200] == pytest.approx(36)


def test_an_inputs_gain_reaches_every_output_but_not_its_read_back(load):
    config = load(STEP, '{ at = 5, gain = "plant.u", value = 2 }')
    assert [course(config, f"plant.{name}")[200] for name in "uyz"] == pytest.approx([21, 34, 2])


def test_a_weaker_heater_needs_more_power_on_a_device_that_is_not_linear_sim():
    def heat(multiple):
        event = f'scenarios.s={{duration=1500, events=[{{at=0, gain="board.Q1", value={multiple}}}]}}'
        return np.mean(course(load_config(STARTER, [event]), "lab.Q1.value")[-100:])

    assert heat(0.8) == pytest.approx(heat(1) / 0.8, rel=0.01)


def test_noise_has_its_deviation_repeats_with_its_seed_and_leaves_the_plant_alone(load):
    event = '{ at = 0, noise = "plant.y", value = 0.5 }'
    readings = course(load(event), "plant.y")
    assert np.std(readings) == pytest.approx(0.5, rel=0.15)
    assert readings == course(load(event), "plant.y") != course(load(event, more="seed = 1"), "plant.y")
    assert set(truth(load(event), "plant.y")) == {30}


def test_an_analyser_holds_a_delayed_value(load):
    config = load(RAMP, '{ at = 10, sample = "plant.ramp", value = 4, delay = 3 }')
    assert course(config, "plant.ramp")[9:19] == pytest.approx([9, 7, 7, 7, 7, 11, 11, 11, 11, 15])


def test_an_analysers_noise_is_held_with_its_reading(load):
    config = load('{ at = 0, sample = "plant.y", value = 50 }', '{ at = 0, noise = "plant.y", value = 1 }')
    assert len(set(course(config, "plant.y"))) == 5


def test_a_stuck_actuator_ignores_writes_until_it_is_mended(load):
    config = load(
        '{ at = 1, stick = "plant.u" }',
        '{ at = 2, tag = "plant.u", value = 25 }',
        '{ at = 5, mend = "plant.u" }',
        '{ at = 6, tag = "plant.u", value = 22 }',
    )
    assert truth(config, "plant.u")[:7] == [20, 20, 20, 20, 20, 20, 22]
    assert (course(config, "plant.u")[4], course(config, "plant.y")[6]) == (20, 30)


@pytest.mark.parametrize(("value", "reading"), [("", None), (", value = 0", 0)])
def test_a_failed_sensor_is_bad_or_stuck_until_it_is_mended(load, value, reading):
    config = load(f'{{ at = 1, fail = "plant.y"{value} }}', '{ at = 3, mend = "plant.y" }')
    assert course(config, "plant.y")[:4] == [30, reading, reading, 30]
    assert set(truth(config, "plant.y")) == {30}


@pytest.mark.parametrize(
    "changes", ['"devices.plant.model.y.u.gain" = 5', "devices.plant.model.y.u.gain = 5"]
)
def test_set_holds_for_its_scenario_alone_and_the_command_line_wins(load, changes):
    more = f"set = {{ {changes} }}"
    config = load(STEP, more=more, overrides=[f"scenarios.other={{duration=200, events=[{STEP}]}}"])
    assert course(config, "plant.y")[10] == pytest.approx(35 - 5 * math.exp(-1))
    assert course(config, "plant.y", "other")[200] == pytest.approx(32)
    overridden = load(STEP, more=more, overrides=["devices.plant.model.y.u.gain=3"])
    assert course(overridden, "plant.y")[200] == pytest.approx(33)


def test_events_may_name_what_set_adds(load):
    config = load('{ at = 0, disturb = "plant.w", value = 1 }', more="set.devices.plant.outputs.w = 4")
    assert course(config, "plant.w")[0] == 5


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ('"controllers.lab.perod" = 2', "scenarios.s.set: controllers.lab.perod: unknown key; did you mean"),
        ('"controllers.lab.cv.T1.low" = 70', "scenarios.s.set: controllers.lab.cv.T1: low (70) is above"),
        ('"devices.board.seed" = "x"', "scenarios.s.set: devices.board.seed: give a whole number"),
        ('"opcua.port" = 1', "scenarios.s.set: opcua.port: a scenario sets keys such as"),
    ],
)
def test_a_mistake_in_set_is_found_without_running_it(changes, message):
    with pytest.raises(ConfigError) as caught:
        load_config(STARTER, [f"scenarios.s.set={{ {changes} }}"])
    assert [message in line for line in str(caught.value).splitlines()] == [True]


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ("value = 1", "it has no action; add one of tag, disturb"),
        ('stik = "plant.u"', "unknown key; did you mean 'stick'?"),
        ('stick = "plant.u", fail = "plant.y"', "it has stick and fail"),
        ('stick = "plant.y"', "'plant.y' is no input of a device"),
        ('stick = "plant.u", value = 1', "stick takes no value"),
        ('disturb = "plant.u", value = 1', "'plant.u' is no output of a device"),
        ('disturb = "plant.y"', "give the output's offset"),
        ('disturb = "plant.y", value = nan', "give a number within"),
        ('gain = "plant.y.d", value = 2', "'plant.y.d' is no DEVICE.INPUT, nor"),
        ('noise = "plant.y", value = -1', "at least 0"),
        ('sample = "plant.y", value = 0', "seconds between samples"),
        ('fail = "plant.y", delay = 1', "only a sample has a delay"),
        ('tag = "plant.u"', "value: this key is required"),
    ],
)
def test_a_wrong_event_gets_one_line_with_the_fix(load, event, message):
    with pytest.raises(ConfigError) as caught:
        load(f"{{ at = 0, {event} }}")
    assert [message in line for line in str(caught.value).splitlines()] == [True]


def test_the_documented_scenario_runs_on_the_starter_config(tmp_path):
    sample = (ROOT / "docs" / "simulation.md").read_text(encoding="utf-8").split("```toml")[1].split("```")[0]
    config = load_config(saved(tmp_path, STARTER.read_text(encoding="utf-8") + sample))
    assert np.mean(course(config, "lab.T1.value", "rough-day")[-100:]) == pytest.approx(50, abs=0.2)
