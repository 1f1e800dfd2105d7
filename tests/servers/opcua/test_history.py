from datetime import UTC, datetime

import pytest
from asyncua import ua

from gateway.servers.opcua import limits
from gateway.tags import Quality, Sample
from tests.servers.opcua.peer import Peer, node_id
from tests.servers.opcua.plant import make_table, serving

TAG = "lab.T1.value"
ZERO = 1_700_000_000.1234567  # finer than a client can say
NO_BOUND = "BadBoundNotFound"
# Seconds after ZERO, and the value then.
RECORD = [(10, 1.0), (20, 2.0), (30, 3.0), (30, 3.5), (40, None), (50, 5.0)]


class Recorded:
    def has(self, tag):
        return tag in (TAG, "lab.T1.setpoint")

    def read(self, tag, start, end, limit):
        samples = [Sample(value, Quality.GOOD if value else Quality.BAD, ZERO + at) for at, value in RECORD]
        within = [sample for sample in samples if min(start, end) <= sample.time <= max(start, end)]
        return within[:: 1 if start <= end else -1][:limit]


@pytest.fixture(scope="module")
def reader():
    table = make_table()
    table.history = Recorded()
    with serving(table) as url, Peer(url) as peer:
        yield peer


def ask(peer, start, end, count=0, bounds=False, point=None, tags=(TAG,), modified=False, stamps=0):
    times = [
        ua.get_win_epoch() if at is None else datetime.fromtimestamp(ZERO + at, UTC) for at in (start, end)
    ]
    nodes = [ua.HistoryReadValueId(node_id(tag), ContinuationPoint=point) for tag in tags]
    details = ua.ReadRawModifiedDetails(modified, *times, count, bounds)
    asked = ua.HistoryReadParameters(details, stamps, ReleaseContinuationPoints=False, NodesToRead=nodes)
    return peer.run(peer.services.history_read(asked))


def pages(peer, *span, **options):
    found, point = [], None
    while point or not found:
        (result,) = ask(peer, *span, point=point, **options)
        found.append([value.Value.Value or value.StatusCode.name for value in result.HistoryData.DataValues])
        point = result.ContinuationPoint
    return found


@pytest.mark.parametrize(("stamps", "given"), [(0, (True, False)), (1, (False, True)), (2, (True, True))])
def test_history_is_announced_and_has_the_time_stamps_asked_for(reader, stamps, given):
    value = ask(reader, 0, 60, stamps=stamps)[0].HistoryData.DataValues[0]
    assert (value.SourceTimestamp is not None, value.ServerTimestamp is not None) == given
    assert reader.value(ua.ObjectIds.HistoryServerCapabilities_AccessHistoryDataCapability) is True


@pytest.mark.parametrize("count", [0, 1, 2])
@pytest.mark.parametrize(
    ("start", "end", "bounds", "expected"),
    [
        (0, 60, False, [1, 2, 3, 3.5, "Bad", 5]),
        (60, 0, False, [5, "Bad", 3.5, 3, 2, 1]),
        (10, 30, False, [1, 2]),
        (30, 10, False, [3.5, 3, 2]),
        (20, 20, False, [2]),
        (11, 12, False, []),
        (15, 45, True, [1, 2, 3, 3.5, "Bad", 5]),
        (10, 20, True, [1, 2]),
        (5, 15, True, [NO_BOUND, 1, 2]),
        (15, 5, True, [2, 1, NO_BOUND]),
    ],
)
def test_a_span_gives_the_same_values_in_pages_of_any_size(reader, start, end, bounds, expected, count):
    found = pages(reader, start, end, count, bounds)
    assert [value for page in found for value in page] == expected
    assert max(map(len, found)) == min(count or len(expected), len(expected))


def test_one_time_and_a_count_give_the_next_values_or_the_last(reader):
    assert pages(reader, 20, None, 2) == [[2, 3]]
    assert pages(reader, None, 60, 2) == [[5, "Bad"]]


def test_an_answer_is_bounded_and_shared_among_its_nodes(reader, monkeypatch):
    monkeypatch.setattr(limits, "MAX_HISTORY_VALUES", 4)
    assert pages(reader, 0, None, 5) == [[1, 2, 3, 3.5], ["Bad"]]
    assert [len(result.HistoryData.DataValues) for result in ask(reader, 0, 60, tags=[TAG] * 2)] == [2, 2]
    with pytest.raises(ua.uaerrors.BadTooManyOperations):
        ask(reader, 0, 60, tags=[TAG] * (limits.MAX_HISTORY_NODES + 1))


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({"tags": ["lab.mode"]}, "BadHistoryOperationUnsupported"),
        ({"tags": ["lab.nothing"]}, "BadNodeIdUnknown"),
        ({"modified": True}, "BadHistoryOperationUnsupported"),
        ({"point": b"invented"}, "BadContinuationPointInvalid"),
        ({"end": None}, "BadInvalidTimestampArgument"),
        ({"end": 1}, "GoodNoData"),
    ],
)
def test_what_cannot_be_answered_says_why(reader, options, code):
    assert ask(reader, **{"start": 0, "end": 60} | options)[0].StatusCode.name == code


def test_a_tag_says_whether_it_has_a_history(reader, peer):
    def marks(client, tag):
        names = ("Historizing", "AccessLevel", "UserAccessLevel")
        return [client.value(tag, ua.AttributeIds[name]) for name in names]

    assert marks(reader, TAG) == [True, 5, 5]
    assert marks(reader, "lab.T1.setpoint") == [True, 7, 7]
    assert marks(peer, TAG) == [False, 1, 1]
    assert ask(peer, 0, 60)[0].StatusCode.name == "BadHistoryOperationUnsupported"
