"""The tutorial's own config and commands, in its order."""

import json
import re
import shlex

import pytest

from rigs.configs import saved
from tests.cli.identifying import run
from tests.daemon.process import running
from tests.support import patient_client, wait_until
from tests.test_docs import snippets

__all__ = ["patient_client"]

HELD = 60  # cycles
TOLERANCE = 0.65  # °C: two of the sensor's steps


def commands():
    lines = "".join(snippets("tutorial.md", "sh")).splitlines()
    return [line.removeprefix("dmc-gateway ") for line in lines]


def succeeds(folder, line):
    done = run(folder, line)
    assert done.code == 0, done.err
    return done


@pytest.fixture(scope="module")
def commissioned(tmp_path_factory):
    """What `identify` and `tune` did."""
    folder = tmp_path_factory.mktemp("tutorial")
    saved(folder, snippets("tutorial.md", "toml")[0])
    assert [line.split()[0] for line in commands()[:4]] == ["step-test", "identify", "tune", "run"]
    return [succeeds(folder, line) for line in commands()[:3]][1:]


def test_the_direct_gains_are_recovered_within_five_percent(commissioned):
    identified, _ = commissioned
    assert [identified.gain("T1", "Q1"), identified.gain("T2", "Q2")] == pytest.approx(
        [0.599, 0.300], rel=0.05
    )
    assert identified.err.count("warning") == 0


def wait_until_held(folder, url, setpoints):
    """Until every reading over `HELD` cycles is at its setpoint."""
    since = None

    def held():
        nonlocal since
        tags = " ".join(f"lab.{name}.value" for name in setpoints)
        read = succeeds(folder, f"read lab.heartbeat {tags} --format json --url {url}")
        cycle, *values = (reading["value"] for reading in json.loads(read.out))
        there = values == pytest.approx([*setpoints.values()], abs=TOLERANCE)
        since = (since or cycle) if there else None
        return there and cycle - since >= HELD

    wait_until(held, f"the CVs to stay at {setpoints}", timeout=100)


def test_the_tuned_daemon_holds_its_setpoints(commissioned):
    _, tuned = commissioned
    folder, tuning = tuned.folder, re.findall(r"--set (\S+)", tuned.out.splitlines()[-1])
    start, automatic, watch, change = commands()[3:]
    flags = [*shlex.split(start)[1:], "--speed", "400"]  # the page's pace is for a person
    assert tuning
    with running(folder / "daemon", *tuning, config=folder / "config.toml", flags=flags) as daemon:
        succeeds(folder, f"{automatic} --url {daemon.url}")
        wait_until_held(folder, daemon.url, {"T1": 45, "T2": 35})
        assert "auto" in succeeds(folder, f"{watch} --once --url {daemon.url}").out
        succeeds(folder, f"{change} --url {daemon.url}")
        wait_until_held(folder, daemon.url, {"T1": 50, "T2": 35})
        assert daemon.stop() == 0
