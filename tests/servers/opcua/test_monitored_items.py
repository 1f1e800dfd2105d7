"""The services of monitored items against Part 4, 5.13."""

import math
import struct

import pytest
from asyncua import ua

from gateway.servers.opcua import limits
from gateway.tags import Quality, Role
from tests.servers.opcua.clocked import OVERFLOW, T1, Mode, Stamps, item, rig
from tests.servers.opcua.plant import publish

__all__ = ["rig"]

Attribute, Ids, Trigger = ua.AttributeIds, ua.ObjectIds, ua.DataChangeTrigger


def deadband(width, kind=ua.DeadbandType.Absolute):
    return ua.DataChangeFilter(Trigger.StatusValue, kind, width)


def percent(width):
    return deadband(width, ua.DeadbandType.Percent)


def flagged(reply):
    changes = sorted(reply.changes, key=lambda change: change.ClientHandle)
    return [(change.Value.Value.Value, change.Value.StatusCode.value) for change in changes]


@pytest.mark.parametrize("wish", [None, deadband(0.5)], ids=["plain", "filtered"])
@pytest.mark.parametrize(
    ("queue", "discard_oldest", "expected"),
    [
        (5, True, [(21.5, 0), (1, 0), (2, 0), (3, 0), (4, 0)]),
        (3, True, [(2, OVERFLOW), (3, 0), (4, 0)]),
        (3, False, [(21.5, 0), (1, 0), (4, OVERFLOW)]),
        (1, True, [(4, 0)]),
        (1, False, [(4, 0)]),
    ],
)
def test_a_full_queue_discards_as_asked_and_marks_the_gap(rig, wish, queue, discard_oldest, expected):
    rig.monitor(rig.subscribe(), wish=wish, queue=queue, discard_oldest=discard_oldest)
    rig.scan(1.0, 2.0, 3.0, 4.0)
    assert flagged(rig.next_message()) == expected
    rig.scan(5.0)
    assert flagged(rig.next_message()) == [(5, 0)]


def test_the_overflow_bit_keeps_the_quality_and_does_not_reach_other_items(rig):
    subscription = rig.subscribe()
    rig.monitor(subscription, queue=2)
    rig.monitor(subscription, queue=3, handle=2)
    rig.scan(1.0, 2.0, quality=Quality.UNCERTAIN)
    doubt = ua.StatusCodes.Uncertain
    assert flagged(rig.next_message()) == [
        (1, doubt | OVERFLOW),
        (2, doubt),
        (21.5, 0),
        (1, doubt),
        (2, doubt),
    ]


@pytest.mark.parametrize(
    ("discard_oldest", "expected"), [(True, [(2, OVERFLOW), (3, 0)]), (False, [(21.5, 0), (3, OVERFLOW)])]
)
def test_a_queue_that_is_made_shorter_discards_likewise(rig, discard_oldest, expected):
    created = rig.monitor(subscription := rig.subscribe())
    rig.scan(1.0, 2.0, 3.0)
    rig.modify(subscription, created, queue=2, discard_oldest=discard_oldest)
    assert flagged(rig.next_message()) == expected


@pytest.mark.parametrize(
    ("stamps", "source", "server"),
    [
        (Stamps.Source, True, False),
        (Stamps.Server, False, True),
        (Stamps.Both, True, True),
        (Stamps.Neither, False, False),
    ],
)
@pytest.mark.parametrize(
    "what",
    [
        {},
        {"name": "lab.Q1.plan", "index_range": "1"},
        {"name": Ids.Server_ServerStatus_State},
        {"attribute": Attribute.DisplayName},
    ],
)
def test_only_the_time_stamps_asked_for_are_given(rig, stamps, source, server, what):
    subscription = rig.subscribe()
    rig.monitor(subscription, stamps=stamps, **what)
    rig.modify(subscription, rig.monitor(subscription, **what), stamps=stamps)
    values = [change.Value for change in rig.next_message().changes]
    values += rig.ask("Read", 0, stamps, [item(**what).ItemToMonitor]).response.Results
    expected = (source and "attribute" not in what, server, True)
    assert [
        (value.SourceTimestamp is not None, value.ServerTimestamp is not None, value.Value.Value is not None)
        for value in values
    ] == [expected] * 3


@pytest.mark.parametrize(
    ("asked", "revised"), [(0, 0), (250, 250), (-1, 1000), (math.nan, 1000), (math.inf, 3_600_000)]
)
def test_the_sampling_interval_is_revised_to_what_is_kept(rig, asked, revised):
    assert rig.monitor(rig.subscribe(), sampling=asked).RevisedSamplingInterval == revised


def test_an_item_is_sampled_no_more_often_than_its_interval(rig):
    rig.monitor(rig.subscribe(interval=2000), sampling=500)
    for tenth in range(1, 13):
        rig.scan(float(tenth))
        rig.clock.advance(0.1)
    assert [value for _, value in rig.next_message().values] == [21.5, 5, 10, 12]


def test_a_change_that_is_undone_between_two_samples_is_not_reported(rig):
    rig.monitor(rig.subscribe(), sampling=500)
    rig.scan(30.0, 21.5)
    assert rig.next_message().values == [(1, 21.5)]


def test_an_item_that_joins_between_a_change_and_its_undoing_ends_on_the_present_value(rig):
    rig.monitor(subscription := rig.subscribe(), handle=1)
    publish(rig.table, {T1: 30.0})
    rig.monitor(subscription, handle=2)
    rig.scan(21.5)
    assert [value for handle, value in rig.next_message().values if handle == 2] == [30, 21.5]


def test_the_trigger_on_time_stamps_reports_a_value_that_is_only_fresh(rig):
    rig.monitor(rig.subscribe(), wish=ua.DataChangeFilter(Trigger.StatusValueTimestamp))
    rig.table.publish({T1: rig.table.read(T1)._replace(time=2e9)})
    rig.feeds.report([T1])
    assert rig.next_message().values == [(1, 21.5)] * 2


def test_a_filter_can_be_added_and_dropped(rig):
    created = rig.monitor(subscription := rig.subscribe())
    rig.modify(subscription, created, wish=deadband(5))
    rig.scan(22.0, 23.0)
    assert rig.next_message().values == [(1, 21.5)]
    rig.modify(subscription, created, handle=2)
    rig.scan(23.0, 24.0)
    assert rig.next_message().values == [(2, 23), (2, 24)]


def test_a_sampling_item_queues_and_reports_the_queue_when_it_is_switched(rig):
    created = rig.monitor(subscription := rig.subscribe(), mode=Mode.Sampling)
    rig.scan(1.0)
    assert rig.next_message().values == []
    rig.set_mode(subscription, created, Mode.Reporting)
    assert rig.next_message().values == [(1, 21.5), (1, 1)]


def test_a_disabled_item_drops_its_queue_and_begins_anew(rig):
    created = rig.monitor(subscription := rig.subscribe())
    rig.scan(1.0)
    rig.set_mode(subscription, created, Mode.Disabled)
    rig.scan(2.0, 1.0)
    rig.set_mode(subscription, created, Mode.Reporting)
    assert rig.next_message().values == [(1, 1)]


def test_deleting_an_item_leaves_the_others_served(rig):
    subscription = rig.subscribe()
    first = rig.monitor(subscription, handle=1).MonitoredItemId
    rig.monitor(subscription, handle=2)
    deleted = rig.ask("DeleteMonitoredItems", subscription, [first, first]).response.Results
    assert [code.name for code in deleted] == ["Good", "BadMonitoredItemIdInvalid"]
    rig.scan(30.0)
    assert rig.next_message().values == [(2, 21.5), (2, 30)]


def test_a_new_role_reaches_an_item_on_the_users_access_level(rig):
    created = rig.monitor(rig.subscribe(), "lab.T1.setpoint", attribute=Attribute.UserAccessLevel)
    rig.session.role = Role.ENGINEER
    rig.session.monitors[0].poll({})
    assert (created.RevisedSamplingInterval, rig.next_message().values) == (1000, [(1, 1), (1, 3)])


def test_a_deleted_item_is_polled_no_more(rig):
    created = rig.monitor(subscription := rig.subscribe(), Ids.Server_ServerStatus)
    rig.ask("DeleteMonitoredItems", subscription, [created.MonitoredItemId])
    rig.session.monitors[0].poll(seen := {})
    assert seen == {}


def test_a_pause_in_the_changes_is_not_made_up_by_sampling_faster(rig):
    rig.monitor(rig.subscribe(interval=10_000), sampling=500)
    rig.clock.advance(5)
    for value in (1.0, 2.0, 3.0):
        rig.scan(value)
        rig.clock.advance(0.1)
    assert [value for _, value in rig.next_message().values] == [21.5, 1, 3]


def test_a_value_too_large_for_the_client_is_bad_and_does_not_hold_up_the_others(rig):
    rig.scan((0.0,) * 500, name="lab.Q1.plan")
    rig.monitor(subscription := rig.subscribe(), "lab.Q1.plan")
    rig.monitor(subscription)
    replies = [rig.next_message(room=1000) for _ in range(2)]
    assert [flagged(reply) for reply in replies] == [
        [(None, ua.StatusCodes.BadEncodingLimitsExceeded)],
        [(21.5, 0)],
    ]


def test_items_whose_ids_could_not_be_sent_are_not_created(rig):
    subscription, outcomes = rig.subscribe(), []
    for room in range(2300, 2400, 4):
        reply = rig.ask("CreateMonitoredItems", subscription, Stamps.Both, [item()] * 100, room=room)
        outcomes.append(reply.status)
    assert set(outcomes) == {"Good", "BadResponseTooLarge"}
    assert rig.session.item_count == 100 * outcomes.count("Good")


AVERAGE = ua.AggregateFilter(AggregateType=ua.NodeId(Ids.AggregateFunction_Average), ProcessingInterval=1000)
UNKNOWN_TRIGGER = ua.ExtensionObject(
    ua.NodeId(Ids.DataChangeFilter_Encoding_DefaultBinary), struct.pack("<iId", 7, 0, 0.0)
)
REFUSED_FILTERS = [
    ({"wish": percent(100.5)}, "BadDeadbandFilterInvalid"),
    ({"wish": percent(-1)}, "BadDeadbandFilterInvalid"),
    ({"wish": deadband(-1)}, "BadDeadbandFilterInvalid"),
    ({"wish": deadband(math.nan)}, "BadDeadbandFilterInvalid"),
    ({"wish": deadband(1, kind=3)}, "BadDeadbandFilterInvalid"),
    ({"wish": percent(1), "name": "lab.Q1.cost"}, "BadDeadbandFilterInvalid"),
    ({"wish": deadband(1), "name": "lab.Q1.on"}, "BadFilterNotAllowed"),
    ({"wish": deadband(1), "name": "lab.reason_text"}, "BadFilterNotAllowed"),
    ({"wish": deadband(1), "name": ua.NodeId("lab.mode/ValueAsText", 1)}, "BadFilterNotAllowed"),
    ({"wish": deadband(1), "name": Ids.Server_ServerStatus_CurrentTime}, "BadFilterNotAllowed"),
    ({"wish": ua.DataChangeFilter(), "attribute": Attribute.DisplayName}, "BadFilterNotAllowed"),
    ({"wish": ua.EventFilter()}, "BadFilterNotAllowed"),
    ({"wish": AVERAGE}, "BadMonitoredItemFilterUnsupported"),
    ({"wish": ua.ExtensionObject(ua.NodeId(5, 9), b"abc")}, "BadMonitoredItemFilterUnsupported"),
    ({"wish": UNKNOWN_TRIGGER}, "BadMonitoredItemFilterInvalid"),
]


@pytest.mark.parametrize(
    ("options", "status"),
    [
        *REFUSED_FILTERS,
        ({"name": "no.such"}, "BadNodeIdUnknown"),
        ({"attribute": 99}, "BadAttributeIdInvalid"),
        ({"attribute": Attribute.EventNotifier}, "BadAttributeIdInvalid"),
        ({"attribute": Attribute.EventNotifier, "name": Ids.TypesFolder}, "BadNotReadable"),
        ({"attribute": Attribute.EventNotifier, "name": "lab", "wish": deadband(1)}, "BadFilterNotAllowed"),
        ({"index_range": "2:1", "name": "lab.Q1.plan"}, "BadIndexRangeInvalid"),
        ({"mode": 3}, "BadMonitoringModeInvalid"),
    ],
)
def test_an_item_that_cannot_be_served_is_refused_and_its_neighbours_are_not(rig, options, status):
    items = [item(handle=1), item(handle=2, **options), item(handle=3)]
    results = rig.ask("CreateMonitoredItems", rig.subscribe(), Stamps.Both, items).response.Results
    assert [result.StatusCode.name for result in results] == ["Good", status, "Good"]
    assert [handle for handle, _ in rig.next_message().values] == [1, 3]
    assert rig.session.item_count == 2


@pytest.mark.parametrize(("options", "status"), REFUSED_FILTERS)
def test_an_item_whose_new_filter_is_refused_stays_as_it_was(rig, options, status):
    created = rig.monitor(subscription := rig.subscribe(), **{**options, "wish": None})
    assert rig.modify(subscription, created, handle=2, wish=options["wish"]).StatusCode.name == status
    assert [handle for handle, _ in rig.next_message().values] == [1]


@pytest.mark.parametrize(
    ("name", "wish"),
    [
        (T1, percent(100)),
        ("lab.heartbeat", deadband(1)),
        ("lab.Q1.on", deadband(0)),
        (Ids.Server_ServiceLevel, deadband(1)),
    ],
)
def test_a_deadband_at_the_edge_of_what_makes_sense_is_taken(rig, name, wish):
    assert rig.monitor(rig.subscribe(), name, wish=wish).StatusCode.is_good()


def test_refused_items_do_not_count_against_the_cap(rig, monkeypatch):
    monkeypatch.setattr(limits, "MAX_MONITORED_ITEMS_PER_SESSION", 1)
    results = rig.ask(
        "CreateMonitoredItems", rig.subscribe(), Stamps.Both, [item("no"), item(), item()]
    ).response.Results
    assert [result.StatusCode.name for result in results] == [
        "BadNodeIdUnknown",
        "Good",
        "BadTooManyMonitoredItems",
    ]


@pytest.mark.parametrize("service", ["CreateMonitoredItems", "ModifyMonitoredItems", "SetMonitoringMode"])
def test_a_request_that_is_wrong_as_a_whole_is_refused_for_its_own_cause(rig, service):
    subscription = rig.subscribe()
    one = {"CreateMonitoredItems": item(), "ModifyMonitoredItems": ua.MonitoredItemModifyRequest()}.get(
        service, 1
    )
    wrong = "BadMonitoringModeInvalid" if one == 1 else "BadTimestampsToReturnInvalid"
    assert [
        rig.ask(service, subscription + 1, 2, [one]).status,
        rig.ask(service, subscription, 4, [one]).status,
        rig.ask(service, subscription, -7, [one]).status,
        rig.ask(service, subscription, 2, []).status,
        rig.ask(service, subscription, 2, [one], spoil=lambda body: body[:-2]).status,
        rig.ask(
            service, subscription, 2, [], spoil=lambda body: body[:-4] + struct.pack("<i", 10_001)
        ).status,
    ] == [
        "BadSubscriptionIdInvalid",
        wrong,
        wrong,
        "BadNothingToDo",
        "BadDecodingError",
        "BadTooManyOperations",
    ]
