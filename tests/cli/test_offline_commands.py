"""The commands that need no running gateway."""

import csv
import io
import json

import pytest

from rigs.configs import EXAMPLES, STARTER, saved
from tests.daemon.process import command


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("example", sorted(path.stem for path in EXAMPLES.glob("*.toml")))
def test_init_writes_each_example_and_it_passes_check(tmp_path, example):
    assert command("init", "new", "--example", example, cwd=tmp_path).returncode == 0
    done = command("check", cwd=tmp_path / "new")
    assert (done.returncode, "config.toml is valid" in done.stdout) == (0, True)


def test_init_never_overwrites(tmp_path):
    path = saved(tmp_path, "mine")
    done = command("init", tmp_path)
    assert (done.returncode, path.read_text(), "exists already" in done.stderr) == (2, "mine", True)


def test_without_a_config_the_message_points_to_init(tmp_path):
    done = command("check", cwd=tmp_path)
    assert (done.returncode, "dmc-gateway init" in done.stderr) == (2, True)


def test_check_prints_the_condition_number_and_the_relative_gains():
    model = "T1={Q1.gain=0.878,Q2.gain=0.864},T2={Q1.gain=1.082,Q2.gain=1.096}"
    lines = command("check", STARTER, "--set", f"controllers.lab.model={{{model}}}").stdout.splitlines()
    assert "condition number 138.3" in lines[-4]
    assert lines[-2].split() == ["T1", "35.07", "-34.07"]  # 1 / (1 − 0.864 · 1.082 / (0.878 · 1.096))


def test_tags_as_json():
    listed = {tag["name"]: tag for tag in json.loads(command("tags", STARTER, "--format", "json").stdout)}
    assert listed["lab.T2.setpoint"] == {
        "name": "lab.T2.setpoint",
        "type": "float",
        "unit": "degC",
        "writable": True,
        "node_id": "ns=2;s=lab.T2.setpoint",
        "modbus": {"unit_id": 1, "address": 3108, "type": "float32", "reference": 43109},
    }
    assert listed["lab.reason_text"]["modbus"] is None


def test_a_unit_stays_text_in_the_table_and_in_csv():
    unit = "--set", "controllers.lab.cv.T1.unit='=1+[b]2,3'"
    assert "=1+[b]2,3" in command("tags", STARTER, *unit).stdout
    listed = {
        row["name"]: row
        for row in csv.DictReader(io.StringIO(command("tags", STARTER, "--format", "csv", *unit).stdout))
    }
    assert (listed["lab.T1.value"]["unit"], listed["lab.T1.value"]["modbus_quality_address"]) == (
        "'=1+[b]2,3",
        "3002",
    )


def test_the_optimizing_example_settles_on_the_papers_optima(tmp_path):
    done = command(
        "simulate",
        EXAMPLES / "tclab-optimizing.toml",
        "--scenario",
        "cost-change",
        "--out",
        tmp_path / "run.csv",
    )
    by_time = {float(row["time"]): row for row in rows(tmp_path / "run.csv")}
    assert list(by_time) == list(range(0, 3601, 5))
    for time, expected in [(1195, [14.38, 25.58, 30, 30]), (3600, [45.10, 75, 53.00, 52])]:
        assert [
            round(float(by_time[time][f"lab.{name}.value"]), 2) for name in ("Q1", "Q2", "T1", "T2")
        ] == expected
    assert float(by_time[1200]["lab.Q2.target"]) == 75
    assert "at_high" in done.stdout


def test_a_seed_makes_a_noisy_run_repeatable(tmp_path):
    def temperatures(seed):
        command(
            "simulate",
            STARTER,
            "--duration",
            600,
            "--out",
            tmp_path / "run.csv",
            "--set",
            f"devices.board.seed={seed}",
        )
        return [row["lab.T1.value"] for row in rows(tmp_path / "run.csv")]

    assert temperatures(1) == temperatures(1) != temperatures(2)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--scenario", "warmup"], "did you mean 'warm-up'?"),
        (["--duration", "-5"], "--duration: give a number above 0"),
        (["--duration", "1e12"], "the limit of 10,000,000 cycles"),
        (["--set", "devices.board.type=tclab"], "is a real device"),
        (["--out", "no/such/folder.csv"], "cannot be written"),
        (
            ["--scenario", "x", "--set", 'scenarios.x.events=[{at=50,tag="lab.T1.low",value=70}]'],
            "the event at 50 s is refused: lab.T1: low (70) would be above high (60)",
        ),
    ],
)
def test_a_simulation_that_cannot_run_says_why_and_keeps_the_old_file(tmp_path, flags, message):
    old = saved(tmp_path, "old", "run.csv")
    done = command("simulate", STARTER, "--out", old, *flags, cwd=tmp_path)
    assert (done.returncode, message in done.stderr, "Traceback" in done.stderr) == (2, True, False)
    assert (old.read_text(), list(tmp_path.iterdir())) == ("old", [old])
