import threading
import time
from contextlib import suppress

import pytest
from structlog.testing import capture_logs

from gateway.device import DeviceError, DeviceSettings, Point, PolledDevice, Reading, Report, polled
from tests.support import PATIENCE, lasting_writes, wait_until

__all__ = ["lasting_writes"]

NEVER = 3600  # a poll period after which only a write brings the next poll


class Valve(PolledDevice):
    """Each step can be made to block or to raise."""

    def __init__(self, poll_period=0.005, close_timeout=PATIENCE, max_age=PATIENCE):
        settings = DeviceSettings(type="valve", max_age=max_age)
        super().__init__("valve", settings, poll_period=poll_period, close_timeout=close_timeout)
        self.position = 0
        self.sent = []
        self.steps = []
        self.errors = {}
        self.gates = {}
        self.blocked = threading.Event()
        self.report = None

    @property
    def points(self):
        return {"u": Point(is_input=True)}

    def block(self, step):
        self.blocked.clear()
        self.gates[step] = threading.Event()

    def release(self):
        gates, self.gates = self.gates, {}
        for gate in gates.values():
            gate.set()

    def step(self, name):
        if gate := self.gates.get(name):
            self.blocked.set()
            gate.wait()
        error = self.errors.get(name)
        self.steps.append(name)
        if error:
            raise error

    def connect(self):
        self.step("connect")

    def poll(self):
        self.step("poll")
        return self.report or Report(True, {"u": Reading(self.position)})

    def send(self, values, deadline):
        self.step("send")
        self.sent.append(dict(values))
        self.position = values.get("u", self.position)

    def leave_safe(self, values):
        self.step("leave_safe")
        self.position = values.get("u", self.position)

    def disconnect(self):
        self.step("disconnect")


@pytest.fixture
def make():
    made = []

    def make(**options):
        made.append(Valve(**options))
        return made[-1]

    yield make
    for valve in made:
        valve.release()
        valve.errors = {}
        with suppress(DeviceError):
            valve.close({})
    wait_until(lambda: "device valve" not in [t.name for t in threading.enumerate()], "the thread to end")


def connected(valve):
    valve.open()
    wait_until(lambda: valve.read(0).connected, "a connection")
    return valve


def await_steps(valve, step, count=2):
    goal = valve.steps.count(step) + count
    wait_until(lambda: valve.steps.count(step) >= goal, f"{count} more of {step}")


def hold(valve, step="poll"):
    valve.block(step)
    wait_until(valve.blocked.is_set, f"{step} to block")


def test_open_read_and_write_return_while_the_device_blocks(make):
    valve = make()
    valve.block("connect")
    valve.open()
    valve.write({"u": 1})
    assert valve.read(0) == Report(False, problem="connecting")
    valve.release()
    hold(connected(valve))
    valve.write({"u": 2})
    assert valve.read(0).readings["u"].value == 0  # not what was written: nothing confirms that yet


def test_a_reading_ages_from_the_start_of_its_poll_on_top_of_its_own_age(make):
    valve = make(poll_period=NEVER)
    valve.report = Report(True, {"u": Reading(1, age=10, resolution=0.5)})
    valve.block("poll")
    before_poll = time.monotonic()
    valve.open()
    wait_until(valve.blocked.is_set, "the poll")
    in_poll = time.monotonic()
    valve.release()
    connected(valve)
    before_read = time.monotonic()
    reading = valve.read(1e6).readings["u"]
    assert before_read - in_poll <= reading.age - 10 <= time.monotonic() - before_poll
    assert reading.resolution == 0.5


def test_a_write_is_sent_and_read_back_without_waiting_for_the_period(make):
    valve = connected(make(poll_period=NEVER))
    valve.write({"u": 5})
    wait_until(lambda: valve.read(0).readings["u"].value == 5, "the read-back")
    assert valve.steps == ["connect", "poll", "send", "poll"]


def test_of_writes_that_wait_only_the_newest_of_each_point_is_sent(make):
    valve = connected(make())
    hold(valve)
    valve.write({"u": 1, "v": 1})
    valve.write({"u": 2})
    valve.release()
    assert wait_until(lambda: valve.sent, "the write") == [{"u": 2, "v": 1}]


def test_a_stale_write_is_dropped(make):
    valve = connected(make(max_age=0.05))
    hold(valve)
    valve.write({"u": 1})
    stale_at = time.monotonic() + 0.05
    wait_until(lambda: time.monotonic() > stale_at, "the write to grow stale")
    valve.release()
    await_steps(valve, "poll")
    assert valve.sent == []


def test_no_write_made_before_or_during_an_outage_or_from_a_read_before_it_is_sent(make):
    valve = connected(make())
    hold(valve)
    valve.write({"before": 1})
    valve.errors = dict.fromkeys(["poll", "connect"], DeviceError("unplugged"))
    valve.release()
    await_steps(valve, "connect", 1)
    valve.write({"during": 1})
    valve.errors = {}
    await_steps(valve, "poll")
    valve.write({"after": 1})
    await_steps(valve, "poll")
    connected(valve).write({"u": 1})
    assert wait_until(lambda: valve.sent, "the write") == [{"u": 1}]


def test_an_outage_between_two_reads_is_reported_once(make):
    valve = connected(make())
    valve.errors["poll"] = DeviceError("unplugged")
    await_steps(valve, "disconnect", 1)
    valve.errors = {}
    await_steps(valve, "poll", 3)
    assert valve.read(0) == Report(False, problem="unplugged")
    assert valve.read(0).connected


def test_an_interlock_drops_waiting_writes_and_is_reported_even_if_it_has_cleared(make):
    valve = connected(make())
    hold(valve)
    valve.write({"u": 1})
    valve.report = Report(True, interlock=True, problem="hot")
    valve.release()
    await_steps(valve, "poll", 3)
    valve.report = None
    await_steps(valve, "poll", 3)
    report = valve.read(0)
    assert (report.interlock, report.problem, report.readings["u"].value) == (True, "hot", 0)
    assert not valve.read(0).interlock
    assert valve.sent == []


def test_a_failed_poll_leaves_no_readings_but_still_takes_a_write(make):
    valve = connected(make())
    valve.report = Report(True, problem="garbled")
    wait_until(lambda: valve.read(0) == valve.report, "the readings to go")
    valve.write({"u": 0})
    assert wait_until(lambda: valve.sent, "the write") == [{"u": 0}]
    assert valve.steps.count("connect") == 1


def test_a_poll_that_reports_no_connection_is_an_outage(make):
    valve = connected(make())
    valve.report = Report(False, {"u": Reading(1)}, problem="gone")
    await_steps(valve, "connect", 1)
    assert valve.read(0) == Report(False, problem="gone")


def test_it_retries_for_ever_with_a_capped_back_off(make, monkeypatch):
    delays = []
    monkeypatch.setattr(polled._Mailbox, "wait", lambda _, seconds: delays.append(seconds))
    valve = make()
    valve.errors["connect"] = DeviceError("unplugged")
    valve.open()
    await_steps(valve, "connect", 10)
    assert delays[:8] == [0.1, 0.2, 0.4, 0.8, 1.6, 2, 2, 2]
    assert valve.steps[:4] == ["connect", "disconnect"] * 2


@pytest.mark.parametrize("step", ["connect", "poll"])
def test_a_bug_in_the_plugin_is_reported_logged_once_and_survived(make, step):
    valve = make()
    valve.errors = {step: KeyError("oops"), "disconnect": OSError()}
    with capture_logs() as logs:
        valve.open()
        await_steps(valve, "disconnect")
    assert "KeyError('oops')" in valve.read(0).problem
    assert len(logs) == 1
    valve.errors = {}
    assert connected(valve).read(0).problem == ""


def test_close_sets_the_last_values_and_lets_go(make):
    valve = connected(make(poll_period=NEVER))
    valve.close({"u": 7})
    valve.write({"u": 1})
    assert (valve.position, valve.steps[-2:]) == (7, ["leave_safe", "disconnect"])
    assert valve.read(0) == Report(False, problem="closed")


@pytest.mark.parametrize("opened", [True, False])
def test_close_connects_if_it_must(make, opened):
    valve = make()
    if opened:
        valve.open()
    valve.close({"u": 7})
    assert valve.position == 7


def test_close_reconnects_when_the_connection_turns_out_to_be_dead(make):
    valve = connected(make(poll_period=NEVER))
    valve.errors["leave_safe"] = DeviceError("broken pipe")
    valve.disconnect = valve.errors.clear
    valve.close({"u": 7})
    assert (valve.position, valve.steps[-3:]) == (7, ["leave_safe", "connect", "leave_safe"])


@pytest.mark.parametrize("step", ["connect", "leave_safe"])
def test_close_tries_until_the_device_takes_the_values(make, step):
    valve = make()
    valve.errors[step] = DeviceError("busy")
    valve.disconnect = lambda: valve.steps.count(step) < 4 or valve.errors.clear()
    valve.close({"u": 7})
    assert (valve.position, valve.steps.count(step)) == (7, 5)


@pytest.mark.parametrize("step", ["connect", "leave_safe"])
def test_close_gives_the_cause_once_its_time_is_over(make, step):
    valve = make(close_timeout=3)
    valve.errors[step] = DeviceError("no such port")
    valve.open()
    wait_until(lambda: valve.steps, "the thread to run")
    with pytest.raises(DeviceError, match=r"^valve may not have been left safe: no such port$"):
        valve.close({"u": 7})


@pytest.mark.parametrize("step", ["poll", "send"])
def test_a_frozen_plugin_is_offline_takes_no_write_and_comes_back(make, step, monkeypatch):
    monkeypatch.setattr(polled, "LEAST_FREEZE", 0)
    valve = connected(make(max_age=0.3))
    valve.block(step)
    wait_until(lambda: valve.blocked.is_set() or (valve.read(0) and valve.write({"u": 0})), "the step")
    wait_until(lambda: f"frozen: a {step}" in valve.read(0).problem, "the freeze to show")
    assert (valve.read(0).connected, polled.is_frozen(valve)) == (False, True)
    valve.write({"u": 9})
    valve.release()
    await_steps(connected(valve), "poll")
    assert {"u": 9} not in valve.sent


@pytest.mark.parametrize("withdrawn", [False, True])
def test_a_safe_value_waits_for_a_slow_device_unless_it_is_withdrawn(make, monkeypatch, withdrawn):
    monkeypatch.setattr(polled, "LEAST_FREEZE", 1)
    valve = connected(make(max_age=0.05))
    hold(valve)
    valve.write({"move": 1})
    valve.write_owed({"u": 0})
    wait_until(lambda: "frozen" in valve.read(0).problem, "the freeze to show")
    if withdrawn:
        polled.withdraw(valve, "u")
    valve.release()
    await_steps(valve, "poll")
    assert valve.sent == ([] if withdrawn else [{"u": 0}])


def test_a_library_that_calls_exit_is_an_outage_like_any_other(make):
    valve = connected(make())
    valve.errors["poll"] = SystemExit(3)
    wait_until(lambda: "SystemExit(3)" in valve.read(0).problem, "the outage")
    valve.errors = {}
    assert connected(valve).read(0).problem == ""


def test_close_returns_from_a_device_that_hangs(make):
    valve = connected(make(close_timeout=0.05))
    hold(valve)
    with pytest.raises(DeviceError, match=r"did not answer within 0\.05 s"):
        valve.close({"u": 7})
