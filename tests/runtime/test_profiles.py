"""An observer and a profile's limit, from the config to the tags."""

import json

import pytest

from gateway.config import load_config
from gateway.control.types import Status
from gateway.errors import InputError
from gateway.schema.state_space import state_space_document
from gateway.tags import EventKind, WriteRefusedError
from rigs.configs import saved
from tests.control.rods import POINTS, ROD
from tests.runtime.bench import Bench

CONFIG = """
[devices.rod]
type = "linear-sim"
model = "rod.json"
inputs = { left = 0, right = 0, source = 0 }
outputs = { y1 = 0, y2 = 0 }

[controllers.c]
period = 1
start_mode = "auto"
model = "rod.json"
observer = { disturbances = ["source"], process_noise = 1e-3 }
profile.T = { range = [-50, 50], low = -20, high = 10 }
mv.left = { point = "rod.left", range = [-50, 50] }
mv.right = { point = "rod.right", range = [-50, 50] }
cv.y1 = { point = "rod.y1", range = [-50, 50], setpoint = 7 }
cv.y2 = { point = "rod.y2", range = [-50, 50], setpoint = 3 }
"""


@pytest.fixture
def folder(tmp_path):
    steps = ROD.c @ ROD.state_steps(120)
    document = {"format": 1, "period": 1, "inputs": ROD.inputs, "outputs": ROD.outputs}
    document["step"] = {
        output: dict(zip(ROD.inputs, steps[:, row].T.tolist(), strict=True))
        for row, output in enumerate(ROD.outputs)
    }
    saved(tmp_path, json.dumps(document), "plain.json")
    saved(tmp_path, json.dumps(document | {"state_space": state_space_document(ROD)}), "rod.json")
    return tmp_path


def test_an_operator_sees_the_profile_and_changes_its_limit(folder):
    bench = Bench(saved(folder, CONFIG))
    bench.run(60)
    assert (bench["c.T.peak"], bench["c.T.status"]) == (pytest.approx(10, abs=0.01), Status.AT_HIGH)
    assert len(bench["c.T.value"]) == len(bench["c.T.positions"]) == POINTS
    assert "T high limit (rank 1)" in bench["c.y1.explanation"]
    bench["c.T.high"] = 7
    assert bench.record(60, "c.T.peak")[-1] == pytest.approx(7, abs=0.01)
    said = [event.message for event in bench.events if event.kind is EventKind.LIMIT]
    assert said == ["T is above its high limit, 7", "T no longer breaks a limit"]
    bench["c.T.on"] = False
    assert bench.record(150, "c.y1.value")[-1] == pytest.approx(7, abs=0.01)
    assert (bench["c.T.status"], bench["c.T.rows"]) == (Status.OFF, 0)


@pytest.mark.parametrize(("tag", "value"), [("c.T.low", 11), ("c.T.high", 51), ("c.y1.gain_multiplier", 2)])
def test_a_write_that_makes_no_sense_is_refused(folder, tag, value):
    bench = Bench(saved(folder, CONFIG))
    with pytest.raises(WriteRefusedError):
        bench[tag] = value


def test_without_any_reading_the_estimate_is_not_served_as_good(folder):
    bench = Bench(saved(folder, CONFIG))
    bench["c.y2.on"] = False
    bench.run(2)
    assert bench["c.T.peak"] > 0
    bench.spoil("y1")
    bench.run(2)
    assert bench["c.T.peak"] is None


def test_a_lost_sensor_shows_on_the_profile_and_with_no_cv_on_the_mvs_hold(folder):
    bench = Bench(saved(folder, CONFIG))
    bench.run(2)
    bench.spoil("y1")
    bench.run(2)
    assert bench["c.T.status"] == Status.ON_PREDICTION
    bench["c.y1.on"], bench["c.y2.on"], bench["c.T.high"] = False, False, 2
    assert bench.run(3) == []
    assert "switch a CV on" in bench["c.reason_text"]


def test_a_model_that_rests_at_the_wrong_values_is_warned_of(folder):
    bench = Bench(saved(folder, CONFIG.replace("y1 = 0, y2 = 0", "y1 = 20, y2 = 20")))
    bench.run(2)
    assert bench["c.model_warning"]


def test_a_dv_that_moved_while_it_was_off_counts_again_without_a_bump(folder):
    measured = (
        CONFIG.replace('disturbances = ["source"], ', "")
        + 'dv.source = { point = "rod.source", range = [0, 9] }'
    )
    always, later = Bench(saved(folder, measured)), Bench(saved(folder, measured))
    later["c.source.on"] = False
    for bench in (always, later):
        bench.run()
        bench["rod.source"] = 4
        bench.run(500)
    before = later["c.y1.prediction"]
    later["c.source.on"] = True
    whole_effect = 4 * (ROD.c @ ROD.state_steps(120)[-1])[0, 2]
    # The corrections that stood in for it fade over offset_time, which is the horizon.
    assert abs(later.record(1, "c.y1.prediction")[0] - before) < whole_effect / len(later["c.plan_time"])
    later.run(500)
    assert later["c.T.value"] == pytest.approx(always["c.T.value"], abs=0.01)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('auto"\nmodel = "rod', 'auto"\nmodel = "plain', "needs a model file with a state_space"),
        ("period = 1", "period = 2", "sampled every 1 s"),
        ('["source"]', '["sauce"]', "no input 'sauce'.*source"),
        ('["source"]', '["left"]', "left is measured"),
        ("observer =", "# ", "nothing estimates the profile"),
        ("profile.T", "profile.U", "no such profile"),
        ("profile.T", "profile.y1", "a variable has this name too"),
        (", low = -20, high = 10", "", "it has no limit"),
        ("high = 10", "high = -30", "low below high"),
        ("setpoint = 7", "sample_delay = 6", "sample_delay: the observer cannot use it"),
    ],
)
def test_a_mistake_is_named(folder, old, new, message):
    with pytest.raises(InputError, match=message):
        load_config(saved(folder, CONFIG.replace(old, new)))
