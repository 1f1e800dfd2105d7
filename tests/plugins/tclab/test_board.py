"""Connecting, writing and closing, on every firmware."""

import math
from dataclasses import replace

import pytest
from pydantic import ValidationError

from dmc_gateway_devices.tclab import link
from dmc_gateway_devices.tclab.board import TCLab
from dmc_gateway_devices.tclab.sim import TCLabSim
from gateway.device import DeviceError
from tests.plugins.tclab.emulator import VERSIONS
from tests.plugins.tclab.support import OFF, await_polls, await_problem, await_values, heat, values
from tests.support import wait_until


@pytest.fixture
def no_boot_time(monkeypatch):
    monkeypatch.setattr(link, "BOOT_TIME", 0)


def test_a_simulated_config_needs_only_another_type():
    table = {"type": "tclab", "seed": 3, "p1": 100, "p2": 50, "max_temperature": 70}
    real, simulated = (cls("board", cls.settings_class.model_validate(table)) for cls in (TCLab, TCLabSim))
    assert list(real.points.items()) == list(simulated.points.items())
    assert not real.simulated


@pytest.mark.parametrize("table", [{"port": ""}, {"baud": 0}, {"timeout": 0}, {"poll_period": 60}])
def test_settings_out_of_range_are_refused(table):
    with pytest.raises(ValidationError, match=next(iter(table))):
        TCLab.settings_class.model_validate({"type": "tclab", **table})


@pytest.mark.parametrize(
    ("firmware", "held", "resolution"),
    [
        ("2.0.1", 33.678, 0.001),
        ("1.4.3", 33.68, 0.01),
        ("1.3.0", 34, 1),
        ("1.2.3", 34, 1),
        ("1.2.1", 34, 1),
        ("1.01", 33.68, 0.01),
    ],
)
def test_each_firmware_is_read_written_and_left_off(plug, start, capsys, firmware, held, resolution):
    board = plug(firmware)
    device = start(board)
    await_values(device, T1=21, T2=22, Q1=0, Q2=0)
    device.write({"Q1": 33.6781, "Q2": 100})
    report = await_values(device, Q1=held, Q2=100)
    await_polls(board)
    assert report.readings["Q1"].resolution == resolution
    assert board.heaters == {"Q1": held, "Q2": 100}
    device.close({"Q1": 50})
    assert board.heaters == OFF
    assert all(word.startswith("?") for word in board.unknown)  # only the noise of a wrong speed
    assert capsys.readouterr() == ("", "")


def test_a_board_that_answers_at_once_is_asked_once_and_then_switched_off(plug, start):
    board = plug()
    await_values(start(board, timeout=3))
    assert board.commands[:3] == ["VER", "Q1 0", "Q2 0"]


def test_what_a_leonardo_kept_from_its_last_host_is_overwritten(plug, start):
    board = plug()
    board.heaters.update(Q1=80, Q2=80)
    board.limits.update(P1=255, P2=255)
    await_values(start(board, p1=120, p2=60))
    assert (board.heaters, board.limits) == (OFF, {"P1": 120, "P2": 60})


def test_a_board_that_resets_unnoticed_gets_its_limits_again_before_it_heats(plug, start):
    board = plug()
    device = start(board, p1=50)
    await_values(device)
    board.reset()
    heat(device)
    assert board.limits["P1"] == 50


def test_a_write_is_limited_and_nan_is_dropped(plug, start):
    board = plug()
    device = heat(start(board))
    device.write({"Q1": math.nan, "Q2": 150, "T1": 5})
    await_values(device, Q1=60, Q2=100)
    assert board.heaters == {"Q1": 60, "Q2": 100}


def test_several_boards_run_at_once(plug, start):
    boards = plug(), plug("1.4.3")
    boards[1].temperatures["T1"] = 30
    first, second = map(start, boards)
    heat(first)
    assert values(await_values(second)) == {"T1": 30, "T2": 22, **OFF}


def test_after_an_unplug_it_comes_back_with_the_heaters_off_and_no_old_write(plug, start):
    board = plug()
    device = heat(start(board))
    board.unplug()
    device.write({"Q1": 70})
    report = await_problem(device, f"there is no serial port {board.port}")
    assert (report.connected, report.readings) == (False, {})
    device.write({"Q1": 80})
    board.commands.clear()
    board.plug()
    await_values(device)
    await_polls(board)
    assert {float(command[3:]) for command in board.commands if command.startswith("Q")} == {0}
    assert board.heaters == OFF


@pytest.mark.usefixtures("no_boot_time")
def test_something_that_is_no_tclab_hears_nothing_but_ver(plug, start):
    other = plug()
    other.version = replace(other.version, greeting="Grbl 1.1h")
    device = start(other, baud=115200)
    await_problem(device, f"no TCLab answers VER on {other.port} at 115200 baud")
    with pytest.raises(DeviceError, match="no TCLab answers"):
        device.close({})
    assert set(other.commands) == {"VER"}


@pytest.mark.usefixtures("no_boot_time")
def test_a_given_baud_is_the_only_one_tried(plug, start):
    board = plug("1.2.1")
    await_problem(start(board, baud=115200), "check `port` and `baud`")
    assert board.commands == []


def test_firmware_that_counts_in_pwm_is_refused(plug, start):
    board = plug()
    board.version = replace(VERSIONS["1.2.3"], greeting="TCLab Firmware Version 1.0.1")
    await_problem(start(board, baud=115200), "firmware 1.0.1 does not take heater values in percent")
    assert set(board.commands) == {"VER"}


def test_limits_that_the_firmware_cannot_set_are_refused_with_the_heaters_off(plug, start):
    board = plug("1.01")
    board.heaters["Q1"] = 50
    assert not await_problem(start(board, baud=9600, p1=100), "cannot set `p1` and `p2`").connected
    assert board.heaters == OFF


def test_open_then_close_waits_for_an_uno_to_boot_at_the_old_speed(plug, start):
    board = plug("1.2.1", boot_time=1.6)
    start(board, timeout=1.0).close({})
    assert board.commands.index("VER") < board.commands.index("Q1 0")
    assert board.opens == 1


def test_open_then_close_switches_off_a_board_whose_host_died(plug, start):
    board = plug()
    board.heaters.update(Q1=80, Q2=80)
    start(board).close({})
    assert board.heaters == OFF


def test_close_fails_with_the_cause_if_the_board_is_unplugged(plug, start):
    board = plug()
    device = heat(start(board))
    board.unplug()
    with pytest.raises(DeviceError, match="board may not have been left safe: there is no serial port"):
        device.close({})


@pytest.mark.usefixtures("no_boot_time")
def test_close_tells_a_silent_board_to_switch_off_but_fails_without_its_word(plug, start):
    board = plug()
    device = heat(start(board, baud=115200))
    board.silent = True
    with pytest.raises(DeviceError, match="may not have been left safe"):
        device.close({})
    wait_until(lambda: board.heaters == OFF, "the heaters to go off")
