import csv
import io
import json

import pytest

from gateway.tags import Writer
from rigs.configs import STARTER
from tests.cli.in_process import cli
from tests.daemon.process import command
from tests.store.bench import ANNA, SETPOINT, started, trail

__all__ = ["cli"]

USER = "=1+1'); DROP TABLE changes; --\x1b[2J"


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    """One that need not exist, with its state directory beside it."""
    folder = tmp_path_factory.mktemp("a?b#c") / "lab.state"
    folder.mkdir()
    with started(folder) as bench:
        bench.write("lab.T2.cost", -1, Writer("opcua", user=USER))
        bench.table.write_each(
            [(SETPOINT, 50), ("lab.T1.low", 99), ("lab.T1\udc80", float("nan"))], Writer("modbus")
        )
        bench.run(3)
    return folder.with_suffix(".toml")


def test_audit_picks_a_variable_and_gives_numbers_in_json(config):
    entries = json.loads(
        command("audit", config, "--tags", "lab.T1", "--since", "1h", "--format", "json").stdout
    )
    found = [(entry["kind"], entry["old"], entry["new"]) for entry in entries if entry["protocol"]]
    assert (len(found), found[0], found[1][0]) == (2, ("write", 45, 50), "refusal")


def test_audit_gives_an_entry_once_however_many_tags_match(config):
    table = command("audit", config, "--tags", f"lab.T1,{SETPOINT},lab.T2", "--since", "15min").stdout
    written = [line.split()[2] for line in table.splitlines() if " write " in line]
    assert sorted(written) == [SETPOINT, "lab.T2.cost"]


def test_a_clients_text_stays_text(config):
    first = next(csv.DictReader(io.StringIO(command("audit", config, "--format", "csv").stdout)))
    assert (first["user"], first["new"]) == ("'" + USER.replace("\x1b", "?"), "-1.0")
    table = command("audit", config).stdout
    assert ("DROP TABLE" in table, "\x1b" in table, "no such tag" in table) == (True, False, True)


def test_history_writes_the_tags_asked_for(config, tmp_path):
    done = command("history", config, "--tags", f"{SETPOINT},lab.Q1.on", "--out", tmp_path / "out.csv")
    header, *rows = csv.reader((tmp_path / "out.csv").read_text().splitlines())
    assert (done.stderr, header) == ("", ["time", SETPOINT, "lab.Q1.on"])
    assert [row[1:] for row in rows] == [["50.0", "1"]] * 3


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["history", "--tags", "lab.T1.setpiont"], "did you mean 'lab.T1.setpoint'"),
        (["history", "--until", "2001-01-01"], "no cycle is recorded"),
        (["audit", "--since", "noon"], "'noon' is no time"),
        (["audit", "--since", "1h", "--until", "2h"], "swap them"),
        (["audit", "--state-dir", "nowhere"], "there is no such file"),
    ],
)
def test_bad_input_gives_one_line_and_exit_2(config, words, message):
    done = command(*words, config)
    (line,) = done.stderr.splitlines()
    assert (done.returncode, message in line) == (2, True)


def test_forget_drops_the_chosen_writes_and_keeps_the_trail(tmp_path, cli):
    with started(tmp_path) as bench:
        bench.table.write({SETPOINT: 50, "lab.T1.high": 55, "lab.T2.high": 40}, ANNA)
    (tmp_path / "takeover-1-lab.Q1.on").touch()
    forget = f"forget --state-dir {tmp_path}"
    assert "lab.T2.high      40.0" in cli(forget)[1]
    assert cli(f"{forget} --tags lab.T1,lab.T3")[0] == 2
    assert cli(f"{forget} --tags lab.T1,lab.Q1.on")[1].count("forgot") == 3
    with started(tmp_path) as bench:
        assert bench.restart.values == {"lab.T2.high": 40}
        assert bench.restart.loosened == {"lab": "lab.T1.high was 55 and is 60"}
    assert cli(f"{forget} --all")[1].endswith("lab.T2.high: forgot 40.0\n")
    assert len(trail(tmp_path, "write")) == 3
    assert sum("is forgotten" in entry.detail for entry in trail(tmp_path, "config")) == 4


@pytest.mark.parametrize("line", ["forget --all", f"accept-map {STARTER}"])
def test_a_folder_that_no_gateway_has_used_is_refused_and_not_made(tmp_path, cli, line):
    code, printed = cli(f"{line} --state-dir typo")
    assert (code, "no gateway has run on it" in printed, (tmp_path / "typo").exists()) == (2, True, False)
