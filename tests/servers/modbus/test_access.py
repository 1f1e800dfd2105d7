"""Who may write, what is kept of a refusal, and the caps."""

from dataclasses import replace
from types import SimpleNamespace

import pytest
from structlog.testing import capture_logs

from gateway.tags import Role
from tests.servers.modbus.wire import fault, floats, request

READ, REPLY = request(3, 802, 1), b"\x03\x02\x00\x01"


def test_read_only_outranks_the_list(start, connect):
    master = connect(start(read_only=True, allow_writes_from=["127.0.0.1"]))
    assert (master.write(3004, floats(50)), master.read(3004, 2)) == (1, floats(45))


@pytest.mark.parametrize(("keys", "verdict"), [({}, None), ({"role": "operator"}, 1)])
def test_an_operator_may_not_tune(table, start, connect, keys, verdict):
    table.tags["lab.Q1.cost"] = replace(table.tags["lab.Q1.cost"], role=Role.ENGINEER)
    master = connect(start(**keys))
    assert (master.write(3004, floats(50)), master.write(1002, floats(1))) == (None, verdict)


@pytest.mark.parametrize(
    ("pdu", "unit", "code"),
    [
        (request(6, 3005, 1), 1, 2),
        (request(5, 1, 0), 1, 2),
        (request(5, 3020, 7), 1, 3),
        (request(22, 900, 0) + b"\x00\x02", 1, 1),
        (request(6, 900, 1), 99, 0x0B),
    ],
)
def test_a_refusal_short_of_the_table_is_audited_each_time_and_logged_once(table, master, pdu, unit, code):
    audited = []
    table.journal = SimpleNamespace(refused=lambda error, value, writer, time: audited.append(writer.address))
    with capture_logs() as logs:
        assert master.ask(pdu, unit) == master.ask(pdu, unit) == fault(pdu, code)
    assert (audited, [line["event"] for line in logs]) == (["127.0.0.1"] * 2, ["write refused"])


def test_a_client_that_leaks_connections_loses_its_own(start, connect):
    port = start(max_connections=3)
    hmi = connect(port, "127.0.0.2")
    hmi.ask(READ)
    leaked = []
    for _ in range(4):
        leaked.append(connect(port))
        leaked[-1].ask(READ)
    assert [client.was_dropped() for client in leaked[:2]] == [True, True]
    assert hmi.ask(READ) == leaked[2].ask(READ) == REPLY


def test_a_connection_that_stays_idle_is_dropped(start, connect):
    master = connect(start(idle_timeout=0.05))
    assert master.was_dropped()
