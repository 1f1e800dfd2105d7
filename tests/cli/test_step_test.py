import numpy as np
import pytest

from gateway.runtime.store.state_dir import hold_state_dir
from rigs.configs import STARTER, saved
from tests.cli.in_process import cli

__all__ = ["cli"]


@pytest.fixture(autouse=True)
def unmodelled(tmp_path):
    text = STARTER.read_text().partition("[controllers.lab.model]")[0]
    saved(tmp_path, text.replace("period = 5", "period = 5\nsettling_time = 100"))


def test_it_records_the_chosen_mvs_and_names_the_next_command(cli, tmp_path):
    code, said = cli("step-test --mvs Q2 --size Q2=30 --duration 300 --out a.csv")
    rows = np.genfromtxt(tmp_path / "a.csv", delimiter=",", names=True)
    assert (code, set(rows["Q1"]), rows["Q2"].max(), rows["Q2"][-1]) == (0, {0}, 30, 0)
    assert "identify a.csv --inputs Q2 --outputs T1,T2 --period 5 --out partial-model.json\n" in said
    assert "That model lacks Q1" in said
    assert "identify a.csv OTHER.csv --inputs Q1,Q2 --outputs T1,T2 --period 5 --out model.json\n" in said


def test_the_plan_says_that_another_controllers_mvs_go_to_on_stop(cli, tmp_path):
    other = """
[devices.p]
type = "linear-sim"
inputs = { w = 50 }
outputs = { z = 50 }
model.z.w = { num = [1], den = [50, 1] }
[controllers.d]
period = 5
settling_time = 100
mv.w = { point = "p.w", range = [0, 100], on_stop = 7 }
cv.z = { point = "p.z", range = [0, 100] }
"""
    saved(tmp_path, (tmp_path / "config.toml").read_text() + other)
    assert " is in manual meanwhile.\n" in cli("step-test --controller lab --duration 100")[1]
    assert "not tested: Q1 to 0, Q2 to 0." in cli("step-test --controller d --duration 100")[1]


def test_a_model_file_that_is_yet_to_be_made_is_what_identify_should_write(cli):
    code, said = cli("step-test --duration 100 --signal prbs --set controllers.lab.model=lab.json")
    assert code == 0
    assert "--out lab.json\n" in said
    assert cli("check --set controllers.lab.model=lab.json")[0] == 2


def test_no_record_is_overwritten(cli, tmp_path):
    earlier = saved(tmp_path, "earlier", "a.csv")
    assert (cli("step-test --out a.csv")[0], earlier.read_text()) == (2, "earlier")
    assert [cli("step-test --duration 100")[0] for _ in range(2)] == [0, 0]
    assert len([*tmp_path.glob("step-test-lab-*.csv")]) == 2


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--mvs Q3", "has no MV 'Q3'"),
        ("--size 0", "above 0 and up to 100"),
        ("--size Q1=much", "not 'much'"),
        ("--size 10,20", "name each MV"),
        ("--duration 20", "100 to 40000 s"),
        ("--controller oven", "none named 'oven'"),
        ("--out no/a.csv", "cannot be written"),
        ("--speed 5 --set devices.board.type=tclab --set devices.board.port=tty", "is a real device"),
    ],
)
def test_bad_input_is_named_and_leaves_no_file(cli, tmp_path, flags, words):
    code, said = cli(f"step-test {flags}")
    assert (code, words in said, [*tmp_path.glob("*.csv")]) == (2, True, [])


def test_beside_a_daemon_it_says_to_write_the_mode(cli, tmp_path):
    with hold_state_dir(tmp_path / "config.state"):
        code, said = cli("step-test")
    assert code == 1
    assert "dmc-gateway write lab.mode test" in said


@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("check", 0, "manual and test only"),
        ("tags", 0, "lab.Q1.test_size"),
        ("simulate --duration 20", 0, "it needs a model"),
        ("tune", 2, "no model to tune"),
    ],
)
def test_the_other_commands_know_a_controller_without_a_model(cli, line, code, words):
    ended, said = cli(line)
    assert ended == code
    assert words in said
