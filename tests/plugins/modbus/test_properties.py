"""Malformed input to the master's own framing and coding: no crash, no hang, no wrong value."""

import itertools
import socket
import struct
from types import SimpleNamespace
from unittest.mock import patch

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dmc_gateway_devices.modbus import pdus, tcp_link
from dmc_gateway_devices.modbus.blocks import ReadLimits, merge
from dmc_gateway_devices.modbus.bus import _find_reply
from dmc_gateway_devices.modbus.coding import Coding
from dmc_gateway_devices.modbus.locations import Span
from dmc_gateway_devices.modbus.tcp_link import TcpLink
from dmc_gateway_devices.scaling import ScaledPointSettings
from gateway.protocols.modbus.registers import RegisterFormat
from tests.plugins.modbus.support import settings, word
from tests.ptys import rtu

READ = b"\x03\x00\x00\x00\x02"
REPLY = b"\x03\x04\x12\x34\x56\x78"


@st.composite
def damaged(draw, sound):
    """`sound` with a stretch replaced, which may be empty or the whole."""
    start = draw(st.integers(0, len(sound)))
    return sound[:start] + draw(st.binary(max_size=4)) + sound[draw(st.integers(start, len(sound))) :]


@given(damaged(REPLY) | st.binary(max_size=8))
def test_a_read_takes_only_a_reply_of_its_own_function_and_length(reply):
    link = SimpleNamespace(ask=lambda request: reply)
    if reply[:2] == REPLY[:2] and len(reply) == 6:
        assert pdus.read(link, "holding", 0, 2) == struct.unpack(">2H", reply[2:])
    else:
        with pytest.raises(pdus.RequestError):
            pdus.read(link, "holding", 0, 2)


@given(damaged(b"\x00\x01\x00\x00\x00\x07\x01" + REPLY))
def test_over_tcp_only_a_whole_frame_of_this_transaction_is_taken(stream):
    tcp_link._bridges.clear()  # so that the transaction ids begin at 1
    link = TcpLink(settings({"a": word(0)}, host="127.0.0.1", port=1))
    link.open()
    ours, theirs = socket.socketpair()
    ours.setblocking(False)
    with ours, theirs, patch.object(link, "_connect", lambda: ours):
        theirs.sendall(stream)
        theirs.shutdown(socket.SHUT_WR)
        try:
            pdu = link.ask(READ)
        except pdus.SilenceError:
            assert not stream.startswith(b"\x00\x01\x00\x00\x00\x07\x01" + REPLY)
        else:
            assert stream.startswith(struct.pack(">HHHB", 1, 0, len(pdu) + 1, 1) + pdu)


@given(st.binary(max_size=20), damaged(rtu(1, REPLY)))
def test_over_rtu_a_damaged_reply_is_the_sound_one_or_none(noise, frame):
    assert _find_reply(noise + frame, rtu(1, READ)) in (b"", rtu(1, REPLY))


@given(st.binary(max_size=20), st.binary(max_size=20))
def test_a_reply_that_comes_in_pieces_is_not_mistaken_for_its_own_data(before, after):
    data = before + rtu(1, REPLY) + after
    whole = rtu(1, bytes([3, len(data)]) + data)
    found = [_find_reply(whole[:n], rtu(1, READ)) for n in range(len(whole) + 1)]
    assert found == [b""] * len(whole) + [whole]


@given(
    st.sampled_from(["int16", "uint16", "int32", "uint32", "int64", "uint64"]),
    st.sampled_from(["ABCD", "CDAB", "BADC", "DCBA"]),
    st.sampled_from([1, 0.1, -0.25, 1000]),
    st.floats() | st.floats(-70000, 70000),
)
def test_a_value_comes_back_within_half_a_count_or_is_not_sent(kind, order, scale, value):
    coding = Coding(RegisterFormat(kind, order), ScaledPointSettings(scale=scale, offset=7).scaling)
    if (words := coding.encode(value)) is None:
        assert not 0 <= (value - 7) / scale <= 32767
    else:
        assert coding.decode(words) == pytest.approx(value, rel=1e-15, abs=abs(scale) / 2 + 1e-9)


@given(
    st.lists(
        st.builds(
            Span, st.sampled_from(["holding", "input"]), st.integers(0, 400), st.sampled_from([1, 2, 4])
        )
    ),
    st.integers(0, 200),
    st.integers(4, 125),
    st.sets(st.integers(0, 400)),
)
def test_merged_reads_hold_every_value_whole_and_keep_to_the_limits(spans, gap, most, barred):
    barred -= {n for span in spans if span.table == "holding" for n in range(span.address, span.end)}
    blocks = merge(spans, ReadLimits(gap, most, 2000, [Span("holding", n, 1) for n in barred]))
    assert [span for block in blocks for span in block.spans] == sorted(set(spans))
    for block in blocks:
        used = sorted({n for span in block.spans for n in range(span.address, span.end)})
        assert (block.whole.address, block.whole.end - 1) == (used[0], used[-1])
        assert block.whole.count <= most
        assert block.whole.table == "input" or barred.isdisjoint(range(used[0], used[-1]))
        assert all(b - a <= gap + 1 for a, b in itertools.pairwise(used))
        assert {span.table for span in block.spans} == {block.whole.table}
