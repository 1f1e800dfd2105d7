import asyncio
import logging
import math

import pytest
from asyncua import ua
from asyncua.ua.ua_binary import struct_from_binary

from gateway.servers.opcua import server
from gateway.servers.opcua.asyncua_overrides.server import GatewayServer
from gateway.servers.opcua.subscriptions.changes import Changes
from gateway.tags import Quality, Writer
from tests.servers.opcua.peer import Peer, write_value
from tests.servers.opcua.plant import make_table, publish, serving
from tests.support import wait_until

T1 = "lab.T1.value"
Trigger = ua.DataChangeTrigger


def values(received):
    return [data.Value.Value for data in received]


def reported(peer, table, name, steps, **options):
    """What an item receives while a tag takes each (value, quality) of `steps` in a scan of its own."""
    subscription = peer.subscribe()
    _, received = peer.monitor(subscription, name, **options)
    _, beats = peer.monitor(subscription, "lab.heartbeat")
    for beat, (value, quality) in enumerate([*steps, steps[-1]], 100):
        publish(table, {name: value, "lab.heartbeat": beat}, quality)
        peer.wait(lambda beat=beat: beat in values(beats), "the scan to be reported")
    return [(data.Value.Value, data.StatusCode.name) for data in received]


def good(*numbers):
    return [(number, Quality.GOOD) for number in numbers]


def test_a_subscriber_gets_the_first_value_and_each_change_of_value_or_quality(peer, table):
    steps = [*good(22.0, 22.0), (22.0, Quality.UNCERTAIN), *good(None, 23.0)]
    expected = [(21.5, "Good"), (22, "Good"), (22, "Uncertain"), (None, "Bad"), (23, "Good")]
    assert reported(peer, table, T1, steps) == expected


@pytest.mark.parametrize("kind", [ua.DeadbandType.Absolute, ua.DeadbandType.Percent])
def test_a_deadband_hides_small_steps_but_not_a_slow_ramp_or_a_change_of_quality(peer, table, kind):
    wish = ua.DataChangeFilter(Trigger.StatusValue, kind, 1.0)  # the range is 100, so 1 % is 1 degree
    steps = [*good(22.0, 22.5, 23.0, 23.5), (23.5, Quality.UNCERTAIN)]
    assert reported(peer, table, T1, steps, wish=wish) == [(21.5, "Good"), (23, "Good"), (23.5, "Uncertain")]


def test_a_deadband_on_an_array_looks_at_each_element(peer, table):
    publish(table, {"lab.Q1.plan": (1.0, 2.0)})
    wish = ua.DataChangeFilter(Trigger.StatusValue, ua.DeadbandType.Absolute, 1.0)
    received = reported(peer, table, "lab.Q1.plan", good((1.5, 2.5), (1.0, 4.0)), wish=wish)
    assert received == [([1, 2], "Good"), ([1, 4], "Good")]


def test_a_subscriber_can_ask_for_changes_of_quality_alone(peer, table):
    received = reported(peer, table, T1, good(30.0, None), wish=ua.DataChangeFilter(Trigger.Status))
    assert received == [(21.5, "Good"), (None, "Bad")]


def test_a_subscriber_can_ask_for_one_element(peer, table):
    received = reported(peer, table, "lab.Q1.plan", good((0.0, 38.0), (0.0, 1.0)), index_range="1")
    assert received == [([38], "Good"), ([1], "Good")]


def test_each_subscriber_of_a_tag_gets_what_it_asked_for(peer, table):
    wishes = [None, None, ua.DataChangeFilter(Trigger.StatusValue, ua.DeadbandType.Absolute, 5.0)]
    others = [peer.monitor(peer.subscribe(), T1, wish)[1] for wish in wishes]
    reported(peer, table, T1, good(22.0, 30.0))
    peer.wait(lambda: all(values(other)[-1:] == [30] for other in others), "the last value")
    assert [values(other) for other in others] == [[21.5, 22, 30], [21.5, 22, 30], [21.5, 30]]


def test_a_disabled_item_is_silent_and_reports_again_when_it_is_enabled(peer, table):
    subscription = peer.subscribe()
    item, received = peer.monitor(subscription, T1)
    for mode in (ua.MonitoringMode.Disabled, ua.MonitoringMode.Reporting):
        reported(peer, table, T1, good(30.0, 21.5) if mode is ua.MonitoringMode.Reporting else good(21.5))
        asked = ua.SetMonitoringModeParameters(subscription.SubscriptionId, mode, [item.MonitoredItemId])
        assert peer.run(peer.services.set_monitoring_mode(asked))[0].is_good()
    peer.wait(lambda: len(received) > 1, "the value again")
    assert values(received) == [21.5, 21.5]


@pytest.mark.parametrize("mode", [ua.MonitoringMode.Disabled, ua.MonitoringMode.Sampling])
def test_an_item_that_stops_reporting_sends_neither_what_it_had_queued_nor_what_follows(peer, table, mode):
    subscription = peer.subscribe()
    number = subscription.SubscriptionId
    peer.run(peer.services.set_publishing_mode(ua.SetPublishingModeParameters(False, [number])))
    item, received = peer.monitor(subscription, T1)
    peer.run(
        peer.services.set_monitoring_mode(
            ua.SetMonitoringModeParameters(number, mode, [item.MonitoredItemId])
        )
    )
    peer.run(peer.services.set_publishing_mode(ua.SetPublishingModeParameters(True, [number])))
    _, others = peer.monitor(subscription, T1)
    publish(table, {T1: 30.0})
    peer.wait(lambda: values(others) == [21.5, 30], "another item to report the change")
    assert received == []


def test_a_message_that_is_not_acknowledged_can_be_had_again(url):
    with Peer(url).channel() as peer:
        peer.run(peer.client.create_session())
        peer.run(peer.client.activate_session())
        request = ua.CreateSubscriptionRequest(
            Parameters=ua.CreateSubscriptionParameters(50, 10_000, 10, PublishingEnabled=True)
        )
        # Not through the client's own call, which would acknowledge.
        answer = peer.run(peer.services.protocol.send_request(request))
        subscription = struct_from_binary(ua.CreateSubscriptionResponse, answer).Parameters
        peer.monitor(subscription, T1)

        def news():
            message = peer.run(peer.services.publish([])).Parameters.NotificationMessage
            return message.NotificationData and message

        first = wait_until(news, "the first value")
        again = peer.run(peer.services.session.republish(subscription.SubscriptionId, first.SequenceNumber))
    assert again == first
    assert [item.Value.Value.Value for item in again.NotificationData[0].MonitoredItems] == [21.5]


def test_an_item_that_is_no_tags_value_is_served_or_refused_by_name(peer):
    subscription = peer.subscribe()
    _, times = peer.monitor(subscription, ua.ObjectIds.Server_ServerStatus_CurrentTime)
    _, names = peer.monitor(subscription, T1, attribute=ua.AttributeIds.DisplayName)
    peer.wait(lambda: len(times) > 1, "the server's clock to tick")
    assert [name.Text for name in values(names)] == ["value"]
    assert peer.monitor(subscription, "no.such")[0].StatusCode.name == "BadNodeIdUnknown"
    assert peer.monitor(subscription, "lab")[0].StatusCode.name == "BadAttributeIdInvalid"


def test_a_write_on_either_protocol_reaches_subscribers_and_the_enums_text(peer, table):
    subscription = peer.subscribe()
    _, numbers = peer.monitor(subscription, "lab.mode")
    _, names = peer.monitor(subscription, ua.NodeId("lab.mode/ValueAsText", 1))
    peer.write(write_value("lab.mode", 1))
    peer.wait(lambda: values(numbers) == [0, 1], "the OPC UA write")
    table.write({"lab.mode": 2}, Writer("modbus"))
    peer.wait(lambda: len(names) == 3, "the Modbus write")
    assert [name.Text for name in values(names)] == ["manual", "advisory", "auto"]


def test_after_a_burst_a_subscriber_ends_on_the_last_value(peer, table):
    _, received = peer.monitor(peer.subscribe(), T1)
    for value in range(100, 20_000):
        publish(table, {T1: float(value)})
    peer.wait(lambda: values(received)[-1:] == [19_999], "the last value")
    assert values(received) == sorted(values(received))


def test_scans_that_outrun_the_loop_leave_one_note_for_each_tag():
    async def burst():
        table, changes = make_table(), Changes()
        table.listen(changes.note)
        await changes.take()
        for value in range(1000):
            publish(table, {T1: float(value), "lab.heartbeat": value})
        return await changes.take()

    assert asyncio.run(burst()) == {T1, "lab.heartbeat"}


@pytest.mark.parametrize(
    ("asked", "revised"),
    [
        ((1000, 10, 60), (1000, 10, 60)),
        ((0, 0, 0), (50, 1, 3)),
        ((math.nan, 10, 30), (50, 10, 30)),
        ((1000, 4000, 1), (1000, 20, 60)),
        ((1e12, 10, 30), (20_000, 1, 30)),
    ],
)
def test_a_subscriptions_timing_is_kept_within_bounds(peer, asked, revised):
    got = peer.subscribe(*asked)
    assert (got.RevisedPublishingInterval, got.RevisedMaxKeepAliveCount, got.RevisedLifetimeCount) == revised


@pytest.mark.parametrize(("asked", "revised"), [(0, 1), (10, 10), (10**6, 100)])
def test_a_queue_is_capped_when_it_is_made_and_when_it_is_modified(peer, asked, revised):
    subscription = peer.subscribe()
    item, _ = peer.monitor(subscription, T1, queue_size=asked)
    wish = ua.MonitoringParameters(ClientHandle=1, QueueSize=asked)
    changes = [ua.MonitoredItemModifyRequest(number, wish) for number in (item.MonitoredItemId, 9999)]
    request = ua.ModifyMonitoredItemsParameters(subscription.SubscriptionId, ItemsToModify=changes)
    modified, unknown = peer.run(peer.services.modify_monitored_items(request))
    assert item.RevisedQueueSize == modified.RevisedQueueSize == revised
    assert unknown.StatusCode.name == "BadMonitoredItemIdInvalid"


def test_a_session_lasts_a_minute_at_most_without_its_client(url):
    with Peer(url, session_timeout=3_600_000) as peer:
        assert peer.client.session_timeout == 60_000


def test_a_vanished_subscriber_is_no_longer_served_once_its_session_has_timed_out(monkeypatch):
    iservers = []
    monkeypatch.setattr(
        server, "GatewayServer", lambda *arguments: iservers.append(GatewayServer(*arguments)) or iservers[0]
    )
    with serving(make_table()) as url, Peer(url, session_timeout=5000) as vanishing:
        (iserver,) = iservers
        (session,) = iserver.roster
        subscription = vanishing.subscribe()
        vanishing.monitor(subscription, T1)
        vanishing.monitor(subscription, ua.ObjectIds.Server_ServerStatus_CurrentTime)
        served = iserver.feeds._feeds, session.publisher.subscriptions
        assert all(served)
        vanishing.client.disconnect_socket()
        vanishing.wait(lambda: session.channel is None, "the server to notice")
        session.timeout = 0.01  # only now, because a stall could have used it up
        wait_until(lambda: session not in iserver.roster and not any(served), "the items to be dropped")


def test_subscriptions_leave_no_loggers_behind(peer):
    peer.subscribe()
    before = set(logging.root.manager.loggerDict)
    peer.subscribe()
    assert set(logging.root.manager.loggerDict) == before
