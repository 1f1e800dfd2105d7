"""`simulate`'s summary, files and progress."""

import json
import re
import signal
import subprocess
import sys

import pytest

from gateway.cli.common.progress import Progress
from rigs.configs import EXAMPLES, STARTER, saved
from tests.client.commands import command  # noqa: F401 - a fixture
from tests.daemon.process import COMMAND
from tests.simulation.loops import TANK
from tests.support import wait_until


@pytest.fixture
def simulate(command, tmp_path, monkeypatch):  # noqa: F811
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("gateway.runtime.process.logs.configure_logging", lambda level: None)
    saved(tmp_path, TANK)
    return lambda *arguments: command("simulate", *arguments)


def test_json_has_the_metrics_of_the_controller_and_its_rivals(simulate):
    done = simulate("--duration", 100, "--compare", "--format", "json")
    result = json.loads(done.out)
    # Nothing reaches the CV within the dead time, so the error is 1 throughout.
    figures = {"ise": 100, "iae": 100, "overshoot": 0, "time_outside_limits": 0, "final": 0}
    assert (result["duration"], list(result["compare"]), done.err) == (
        100,
        ["dmc", "ziegler_nichols", "imc"],
        "",
    )
    for loop in (result["controllers"]["c"], *result["compare"].values()):
        assert {key: loop["cv"]["y"][key] for key in figures} == figures
        assert loop["mv"]["u"]["travel"] >= loop["mv"]["u"]["final"] > 0


def test_the_summary_and_the_report_compare_side_by_side(simulate, tmp_path):
    done = simulate("--duration", 100, "--compare", "--report", "run.html", "--out", "run.csv")
    assert any(line.startswith("Ziegler-Nichols PI 0.7333 399.6 100 100") for line in done.lines)
    assert (tmp_path / "run.html").read_text(encoding="utf-8").count(">IMC PI<") == 2  # the table and the key
    assert len((tmp_path / "run.csv").read_text().splitlines()) == 12


def test_the_summary_says_what_holds_a_variable(simulate):
    done = simulate("--duration", 600, "--set", "controllers.c.mv.u.high=0.01")
    assert any(line.startswith("MV u") and "high limit" in line for line in done.lines)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([STARTER, "--compare"], "has 2 MVs and 2 CVs"),
        (["--plan-at", 5], "add --report"),
        (["--report", "r.html", "--plan-at", "nan"], "give a time within the run"),
        (["--report", "r.html", "--duration", 10, "--plan-at", 11], "0 to 10 s"),
        (["--report", "config.toml"], "is the config itself"),
        (["--report", "r", "--out", "r"], "--out writes r too"),
        (["--report", "no/r.html", "--out", "r.csv"], "cannot be written"),
        (["--report", "r.html", "--out", "no/r.csv"], "cannot be written"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_no_file(simulate, tmp_path, flags, message):
    done = simulate(*flags)
    assert (done.code, [message in line for line in done.err.splitlines()]) == (2, [True])
    assert [path.name for path in tmp_path.iterdir()] == ["config.toml"]


@pytest.mark.parametrize(("number", "solver"), [(signal.SIGINT, "osqp"), (signal.SIGTERM, "daqp")])
def test_an_interrupted_run_leaves_no_file_and_no_traceback(tmp_path, number, solver):
    program = [sys.executable, "-c", "from gateway.cli import main; main()", "simulate", STARTER]
    flags = ["--duration", "1e7", "--report", "r.html", "--out", "r.csv"]
    flags += ["--set", f"controllers.lab.solver={solver}"]
    with subprocess.Popen([*program, *flags], cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_until(lambda: any(path.stat().st_size for path in tmp_path.iterdir()), "the first rows")
            process.send_signal(number)
            errors = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert (process.returncode, "Traceback" in errors, list(tmp_path.iterdir())) == (128 + number, False, [])


def test_progress_is_silent_at_first_and_then_an_occasional_line(capsys):
    with Progress("Simulating", iter(range(41)).__next__) as progress:
        for second in range(1, 41):
            progress.show(second / 60)
    assert capsys.readouterr() == ("", "Simulating: 25%, about 45 s left\nSimulating: 50%, about 30 s left\n")


def test_progress_on_a_terminal_is_a_bar_that_gives_the_cursor_back(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    with Progress("Simulating", iter([0, 2]).__next__) as progress:
        progress.show(0.5)
    shown = capsys.readouterr().err
    assert [part for part in ("━", "50%", "about 2 s left", "\x1b[?25h") if part not in shown] == []


def test_the_daemon_imports_nothing_that_only_reports_need():
    script = (
        "import sys, gateway.cli, gateway.runtime.daemon; from gateway.config import load_config; "
        "from pathlib import Path; gateway.cli._app(); load_config(Path(sys.argv[1])); "
        "print([name for name in sys.modules if name.startswith(('matplotlib', 'PIL', 'gateway.reports'))])"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, EXAMPLES / "tclab.toml"], capture_output=True, text=True
    )
    assert done.stdout == "[]\n"


def test_a_warning_says_when_in_the_run_it_came_and_rounding_is_shown_as_zero():
    done = subprocess.run(
        [COMMAND, "simulate", EXAMPLES / "shell.toml", "--scenario", "case-1"], capture_output=True, text=True
    )
    assert re.search(r"limit crossed .*y1 is above its high limit.* simulated_seconds=[1-9]\d+", done.stderr)
    assert not re.search(r"\de-[1-9]\d", done.stdout)
