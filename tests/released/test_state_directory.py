"""A state directory as release 1adfcd1 left it, after a stop in auto. Its files are never made again.

Its model is step coefficients, so that the digest in its checkpoint is the same with any numerical library.
"""

import json
import shutil
from contextlib import closing
from pathlib import Path

import pytest

from gateway.runtime.store.checkpoints import Moment
from gateway.servers.opcua.security.users import Users, is_password_of
from gateway.tags import Mode
from tests.cli.in_process import cli
from tests.plugins.modbus.plc import OnTcp, Plc
from tests.store.bench import started

__all__ = ["cli"]

WRITTEN = {
    "oven.power.high": 45,
    "oven.zone.setpoint": 230,
    "oven.power.gain_multiplier": 1.5,
    "oven.mode": 2,
}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(Moment, "since", lambda *_: 5.0)
    folder = shutil.copytree(Path(__file__).parent / "state-1adfcd1", tmp_path / "oven.state")
    (folder / "oven.toml").rename(tmp_path / "oven.toml")
    return folder


def restarted(folder, *overrides):
    return started(folder, *overrides, config=folder.with_suffix(".toml"), opened=False)


def test_its_trail_history_and_users_can_be_read_before_any_start(folder, cli):
    assert "oven.power.high" in cli("audit oven.toml")[1]
    rows = cli("history oven.toml --tags oven.power.value")[1].splitlines()[1:]
    assert {float(row.split(",")[1]) for row in rows if not row.endswith(",")} >= {40, 45}
    assert is_password_of(Users(folder).require("ann"), "correct horse")
    assert "oven would resume in auto" in cli("check oven.toml")[1]


def test_every_write_stands_and_the_controller_resumes_with_nothing_to_remark(folder):
    with restarted(folder) as bench:
        assert {tag: bench.value(tag) for tag in WRITTEN} == WRITTEN
        assert [event.message for event in bench.events if "has started" not in event.message] == []


def test_an_edit_that_comes_with_the_upgrade_is_judged_against_its_last_run(folder):
    with restarted(folder, "controllers.oven.mv.power.range=[0,90]") as bench:
        assert (bench.value("oven.power.high"), bench.value("oven.mode")) == (45, Mode.AUTO)


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        ("model.zone.power.step=[1,3]", "the model that this multiplier corrected has changed"),
        ("mv.power.high=80", "would not resume in auto, but start in manual: a limit is looser"),
        (
            "mv={heater={point='plc.power',range=[0,100]}} --set controllers.oven.model.zone={heater.gain=2}",
            "was oven.power.on",
        ),
    ],
)
def test_check_knows_its_limits_model_and_addresses(folder, cli, edit, words):
    assert words in cli(f"check oven.toml --set controllers.oven.{edit}")[1]


def test_other_numerical_libraries_cost_no_multiplier_of_a_typed_model(folder, monkeypatch):
    monkeypatch.setattr("gateway.runtime.store.review.digest", lambda _: "rounded otherwise")
    with restarted(folder) as bench:
        assert bench.value("oven.power.gain_multiplier") == 1.5


@pytest.mark.parametrize(("gain", "multiplier"), [(2, 1.5), (3, 1)])
def test_a_model_file_that_was_replaced_with_the_upgrade_is_known_by_the_checkpoint(folder, gain, multiplier):
    step = {"zone": {"power": [0.5, 1, 1.5, 1.75, gain]}}
    model = folder / "model.json"
    model.write_text(
        json.dumps({"format": 1, "period": 1, "inputs": ["power"], "outputs": ["zone"], "step": step})
    )
    kept = json.loads((folder / "running-config.json").read_text())
    kept["document"]["controllers"]["oven"]["model"] = str(model)
    (folder / "running-config.json").write_text(json.dumps(kept))
    with restarted(folder, f"controllers.oven.model={model}") as bench:
        assert bench.value("oven.power.gain_multiplier") == multiplier


def test_safe_state_sends_on_stop_because_it_has_no_record_of_ownership(folder, cli):
    plc = Plc({1: 45})
    with closing(OnTcp(plc)) as served:
        assert cli(f"safe-state oven.toml --set devices.plc.port={served.port}") == (0, "plc: safe\n")
    assert plc.holding[1] == 0
