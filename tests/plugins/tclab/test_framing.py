"""One reply is never taken for another."""

import math
import random
from collections import deque
from contextlib import suppress

import pytest

from dmc_gateway_devices.tclab.firmware import Firmware
from dmc_gateway_devices.tclab.link import BoardLink, FrameError
from gateway.device import DeviceError
from tests.plugins.tclab.emulator import VERSIONS, Sketch
from tests.plugins.tclab.support import OFF, await_polls, await_problem, await_values, heat, values
from tests.support import wait_until

TRUTH = {"T1": 21, "T2": 35, "Q1": 60, "Q2": 40}
GREETING = VERSIONS["2.0.1"].greeting


class Wire:
    """A serial port to a sketch, on a clock of its own. `spoil` gives a reply's delay and lines."""

    port = "wire"

    def __init__(self, firmware="2.0.1"):
        self.sketch = Sketch(firmware)
        self.sketch.temperatures.update(T1=TRUTH["T1"], T2=TRUTH["T2"])
        self.spoil = lambda command, lines: (0, lines)
        self.now = self.busy_until = 0.0
        self.queue = deque()
        self.in_waiting = 0

    def write(self, data):
        for command in filter(None, data.decode().split("\n")):
            delay, lines = self.spoil(command, self.sketch.answer(command, self.sketch.temperatures))
            self.busy_until = max(self.busy_until, self.now) + delay
            self.queue.extend((self.busy_until, f"{line}\r\n".encode("latin-1")) for line in lines)

    def read(self, size):
        if self.queue and self.queue[0][0] <= self.now:
            return self.queue.popleft()[1]
        self.now += 0.02
        return b""

    def connect(self):
        link = BoardLink(self, timeout=1, clock=lambda: self.now)
        firmware = Firmware(link, link.greet([115200]), (200, 100))
        firmware.prepare()
        firmware.set_heaters({"Q1": 60, "Q2": 40}, math.inf)
        return firmware

    def spoil_once(self, word, delay, instead):
        faults = [(delay, instead)]

        def spoil(command, lines):
            delay, instead = faults.pop() if faults and command == word else (0, None)
            return delay, lines if instead is None else instead

        self.spoil = spoil


def poll(firmware):
    try:
        return firmware.temperatures() | firmware.heaters
    except FrameError:
        return {}


@pytest.mark.parametrize(
    ("word", "delay", "instead"),
    [
        ("T1", 1.5, None),
        ("R2", 1.5, None),
        ("VER", 1.5, None),
        ("T1", 0, []),
        ("VER", 0, []),
        ("VER", 0, ["TCLab Firm\xffare"]),
        ("VER", 0, [GREETING, GREETING]),
        ("VER", 0, [GREETING, "77.000"]),
        ("T2", 0, ["35.000", "35.000"]),
        ("T1", 0, ["2\xff.000"]),
        ("T1", 0, ["2_1.000"]),
        ("T1", 0, ["2.1e1"]),
        ("T1", 0, ["1.000"]),
        ("T1", 0, ["21.00"]),
        ("T1", 0, ["81.000"]),
        ("T1", 0, ["9" * 5000]),
        ("R1", 0, ["6.000"]),
        ("R1", 0, ["ovf"]),
    ],
)
def test_one_bad_reply_costs_one_poll_and_gives_no_wrong_value(word, delay, instead):
    wire = Wire()
    firmware = wire.connect()
    wire.spoil_once(word, delay, instead)
    polls = [poll(firmware) for _ in range(5)]
    assert all(result.items() <= TRUTH.items() for result in polls)
    assert polls.count(TRUTH) == 4
    assert wire.sketch.heaters == {"Q1": 60, "Q2": 40}


def test_a_board_that_never_stops_greeting_does_not_hang_the_poll():
    wire = Wire()
    firmware = wire.connect()
    wire.queue.extend((wire.now + step / 100, f"{GREETING}\r\n".encode()) for step in range(10_000))
    assert [poll(firmware), poll(firmware)] == [{}, {}]
    assert wire.queue


def test_a_write_that_grows_stale_while_the_line_clears_is_not_sent():
    wire = Wire()
    firmware = wire.connect()
    firmware.set_heaters({"Q1": 90}, deadline=-math.inf)
    assert poll(firmware) == TRUTH


def test_a_write_after_the_firmwares_own_cut_out_is_never_read_back_as_off():
    wire = Wire("1.01")
    firmware = wire.connect()
    wire.sketch.temperatures["T1"] = 101
    firmware.set_heaters({"Q1": 30}, math.inf)
    wire.sketch.temperatures["T1"] = 85
    firmware.set_heaters({"Q1": 50}, math.inf)
    assert (firmware.has_cut_out(), firmware.has_cut_out()) == (True, False)
    assert poll(firmware) == {"T1": 85, "T2": 35}


def chaos(rng):
    def spoil(command, lines):
        if not lines or rng.random() > 0.04:
            return 0, lines
        line, at = lines[0], rng.randrange(len(lines[0]))
        choices = [
            (rng.uniform(0.5, 4), lines),
            (rng.uniform(0.9, 1.1), lines),
            (0, []),
            (0, lines * 2),
            (0, [line[:at] + rng.choice("\x00\xff#e ") + line[at + 1 :]]),
            (0, [line[:at], line[at:]]),
            (0, [*lines, rng.choice(["Start", "", "77.000", "77.00"])]),
        ]
        return rng.choice(choices)

    return spoil


@pytest.mark.parametrize("version", VERSIONS)
def test_under_random_faults_no_reading_carries_a_wrong_value(version):
    complete = 0
    for seed in range(20):
        rng, wire = random.Random(seed), Wire(version)
        firmware = wire.connect()
        wire.spoil = chaos(rng)
        for _ in range(100):
            if rng.random() < 0.3:
                with suppress(DeviceError):
                    firmware.set_heaters({"Q1": rng.randint(50, 70), "Q2": rng.randint(0, 10)}, math.inf)
            result = poll(firmware)
            assert result.items() <= (wire.sketch.temperatures | wire.sketch.heaters).items(), seed
            complete += len(result) == 4
    assert complete > 1000


@pytest.mark.parametrize("firmware", ["2.0.1", "1.01"])
def test_bad_replies_cost_neither_the_connection_nor_the_heat(plug, start, firmware):
    board = plug(firmware)
    board.temperatures["T2"] = TRUTH["T2"]
    device = heat(start(board, baud=board.version.baud, blind_time=30))
    opens, seen = board.opens, []
    board.delay("T1", 0.3)
    board.garble("T2", "3#.00")
    board.delay("VER", 0.3)
    board.garble("T1")
    wait_until(lambda: seen.append(device.read(0)) or not board.faults_pending, "the faults")
    await_polls(board)
    await_values(device, **TRUTH)
    assert all(report.connected and values(report).items() <= TRUTH.items() for report in seen)
    assert (board.opens, board.heaters) == (opens, {"Q1": 60, "Q2": 40})


@pytest.mark.parametrize("echo", [[], ["7.00"], ["7#.00"]])
def test_a_write_whose_echo_is_lost_or_wrong_is_repeated(plug, start, echo):
    board = plug("1.01")
    device = heat(start(board, baud=9600))
    board.garble("Q1", *echo)
    device.write({"Q1": 70})
    await_values(device, Q1=70, Q2=40)
    assert board.commands.count("Q1 70.00") >= 2


def test_a_board_that_keeps_taking_another_value_is_switched_off(plug, start):
    board = plug()
    device = heat(start(board))
    board.tamper = lambda command, lines: ["100.000"] if command == "Q1 10.000" else lines
    device.write({"Q1": 10})
    await_problem(device, "echoes other heater values")
    wait_until(lambda: board.heaters == OFF, "the heaters to go off")


def test_without_a_read_back_a_write_that_is_never_echoed_ends_with_the_heaters_off(plug, start):
    board = plug("1.01")
    device = heat(start(board, baud=9600))
    board.tamper = lambda command, lines: [] if command == "Q1 70.00" else lines
    device.write({"Q1": 70})
    await_values(device, **OFF)
    assert board.heaters == OFF
