"""Each fault at each request of a move and a stop, for each way of writing, beside another unit."""

import math
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from typing import NamedTuple

import pytest

from tests.plugins.modbus.bridge import OnBridge
from tests.plugins.modbus.plc import HANG_UP, WRITES, OnConverter, Plc
from tests.plugins.modbus.support import make, moved, showing, until, values, word
from tests.safety.devices import TIMEOUT, Fault, Injector
from tests.support import PATIENCE, lasting_writes

__all__ = ["lasting_writes"]

FAULTS = [Fault.REFUSAL, Fault.LOST_REQUEST, Fault.LOST_REPLY, Fault.LATE_REPLY, Fault.CUT_LINK]
SENSOR = {"t": word(7)}


class Move(NamedTuple):
    """`before` and `after` are the point's value and then the first two registers."""

    point: dict
    keys: dict
    before: tuple
    after: tuple
    requests: int  # with those of the poll that follows
    requests_to_stop: int


MOVES = {
    "write-only": Move(word(0, write_only=True), {}, (5, 5, 9), (6, 6, 9), 3, 1),
    "bit": Move({"address": 0, "bit": 1}, {"bit_write": "read-modify-write"}, (0, 5, 9), (1, 7, 9), 4, 3),
    "split": Move(word(0, type="uint32"), {"wide_write": "split"}, (0x50009, 5, 9), (0x60008, 6, 8), 5, 4),
}


def faulty_plc(move, injector):
    plc = Plc({0: move.before[1], 1: move.before[2], 7: 70})

    def answer(pdu):
        fault = injector.on_the_line(pdu[0] in WRITES)
        reply = plc.obey(pdu) if fault in (Fault.LOST_REPLY, Fault.LATE_REPLY) else None
        if fault:
            plc.requests_at_fault = injector.count  # a late request takes effect only now
        refusal = bytes([pdu[0] | 0x80, 6])
        replies = {Fault.REFUSAL: refusal, Fault.LOST_REQUEST: b"", Fault.LOST_REPLY: b""}
        return (replies | {Fault.CUT_LINK: HANG_UP}).get(fault, reply)

    plc.fault, plc.requests_at_fault = answer, math.inf
    return plc


def play(serve, move, fault, number, sequence):
    injector = Injector(fault, number)
    plc = faulty_plc(move, injector)
    with ExitStack() as stack:
        peer = stack.enter_context(closing(serve({1: plc, 2: Plc({7: 71})})))
        points = {"q": move.point | {"input": True}} | SENSOR
        device = make(points, **peer.keys, **move.keys, timeout=TIMEOUT, poll_period=30)
        device._close_timeout = PATIENCE
        neighbour = make(SENSOR, **peer.keys, unit_id=2, poll_period=0.2)
        for opened in (device, neighbour):
            opened.open()
            stack.callback(opened.close, {})
        showing(neighbour, t=71)
        if move.point.get("write_only"):
            moved(device, q=move.before[0])
        showing(device, q=move.before[0], t=70)
        plc.requests.clear()
        injector.arm()
        sequence(device, plc, move, lambda: injector.count > plc.requests_at_fault + 7)
        # An outage, however brief, would be in this report.
        assert (report := neighbour.read(0)).connected, report.problem
        assert values(report) == {"t": 71}
    return injector.hit


def make_the_move(device, plc, move, is_over):
    device._poll_period = 0.05  # only now, so that no poll has shifted the requests' numbers
    device.write({"q": float(move.after[0])})
    problems = []

    def is_settled(report):
        assert values(report).items() <= {("t", 70), ("q", move.before[0]), ("q", move.after[0])}
        problems.append(report.problem)
        return is_over() and report.connected

    report = until(device, is_settled)
    held = (plc.holding[0], plc.holding[1])
    outcomes = {state[1:]: state[0] for state in (move.before, move.after)}
    assert held in outcomes, "the registers hold neither the old value nor the new"
    assert values(report).get("q") == outcomes[held] or (report.notice and "q" not in report.readings)
    assert held == move.after[1:] or any(problems), "a move was lost in silence"
    assert len(plc.writes) == len(set(plc.writes)), "a write went out twice"


def stop(device, plc, move, is_over):
    device.close({"q": float(move.after[0])})
    assert (plc.holding[0], plc.holding[1]) == move.after[1:]


@pytest.mark.parametrize("serve", [OnBridge, OnConverter])
def test_no_fault_gives_a_wrong_value_a_lost_safe_value_or_an_outage_next_door(serve):
    def play_case(name, fault, number, sequence):
        case = f"{sequence.__name__}, {name}, {fault.name} at request {number}"
        try:
            return play(serve, MOVES[name], fault, number, sequence)
        except BaseException as error:
            error.add_note(case)
            raise

    cases = [
        (name, fault, number, sequence)
        for name, move in MOVES.items()
        for sequence, requests in ((make_the_move, move.requests), (stop, move.requests_to_stop))
        for number in range(1, requests + 1)
        for fault in FAULTS
    ]
    with ThreadPoolExecutor(25) as pool:
        assert all(pool.map(play_case, *zip(*cases, strict=True)))
