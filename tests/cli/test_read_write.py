import json
import math
import subprocess
import sys
from urllib.parse import urlsplit

import pytest

from gateway.cli.live.endpoint import find_url
from gateway.errors import InputError
from gateway.tags import Quality
from tests.client.commands import command
from tests.servers.opcua.fixtures import served, table, url
from tests.servers.opcua.plant import make_table, publish, serving, snapshot
from tests.support import free_port, patient_client

__all__ = ["command", "patient_client", "served", "table", "url"]


@pytest.fixture
def read(command, url):
    return lambda *arguments: command("read", *arguments, "--url", url)


@pytest.fixture
def write(command, url):
    return lambda *arguments: command("write", *arguments, "--url", url)


def write_config(path, url):
    path.write_text(f'[opcua]\nport = {urlsplit(url).port}\n[devices.board]\ntype = "tclab-sim"\n')


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ("opc.tcp://plant:4841/path", "opc.tcp://plant:4841/path"),
        ("plant:4841", "opc.tcp://plant:4841"),
        ("plant", "opc.tcp://plant:4840"),
        ("[::1]:4841", "opc.tcp://[::1]:4841"),
    ],
)
def test_an_address_needs_neither_scheme_nor_port(given, meant):
    assert find_url(given, None) == meant


@pytest.mark.parametrize(
    "given", ["", "http://plant", "plant:port", "plant:70000", "plant:0", "[::1", "a..b", "a:b@c"]
)
def test_a_malformed_address_is_bad_input(given):
    with pytest.raises(InputError, match="--url"):
        find_url(given, None)


def test_the_address_is_the_option_else_the_named_config_else_the_local_one(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert find_url(None, None) == "opc.tcp://127.0.0.1:4840"
    write_config(tmp_path / "config.toml", "//:1001")
    write_config(tmp_path / "other.toml", "//:1002")
    assert find_url(None, None) == "opc.tcp://127.0.0.1:1001"
    assert find_url(None, tmp_path / "other.toml") == "opc.tcp://127.0.0.1:1002"
    assert find_url("127.0.0.1:1003", tmp_path / "other.toml") == "opc.tcp://127.0.0.1:1003"


def test_read_finds_the_gateway_by_its_config(command, url, tmp_path):
    write_config(tmp_path / "plant.toml", url)
    assert command("read", "lab.heartbeat", "--config", tmp_path / "plant.toml").lines == [
        "lab.heartbeat 7 good"
    ]


def test_read_shows_name_value_unit_and_quality(read, table):
    publish(table, {"lab.T1.value": 21.5, "lab.Q1.value": None}, Quality.UNCERTAIN)
    outcome = read("lab.T1.value", "lab.Q1.value", "lab.mode", "lab.Q1.on", "lab.Q1.plan")
    assert outcome.code == 0
    assert outcome.lines == [
        "lab.T1.value 21.5 degC uncertain",
        "lab.Q1.value - % bad",
        "lab.mode manual (0) good",
        "lab.Q1.on true good",
        "lab.Q1.plan [35 ... 42] (5 values) % good",
    ]


def test_read_takes_a_prefix_or_nothing(read, table):
    assert [line.split()[0] for line in read("lab.fan").lines] == ["lab.fan.value", "lab.fan.status"]
    assert [line.split()[0] for line in read().lines] == list(table.tags)


def test_read_prints_strict_json(read, table):
    publish(table, {"lab.Q1.plan": (1 / 3, math.inf)})
    mode, plan = json.loads(read("lab.mode", "lab.Q1.plan", "--format", "json").out)
    assert plan["value"] == [1 / 3, None]
    assert mode == {
        "name": "lab.mode",
        "value": 0,
        "choice": "manual",
        "unit": "",
        "quality": "good",
        "time": "2023-11-14T22:13:20.250+00:00",
    }


def test_read_passes_on_no_terminal_escapes(read, table):
    publish(table, {"board.problem": "a\x1b[2J\nb\x9b"})
    assert read("board.problem").lines == ["board.problem a?[2J b? good"]


def test_an_unknown_tag_exits_2_with_the_nearest_name(read):
    outcome = read("lab.T1.valeu")
    assert (outcome.code, outcome.out) == (2, "")
    assert outcome.err == "lab.T1.valeu: there is no such tag; did you mean 'lab.T1.value'?\n"


def test_without_a_gateway_the_command_exits_1_with_one_line():
    program = [sys.executable, "-c", "from gateway.cli import main; main()"]
    done = subprocess.run(
        [*program, "read", "--url", f"127.0.0.1:{free_port()}"], capture_output=True, text=True
    )
    assert (done.returncode, done.stdout) == (1, "")
    (line,) = done.stderr.splitlines()
    assert "start one with `dmc-gateway run`" in line


@pytest.mark.parametrize(
    ("name", "word", "stored", "shown"),
    [
        ("lab.T1.setpoint", "50.5", 50.5, "50.5 degC"),
        ("lab.Q1.cost", "-5", -5.0, "-5"),
        ("lab.Q1.cost", "-1.5e-3", -0.0015, "-0.0015"),
        ("lab.T1.rank", "2", 2, "2"),
        ("lab.mode", "auto", 2, "auto (2)"),
        ("lab.mode", "1", 1, "advisory (1)"),
        ("lab.Q1.on", "off", False, "false"),
        ("lab.Q1.on", "FALSE", False, "false"),
        ("lab.Q1.on", "0", False, "false"),
    ],
)
def test_write_takes_numbers_flags_and_names(write, table, name, word, stored, shown):
    outcome = write(name, word)
    assert (outcome.code, outcome.lines) == (0, [f"{name} = {shown}"])
    assert table.read(name).value == stored


def test_write_moves_both_limits_in_one_request(write, table):
    assert write("lab.T1.low", "70", "lab.T1.high", "80").code == 0
    assert [sample.value for sample in table.read_many(["lab.T1.low", "lab.T1.high"])] == [70, 80]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("lab.T1.setpoint 150", "refused with BadOutOfRange: it takes a number from 0 to 100, not 150"),
        ("lab.T1.setpoint nan", "refused with BadOutOfRange: it takes a number from 0 to 100, not nan"),
        ("lab.T1.rank 1e30", "refused with BadOutOfRange: it takes a whole number from 1 to 99"),
        ("lab.T1.rank 1.5", "refused with BadTypeMismatch: it takes a whole number"),
        ("lab.mode test", "BadOutOfRange: it takes one of 0 (manual), 1 (advisory), 2 (auto), not 3"),
        ("lab.T1.low 70", "BadOutOfRange: low (70) would be above lab.T1.high (60)"),
        ("lab.T1.high 10", "BadOutOfRange: high (10) would be below lab.T1.low (20)"),
        ("lab.T1.value 30", "refused with BadNotWritable: it is read-only"),
        ("lab.reason_text hello", "refused with BadNotWritable: it is read-only"),
        (
            "lab.Q1.output 10",
            "BadInvalidState: the controller is moving this MV; first write `lab.mode manual`",
        ),
        ("lab.Q1.cost 1 lab.mode atuo", "'atuo' is no value for it; did you mean 'auto'?"),
        ("lab.Q1.cost 1 lab.T1.setpiont 50", "did you mean 'lab.T1.setpoint'?"),
        ("lab.T1.setpoint 45,5", "give a number"),
        ("lab.T1 50", "it is a group of tags; choose from lab.T1.setpoint"),
        ("lab.T1.setpoint 50 lab.mode", "give a value after each tag"),
        ("lab.T1.setpoint 50 --ulr x", "--ulr: there is no such option"),
    ],
)
def test_a_bad_write_exits_2_says_why_and_changes_nothing(write, table, words, message):
    publish(table, {"lab.mode": 2, "lab.state": 2, "lab.reason": 0})
    before = snapshot(table)
    outcome = write(*words.split())
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err
    assert snapshot(table) == before


def test_when_only_some_pairs_are_refused_the_stored_ones_are_printed(write):
    outcome = write("lab.T1.setpoint", "50", "lab.Q1.high", "200")
    assert (outcome.code, outcome.lines) == (2, ["lab.T1.setpoint = 50 degC"])
    assert outcome.err.startswith("lab.Q1.high: refused with BadOutOfRange")


def test_where_the_config_forbids_writes_the_refusal_names_the_key(command):
    with serving(make_table(), allow_anonymous_writes=False) as url:
        outcome = command("write", "lab.mode", "auto", "--url", url)
    assert outcome.code == 2
    assert "BadUserAccessDenied" in outcome.err
    assert "opcua.allow_anonymous_writes = true" in outcome.err
