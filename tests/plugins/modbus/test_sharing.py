"""Units behind one host and port."""

import threading
import time
from itertools import pairwise

import pytest

from dmc_gateway_devices.modbus import turns
from gateway.config.outputs import LooseDocument
from gateway.device import DeviceError
from gateway.runtime.safe_state import SafeState
from tests.plugins.modbus.plc import HANG_UP, Plc
from tests.plugins.modbus.support import (
    BRIEF,
    complaining,
    make,
    moved,
    polls,
    showing,
    staying_online,
    until,
    word,
)
from tests.support import PATIENCE, wait_until

HEATER = {"q": word(0, input=True)}


@pytest.fixture
def stall(cleanup):
    """Make a PLC hold each request until the event that is returned is set."""

    def stall(plc):
        over = threading.Event()
        plc.fault = lambda pdu: over.wait(PATIENCE) and None
        cleanup.callback(over.set)
        return over

    return stall


@pytest.fixture
def impatient(monkeypatch):
    """Devices overtake after a tenth of a second, while their readings and moves last as long as ever."""
    monkeypatch.setattr("dmc_gateway_devices.modbus.settings.MasterSettings.longest_wait", 2 * BRIEF)


def test_units_share_one_connection_that_outlives_any_one_of_them(shared, plc, start):
    shared.plcs[2] = Plc({0: 20})
    one, twin = start(shared, HEATER), start(shared, {"b": word(1)}, timeout=5)
    two = start(shared, HEATER, unit_id=2, timeout=20)
    showing(one, q=10), showing(twin, b=11), showing(two, q=20)
    one.close({"q": 0.0})
    twin.close({})
    moved(two, q=21)
    assert (plc.holding[0], shared.plcs[2].holding[0], shared.connections) == (0, 21, 1)


def test_a_device_may_keep_a_connection_of_its_own(bridge, start):
    for keys in ({}, {}, {"own_connection": True}):
        showing(start(bridge, HEATER, **keys), q=10)
    assert bridge.connections == 2


@pytest.mark.usefixtures("impatient")
def test_a_dead_unit_with_a_long_timeout_holds_up_no_move(bridge, plc, start):
    bridge.room, bridge.plcs[2] = 1, Plc()
    bridge.plcs[2].fault = lambda pdu: b""
    living = start(bridge, HEATER)
    showing(living, q=10)
    dead = start(bridge, HEATER, unit_id=2, timeout=30)
    wait_until(lambda: bridge.plcs[2].requests, "a request to the dead unit")
    living.write({"q": 50.0})
    staying_online(living, lambda: plc.holding[0] == 50)
    assert (bridge.connections, dead.read(0).problem) == (1, "connecting")
    bridge.plcs[2].fault = lambda pdu: None
    bridge.hang_up()  # so that closing it need not wait


@pytest.mark.usefixtures("impatient")
def test_behind_a_converter_a_dead_unit_holds_the_line_no_longer_than_the_others_can_bear(converter, start):
    dead = start(converter, HEATER, unit_id=2, timeout=30)
    wait_until(lambda: converter.heard, "a request to the dead unit")
    showing(start(converter, HEATER, timeout=BRIEF), q=10)
    complaining(dead, "0.2 s, which is all that the others")
    dead.close({})  # while its timeout is still cut short


@pytest.mark.usefixtures("impatient")
@pytest.mark.parametrize("manner", ["served", "queued", "dropped"])
def test_a_slow_unit_is_overtaken_and_still_gets_its_reply(bridge, plc, start, stall, manner):
    bridge.manner, bridge.plcs[2] = manner, Plc({0: 20})
    quick, slow = start(bridge, HEATER), start(bridge, HEATER, unit_id=2, timeout=30)
    showing(quick, q=10), showing(slow, q=20)
    over = stall(bridge.plcs[2])
    polls(plc)
    quick.write({"q": 50.0})
    staying_online(quick, lambda: plc.holding[0] == 50)
    bridge.plcs[2].holding[0] = 21
    over.set()
    staying_online(slow, lambda: slow.read(0).readings["q"].value == 21)


@pytest.mark.usefixtures("impatient")
@pytest.mark.parametrize("manner", ["queued", "dropped", "busy"])
def test_where_there_is_no_way_past_a_slow_unit_the_others_wait_without_an_outage(
    bridge, plc, start, stall, manner
):
    bridge.manner, bridge.room, bridge.plcs[2] = manner, 1, Plc({0: 20})
    quick, slow = start(bridge, HEATER, timeout=2 * BRIEF), start(bridge, HEATER, unit_id=2, timeout=30)
    showing(quick, q=10), showing(slow, q=20)
    over = stall(bridge.plcs[2])
    staying_online(quick, lambda: quick.read(0).readings["q"].age > 7 * BRIEF)
    plc.holding[0] = 11
    over.set()
    assert staying_online(quick, lambda: quick.read(0).readings["q"].value == 11).problem == ""


@pytest.mark.usefixtures("impatient")
def test_a_safe_value_gets_past_a_unit_that_has_blocked_the_connection(bridge, plc, start, stall):
    bridge.plcs[2] = Plc()
    over = stall(bridge.plcs[2])
    start(bridge, HEATER, unit_id=2, timeout=30)
    wait_until(lambda: bridge.plcs[2].requests, "a request to the other unit")
    make(HEATER, **bridge.keys, timeout=1).close({"q": 0.0})
    assert plc.holding[0] == 0
    over.set()


@pytest.mark.usefixtures("impatient")
def test_a_safe_value_gets_past_a_unit_that_answers_only_after_its_timeout(bridge, plc, start):
    bridge.room, bridge.plcs[2] = 1, Plc()
    bridge.plcs[2].fault = lambda pdu: time.sleep(4 * BRIEF)
    slow = start(bridge, HEATER, unit_id=2, timeout=BRIEF)
    device = make(HEATER, **bridge.keys, timeout=BRIEF)
    device._close_timeout = PATIENCE
    wait_until(lambda: bridge.plcs[2].requests, "a request to the slow unit")
    device.close({"q": 0.0})
    assert (plc.holding[0], slow.read(0).connected) == (0, False)


@pytest.mark.usefixtures("impatient")
def test_a_bridge_that_evicts_the_first_connection_is_not_offered_another(bridge, plc, start, stall):
    bridge.room, bridge.evicts, bridge.plcs[2] = 1, True, Plc({0: 20})
    quick, slow = start(bridge, HEATER), start(bridge, HEATER, unit_id=2, timeout=30)
    showing(quick, q=10), showing(slow, q=20)
    over = stall(bridge.plcs[2])
    staying_online(quick, lambda: bridge.connections > 2 and quick.read(0).readings["q"].age > 5 * BRIEF)
    over.set()
    showing(slow, q=20)
    assert bridge.connections <= 4


def test_an_unconfirmed_write_resets_the_connection_and_is_only_its_own_units_outage(shared, plc, start):
    shared.room, shared.plcs[2] = 1, Plc({0: 20})
    shared.plcs[2].fault = lambda pdu: b"" if pdu[0] == 6 else None
    other, failing = start(shared, HEATER), start(shared, HEATER, unit_id=2, timeout=3 * BRIEF)
    showing(other, q=10), showing(failing, q=20)
    failing.write({"q": 99.0})
    staying_online(other, lambda: "did not confirm" in failing.read(0).problem)
    staying_online(other, lambda: failing.read(0).connected)
    assert (shared.connections, getattr(shared, "resets", 1), len(shared.plcs[2].writes)) == (2, 1, 1)


@pytest.mark.usefixtures("impatient")
def test_a_write_is_never_queued_behind_an_unanswered_request(bridge, plc, start, stall):
    bridge.room, bridge.plcs[2] = 1, Plc({0: 20})
    slow = start(bridge, HEATER, unit_id=2, timeout=30, poll_period=30)
    quick = start(bridge, HEATER, timeout=BRIEF, request_pause=2 * BRIEF, max_age=1)
    showing(slow, q=20), showing(quick, q=10)
    over, before = stall(bridge.plcs[2]), len(bridge.plcs[2].requests)

    def let_the_other_in(pdu):
        """Between a read of the quick unit and the write that rests on it."""
        quick.write({"q": 99.0})
        slow.write({"q": 1.0})

    plc.fault = let_the_other_in
    wait_until(lambda: len(bridge.plcs[2].requests) > before, "the slow unit's request")
    plc.fault = lambda pdu: None
    until(quick, lambda report: not report.connected or "q was not set" in report.problem)
    over.set()
    polls(plc, 1)
    assert plc.writes == []


def test_a_hang_up_at_one_units_request_is_no_outage_of_another(shared, plc, start):
    shared.plcs[2] = Plc()
    shared.plcs[2].fault = lambda pdu: HANG_UP
    other = start(shared, HEATER)
    showing(other, q=10)
    start(shared, HEATER, unit_id=2)
    staying_online(other, lambda: shared.connections > 3)


def test_when_the_bridge_itself_goes_no_device_waits_for_max_age(bridge, start):
    bridge.plcs[2] = Plc({0: 10})
    devices = [start(bridge, HEATER, unit_id=unit, timeout=BRIEF, max_age=10 * PATIENCE) for unit in (1, 2)]
    for device in devices:
        showing(device, q=10)
    bridge.plcs.clear()
    for device in devices:
        complaining(device, "does not answer")


def test_a_restart_of_the_bridge_between_polls_is_told_to_every_device(bridge, start):
    devices = [start(bridge, {"q": word(n, input=True)}, poll_period=30) for n in (0, 1)]
    showing(devices[0], q=10), showing(devices[1], q=11)
    bridge.hang_up()
    for device in devices:
        device.write({"q": 99.0})
        complaining(device, "closed the connection")
    assert bridge.plcs[1].writes == []


def test_a_unit_for_which_its_bridge_answers_rests_like_a_silent_one(bridge, plc, start, monkeypatch):
    monkeypatch.setattr(turns, "REST", 1e6)
    bridge.plcs[2] = Plc()
    bridge.plcs[2].fault = lambda pdu: b"\x83\x0b"
    showing(start(bridge, HEATER), q=10)
    complaining(start(bridge, HEATER, unit_id=2), "exception 0B")
    polls(plc, 50)
    assert len(bridge.plcs[2].requests) == 2


def test_safe_state_reaches_every_living_unit_past_a_dead_one(shared, tmp_path, monkeypatch):
    monkeypatch.setattr("gateway.runtime.field.closing.CLOSING_TIME", 0)
    shared.room = 1
    shared.plcs.update({3: Plc({0: 30}), 4: Plc({0: 40})})
    device = {"type": "modbus", "points": {"q": word(0, input=True, safe_value=1)}, "writable": ["q"]}
    dead = make(HEATER, **shared.keys, unit_id=2, timeout=2 * BRIEF)
    dead._close_timeout = 0.5
    dead.open()
    devices = {f"u{unit}": device | shared.keys | {"unit_id": unit} for unit in shared.plcs}
    document = LooseDocument(tmp_path / "config.toml", {"devices": devices})
    outcome = SafeState(document, tmp_path, everything=True).run()
    assert (outcome.failures, [plc.holding[0] for plc in shared.plcs.values()]) == ({}, [1, 1, 1])
    with pytest.raises(DeviceError, match="may not have been left safe"):
        dead.close({"q": 0.0})


PAUSE = 0.02


def arrivals(*plcs):
    """The times at which requests come to these PLCs. A busy machine can only widen the gaps between them."""
    times = []
    for plc in plcs:
        plc.fault = lambda pdu: times.append(time.monotonic())
    return times


def shortest_gap(times):
    return min(later - earlier for earlier, later in pairwise(times))


def test_a_pause_comes_between_all_requests_to_a_unit(peer, plc, start):
    times = arrivals(plc)
    device = start(peer, HEATER | {"c": word(2)}, request_pause=PAUSE)
    moved(device, q=50)
    device.close({"q": 0.0})
    assert shortest_gap(times) >= PAUSE


def test_a_pause_holds_for_its_unit_under_any_name_and_among_units_that_have_one(shared, plc, start):
    shared.plcs[2] = Plc({0: 20})
    showing(start(shared, HEATER, request_pause=PAUSE), q=10)
    showing(start(shared, {"b": word(1)}), b=11)
    showing(start(shared, HEATER, unit_id=2, request_pause=PAUSE), q=20)
    times = arrivals(plc, shared.plcs[2])
    wait_until(lambda: len(times) > 8, "more requests")
    assert shortest_gap(times) >= PAUSE


def test_a_unit_without_a_pause_does_not_wait_for_anothers(shared, plc, start):
    shared.plcs[2] = Plc({0: 20})
    showing(start(shared, {"a": word(0)}, unit_id=2, request_pause=5 * PAUSE), a=20)
    start(shared, HEATER)
    wait_until(lambda: len(plc.requests) > 3 * len(shared.plcs[2].requests), "the unit to pull ahead")


def test_pauses_that_add_up_to_stale_readings_are_named(bridge, start):
    for unit in (1, 2, 3):
        bridge.plcs[unit] = Plc()
        device = start(bridge, {"a": word(0)}, unit_id=unit, request_pause=BRIEF, max_age=4 * BRIEF)
    complaining(device, "a poll takes over half of `max_age`")


def crowd(bridge, start):
    """Six units, each of which could be polled alone in well under half of its `max_age`, but not in turn."""
    points = {f"p{number}": word(2 * number) for number in range(4)}
    for unit in range(1, 7):
        bridge.plcs[unit] = Plc(dict.fromkeys(range(8), unit))
        bridge.plcs[unit].fault = lambda pdu: time.sleep(BRIEF / 2)
    return {unit: start(bridge, points, unit_id=unit, max_age=1) for unit in bridge.plcs}


def test_devices_that_crowd_each_other_move_to_connections_of_their_own(bridge, start):
    devices = crowd(bridge, start)
    wait_until(lambda: bridge.connections >= 4, "some devices to move out")
    for unit, device in devices.items():
        showing(device, p0=unit, p1=unit, p2=unit, p3=unit)
        until(device, lambda report: report.connected and not report.problem)


@pytest.mark.parametrize("evicts", [False, True])
def test_a_crowd_stays_together_on_a_bridge_that_takes_one_connection(bridge, start, evicts):
    bridge.room, bridge.evicts = 1, evicts
    devices = crowd(bridge, start)
    for unit, device in devices.items():
        polls(bridge.plcs[unit], 8)
        showing(device, p0=unit, p1=unit, p2=unit, p3=unit)
    assert bridge.connections <= (5 if evicts else 1)


def test_a_poll_that_a_shared_connection_makes_late_names_the_way_out(bridge, plc, start):
    bridge.room = 1
    showing(start(bridge, {"b": word(1)}, poll_period=30), b=11)
    plc.fault = lambda pdu: time.sleep(BRIEF)
    device = start(bridge, {"a": word(0)}, max_age=BRIEF)
    assert "own_connection = true" in complaining(device, "readings get older than `max_age`").problem


def test_a_device_that_waits_for_its_turn_is_not_called_frozen(converter, start, stall):
    converter.plcs[2] = Plc({0: 20})
    device = start(converter, HEATER)
    showing(device, q=10), showing(start(converter, HEATER, unit_id=2), q=20)
    over = stall(converter.plcs[2])
    device._mailbox._freeze_time = BRIEF
    problem = until(device, lambda report: "on a line that it shares" in report.problem).problem
    over.set()
    assert "own_connection" not in problem
