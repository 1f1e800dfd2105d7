"""The framing of a shared line, however it is cut into chunks."""

from hypothesis import given
from hypothesis import strategies as st

from gateway.protocols.modbus.rtu import frame
from gateway.servers.modbus.rtu_framer import EchoFilter, Framer
from tests.ptys import rtu
from tests.servers.modbus.wire import request, write_request

WORDS = st.integers(0, 65535)
DATA = st.lists(st.binary(min_size=2, max_size=2), min_size=1, max_size=20).map(b"".join)
REQUESTS = st.builds(request, st.integers(1, 6), WORDS, WORDS) | st.builds(write_request, WORDS, DATA)
REPLIES = DATA.map(lambda data: bytes([3, len(data)]) + data) | st.just(b"\x83\x02")
FOREIGN = st.builds(rtu, st.sampled_from([0, 2, 247]), REQUESTS | REPLIES)
CUTS = st.lists(st.integers(1, 30), min_size=1)


def chunks(data, sizes):
    turn = 0
    while data:
        size = sizes[turn % len(sizes)]
        yield data[:size]
        data, turn = data[size:], turn + 1


def heard(data, sizes, *, pausing=False):
    framer, found = Framer([1]), []
    for chunk in chunks(data, sizes):
        found += [framer.feed(chunk), framer.pause() if pausing else None]
    return [frame for frame in [*found, framer.pause()] if frame]


def test_the_crc_is_that_of_the_standards_example():
    assert frame(2, b"\x07") == bytes.fromhex("02 07 41 12")


@given(st.lists(FOREIGN | st.binary(max_size=300), max_size=5), REQUESTS, CUTS, st.booleans())
def test_our_request_is_found_after_any_traffic_and_nothing_else_is(before, pdu, sizes, pausing):
    assert heard(b"".join(before) + rtu(1, pdu), sizes, pausing=pausing) == [rtu(1, pdu)]


@given(REQUESTS, st.data(), CUTS)
def test_a_request_with_any_byte_changed_is_not_heard(pdu, data, sizes):
    damaged = bytearray(rtu(1, pdu))
    damaged[data.draw(st.integers(0, len(damaged) - 1))] ^= data.draw(st.integers(1, 255))
    assert heard(bytes(damaged), sizes) == []


@given(REQUESTS, CUTS)
def test_a_request_inside_another_slaves_reply_is_not_heard(pdu, sizes):
    assert heard(rtu(2, bytes([3, len(pdu) + 3]) + rtu(1, pdu)), sizes) == []


def test_a_request_that_the_master_has_given_up_on_is_not_carried_out():
    assert heard(rtu(1, request(6, 900, 2)) + rtu(2, request(3, 0, 1)), [100]) == []


@given(REPLIES, REQUESTS, CUTS, st.booleans())
def test_an_echo_is_removed_and_all_else_is_kept(reply, pdu, sizes, echoing):
    echo = EchoFilter(None)
    echo.sent(rtu(1, request(3, 0, 1)), rtu(1, reply))
    incoming = chunks(rtu(1, reply) * echoing + rtu(1, pdu), sizes)
    assert b"".join(echo.strip(chunk, prompt=True) for chunk in incoming) == rtu(1, pdu)


def test_until_the_adapter_is_known_only_a_prompt_copy_of_a_write_is_an_echo():
    write = rtu(1, request(6, 900, 2))
    for echoes, prompt, kept in [
        (None, True, b""),
        (None, False, write),
        (True, False, b""),
        (False, True, write),
    ]:
        echo = EchoFilter(echoes)
        echo.sent(write, write)
        assert echo.strip(write, prompt=prompt) == kept
