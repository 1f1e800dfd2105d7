"""The daemon on the `tclab` device, with the firmware emulator on a pty."""

import signal

import pytest

from gateway.tags import Mode, Reason
from rigs.configs import STARTER, saved
from tests.daemon.process import command, on_board, overriding, running
from tests.plugins.tclab.emulator import Emulator
from tests.support import wait_until

OFF = {"Q1": 0, "Q2": 0}


@pytest.fixture
def board(tmp_path):
    with Emulator(tmp_path / "tty") as board:
        yield board


@pytest.fixture
def overrides(board):
    return [*on_board(board), "controllers.lab.period=0.2"]


@pytest.fixture
def heating(tmp_path, board, overrides):
    with running(tmp_path, *overrides, "controllers.lab.allow_unattended_start=true") as daemon:
        wait_until(lambda: all(board.heaters.values()), "both heaters to come on")
        yield daemon


def test_changing_the_starters_device_type_switches_no_heater_on(tmp_path, board, overrides):
    with running(tmp_path, *overrides) as daemon:
        wait_until(
            lambda: daemon.read("lab.T1.value") == 21 and daemon.read("lab.heartbeat") > 5, "some cycles"
        )
        assert (daemon.read("lab.mode"), board.heaters) == (Mode.MANUAL, OFF)
        wait_until(lambda: "starts in manual" in daemon.err, "the warning")
        daemon.write("lab.mode", "auto")
        wait_until(lambda: board.heaters["Q1"] > 0, "heater 1 to come on")


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGINT, signal.SIGHUP])
def test_a_stop_turns_the_heaters_off(heating, board, how):
    assert heating.stop(how) == 0
    assert board.heaters == OFF


def test_safe_state_turns_off_what_a_killed_daemon_left_on_even_if_the_config_has_a_typo(
    heating, board, overrides
):
    assert command("safe-state", STARTER, *overriding(overrides)).returncode == 1  # the daemon has the port
    heating.stop(signal.SIGKILL)
    assert board.heaters != OFF
    done = command("safe-state", STARTER, *overriding([*overrides, "controllers.lab.perod=1"]))
    assert (board.heaters, done.stdout, done.returncode) == (OFF, "board: safe\n", 2)
    assert command("safe-state", STARTER, *overriding(overrides)).returncode == 0


def test_safe_state_works_from_the_state_directory_when_the_config_is_beyond_reading(
    tmp_path, board, overrides
):
    config, flags = saved(tmp_path, STARTER.read_text()), ["--state-dir", tmp_path / "state"]
    with running(
        tmp_path, *overrides, "controllers.lab.allow_unattended_start=true", config=config, flags=flags
    ):
        wait_until(lambda: board.heaters["Q1"], "heater 1 to come on")
        config.write_text("setpoint = 45,5")
    assert (command("safe-state", config, *flags).returncode, board.heaters) == (0, OFF)


def test_an_unplugged_board_holds_the_controller_until_it_is_back(heating, board):
    board.unplug()
    wait_until(lambda: heating.read("lab.reason") == Reason.DEVICE_OFFLINE, "the controller to hold")
    board.reset()
    board.plug()
    wait_until(lambda: heating.read("lab.state") == Mode.AUTO, "control to go on")


def test_a_hot_board_sheds_the_controller_and_cooling_does_not_restart_it(heating, board):
    board.temperatures["T2"] = 95.0
    wait_until(lambda: heating.read("lab.reason") == Reason.INTERLOCK, "the shed")
    board.temperatures["T2"] = 22.0
    wait_until(lambda: not heating.read("board.interlock"), "the cut-out to clear")
    assert (heating.read("lab.state"), board.heaters) == (Mode.MANUAL, OFF)
