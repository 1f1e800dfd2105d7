"""Each change that CONTRIBUTING.md shows, made to a copy of the package and then run."""

import csv
import json
import os
import re
import shutil
import subprocess
import sys

import pytest

from rigs.configs import ROOT, saved

SCENARIO = """
[scenarios.s]
duration = 400
events = [{ at = 200, tag = "c.y.high_margin", value = 4 }]
"""


def changes(title):
    """The file, the old text and the new of each diff under that heading."""
    section = (ROOT / "CONTRIBUTING.md").read_text(encoding="utf-8").partition(f"## {title}\n")[2]
    for name, diff in re.findall(r"```diff\n# (\S+)\n(.*?)```", section.partition("\n## ")[0], re.DOTALL):
        lines = diff.splitlines()
        yield name, *("".join(f"{line[1:]}\n" for line in lines if line[:1] != sign) for sign in "+-")


@pytest.fixture
def changed(tmp_path):
    """Makes one section's changes, and returns a way to run Python on the result."""

    def change(title, most_files):
        shutil.copytree(ROOT / "gateway", tmp_path / "gateway")
        assert 0 < len({name for name, *_ in changes(title)}) <= most_files
        for name, old, new in changes(title):
            text = (tmp_path / name).read_text(encoding="utf-8") if old else ""
            assert text.count(old) == 1, f"{name} has changed; bring CONTRIBUTING.md up to date"
            (tmp_path / name).write_text(text.replace(old, new), encoding="utf-8")
        saved(tmp_path)
        return run

    def run(*words, first="", code=0):
        program = [sys.executable, "-c", f"{first}\nfrom gateway.cli import main; main()", *words]
        environment = os.environ | {"PYTHONPATH": str(tmp_path)}
        done = subprocess.run(program, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == code, done.stderr
        return done.stderr if code else done.stdout

    return change


def column(text, name):
    return [float(row[name]) for row in csv.DictReader(text.splitlines())]


def test_one_declaration_gives_an_option_its_key_its_checks_its_tag_and_its_address(changed, tmp_path):
    run, key = changed("Add an option to a CV or an MV", most_files=3), "controllers.c.cv.y"
    tags = {tag["name"]: tag for tag in json.loads(run("tags", "--format", "json"))}
    tag = tags["c.y.high_margin"]
    assert (tag["writable"], tag["unit"], tag["modbus"]["address"]) == (True, "°C", 3046)

    saved(tmp_path, (tmp_path / "config.toml").read_text(encoding="utf-8") + SCENARIO)
    on_its_limit = ["--scenario", "s", "--set", f"{key}.high=50", "--set", f"{key}.setpoint=50"]
    for given, at_first in (([], 50), (["--set", f"{key}.high_margin=2"], 48)):
        run("simulate", *on_its_limit, *given, "--out", "run.csv")
        values = column((tmp_path / "run.csv").read_text(encoding="utf-8"), "c.y.value")
        assert (values[199], values[-1]) == pytest.approx((at_first, 46), abs=0.01)

    refusal = run("check", "--set", f"{key}.high_margin=-1", code=2)
    assert f"{key}.high_margin: -1 is outside the range [0, 200]" in refusal


def test_an_option_without_a_first_value_stops_the_start_and_is_named(changed, tmp_path):
    run = changed("Add an option to a CV or an MV", most_files=3)
    path = tmp_path / "gateway" / "control" / "settings.py"
    text = re.sub(r"(offset=46,.*?default=)0.0", r"\1None", path.read_text("utf-8"), count=1, flags=re.DOTALL)
    path.write_text(text, encoding="utf-8")
    assert "high_margin needs a default" in run("simulate", code=1)


def test_a_new_tag_shows_its_result(changed, tmp_path):
    changed("Add a tag", most_files=2)(
        "simulate", "--duration", "60", "--set", "controllers.c.cv.y.setpoint=50", "--out", "run.csv"
    )
    text = (tmp_path / "run.csv").read_text(encoding="utf-8")
    assert column(text, "c.y.next_value")[:-1] == pytest.approx(column(text, "c.y.value")[1:], abs=1e-6)


def test_a_third_solver_is_the_one_that_plans(changed):
    run = changed("Add a solver", most_files=2)
    telling = (
        "from gateway.control.qp.cold_daqp import ColdDaqpSolver as Cold; solve = Cold.solve\n"
        "Cold.solve = lambda *given: print('a cold solve') or solve(*given)"
    )
    out = run("simulate", "--duration", "9", "--set", "controllers.c.solver=cold", first=telling)
    assert (out.count("a cold solve"), "in auto 100%" in out) == (10, True)


def test_a_new_command_is_listed_and_runs(changed):
    run = changed("Add a command", most_files=2)
    assert "List the points of a config's devices." in run("--help")
    assert run("points") == "plant: u, d, y\n"
