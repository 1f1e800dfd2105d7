"""The protections that the firmware lacks."""

import pytest

from dmc_gateway_devices.tclab.common import CutOut
from tests.plugins.tclab.support import (
    OFF,
    await_polls,
    await_problem,
    await_report,
    await_values,
    heat,
    values,
)
from tests.support import wait_until


def trips(samples):
    cut_out = CutOut(90)
    return [cut_out.update(sample) or bool(cut_out.problem) for sample in samples]


def test_a_spike_downwards_does_not_clear_the_cut_out():
    samples = [{"T1": value, "T2": 30} for value in (90, 90.1, 89, 73, 89, 85, 85, 85)]
    assert trips(samples) == [False, *[True] * 6, False]


def test_one_sensor_trips_the_cut_out_but_it_takes_both_to_clear_it():
    assert all(trips([{"T2": 91}, *[{"T2": 30}] * 5]))


@pytest.mark.parametrize("sensor", ["T1", "T2"])
def test_the_cut_out_works_without_any_read_and_clears_with_the_heaters_off(plug, start, sensor):
    board = plug()
    device = heat(start(board, max_temperature=70))
    board.temperatures[sensor] = 70.5
    wait_until(lambda: board.heaters == OFF, "the cut-out")
    assert await_problem(device, f"{sensor} went above max_temperature (70 degC)").interlock

    board.commands.clear()
    board.temperatures[sensor] = 65.5
    device.write({"Q1": 50})
    await_polls(board, 5)
    assert await_values(device, **{sensor: 65.5}).interlock

    board.temperatures[sensor] = 65
    await_report(device, lambda report: not report.interlock, "the cut-out to clear")
    await_polls(board)
    assert board.heaters == OFF
    assert not any(command.startswith("Q1 50") for command in board.commands)
    heat(device)


def test_the_cut_out_is_asserted_again_if_a_heater_reads_back_on(plug, start):
    board = plug()
    board.temperatures["T1"] = 95
    device = start(board)
    await_problem(device, "max_temperature")
    board.heaters["Q2"] = 40
    wait_until(lambda: board.heaters == OFF, "the heater to go off again")


def test_the_cut_out_outlasts_an_unplug(plug, start):
    board = plug()
    board.temperatures["T1"] = 95
    device = start(board)
    await_problem(device, "max_temperature")
    board.unplug()
    board.temperatures["T1"] = 88
    board.plug()
    assert await_values(device, T1=88).interlock


@pytest.mark.parametrize("limit", [90, 110])
def test_the_unasked_lines_of_apmonitors_own_cut_out_are_not_taken_for_replies(plug, start, limit):
    board = plug("1.01")
    device = heat(start(board, baud=9600, max_temperature=limit))
    board.temperatures["T1"] = 101
    report = await_values(device, T1=101)
    assert values(report) == {"T1": 101, "T2": 22, **OFF}
    assert report.interlock
    assert ("firmware's own cut-out" in report.problem) == (limit > 101)
    board.temperatures["T1"] = 80
    await_report(device, lambda report: not report.interlock, "the cut-out to clear")
    assert board.heaters == OFF


def test_a_board_that_resets_says_so_until_it_is_set_again(plug, start):
    board = plug()
    device = heat(start(board))
    board.reset()
    report = await_problem(device, "has reset")
    assert (report.takes_writes, values(report)) == (True, {"T1": 21, "T2": 22, **OFF})
    assert await_values(heat(device)).problem == ""
    device.write(OFF)
    assert await_values(device, **OFF).problem == ""


@pytest.mark.parametrize("reply", [-50, 279.7, "nan", "ovf", "2154"])
def test_an_unbelievable_temperature_is_no_reading(plug, start, reply):
    board = plug()
    device = heat(start(board, blind_time=30))
    board.temperatures["T2"] = reply
    report = await_problem(device, "no believable temperature comes from T2")
    assert values(report) == {"T1": 21, "Q1": 60, "Q2": 40}
    assert not report.interlock


def test_the_heaters_are_held_off_while_a_sensor_stays_unreadable(plug, start):
    board = plug()
    device = heat(start(board, blind_time=0.5, timeout=3))
    board.temperatures["T2"] = -50
    report = await_problem(device, "the heaters are off because no believable temperature comes from T2")
    assert (report.interlock, board.heaters) == (True, OFF)
    board.temperatures["T2"] = 22
    await_report(device, lambda report: not report.problem, "the interlock to clear")
    assert board.heaters == OFF


def test_a_board_that_stops_answering_is_told_to_switch_off(plug, start):
    board = plug()
    device = heat(start(board, blind_time=0.5))
    board.silent = True
    wait_until(lambda: board.heaters == OFF, "the heaters to go off")
    await_report(device, lambda report: not report.connected, "the outage")
    board.silent = False
    await_values(device, **OFF)


def test_a_write_of_zero_reaches_a_silent_board_and_no_other_does(plug, start):
    board = plug()
    device = heat(start(board, blind_time=30))
    board.silent = True
    await_problem(device, "late or garbled")
    device.write({"Q1": 0, "Q2": 90})
    wait_until(lambda: board.heaters["Q1"] == 0, "the heater to go off")
    board.silent = False
    assert await_values(device).readings["Q2"].value == 40
