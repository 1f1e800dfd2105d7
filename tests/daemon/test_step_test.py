"""Step tests in processes of their own: the command on the emulated board, and mode 3 under the daemon."""

import signal
import subprocess
from contextlib import contextmanager

import numpy as np
import pytest

from rigs.configs import STARTER, saved
from tests.daemon.process import COMMAND, command, on_board, overriding, running, unhurried
from tests.plugins.tclab.emulator import Emulator
from tests.support import wait_until

OFF = {"Q1": 0, "Q2": 0}


@pytest.fixture
def board(tmp_path):
    with Emulator(tmp_path / "tty") as board:
        yield board


@contextmanager
def on_the_board(folder, board, answer, *flags):
    text = STARTER.read_text().partition("[controllers.lab.model]")[0]
    saved(folder, text.replace("period = 5", "period = 0.1\nsettling_time = 1"))
    keys = [*on_board(board), "opcua.enabled=false", "modbus.port=0"]
    words = [COMMAND, "step-test", "--out", "a.csv", *flags, *overriding(keys)]
    with (
        saved(folder, answer, "typed").open() as typed,
        subprocess.Popen(
            words, cwd=folder, text=True, stdin=typed, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
        ) as child,
    ):
        try:
            yield child
        finally:
            child.kill()


def test_a_real_board_is_not_touched_without_a_yes(tmp_path, board):
    with on_the_board(tmp_path, board, "") as child:
        said = child.communicate(timeout=100)[0]
    assert (child.returncode, board.commands, (tmp_path / "a.csv").exists()) == (2, [], False)
    assert "Q1: steps of 20 %" in said
    assert "--yes" in said


def test_a_confirmed_test_runs_to_its_end_and_leaves_the_heaters_off(tmp_path, board):
    with on_the_board(tmp_path, board, "y\n", "--duration", "2") as child:
        said = child.communicate(timeout=100)[0]
    assert (child.returncode, board.heaters) == (0, OFF), said
    rows = np.genfromtxt(tmp_path / "a.csv", delimiter=",", names=True)
    assert 0 < rows["Q1"].max() <= 20
    assert set(rows["T1"]) == {21}


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_an_interruption_keeps_the_rows_and_leaves_the_heaters_off(tmp_path, board, how):
    with on_the_board(tmp_path, board, "", "--yes", "--duration", "400") as child:
        wait_until(lambda: any(board.heaters.values()), "a heater to come on")
        child.send_signal(how)
        said = child.communicate(timeout=100)[0]
    assert (child.returncode, board.heaters) == (1, OFF), said
    rows = np.genfromtxt(tmp_path / "a.csv", delimiter=",", names=True)
    assert (rows["Q1"] + rows["Q2"]).max() > 0
    assert "dmc-gateway identify a.csv" in said


def test_the_daemon_shows_and_records_a_test_that_a_client_starts(tmp_path):
    with running(tmp_path, "controllers.lab.period=0.2", *unhurried("lab")) as daemon:
        daemon.write("lab.mode", "test")
        path = wait_until(lambda: next((tmp_path / "state").glob("*.csv"), None), "the record")
        wait_until(lambda: str(path) in daemon.err and path.read_text().count("\n") > 2, "its name and rows")
        assert "test: resting" in command("watch", "--once", "--url", daemon.url).stdout
