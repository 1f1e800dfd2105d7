"""The subscription services against Part 4, 5.14, cycle by cycle. A cycle is a second by default."""

import pytest
from asyncua import ua

from gateway.servers.opcua import limits
from tests.servers.opcua.clocked import ClockedSession, item, rig

__all__ = ["rig"]

SETPOINT = "lab.T1.setpoint"


def names(codes):
    return [code.name for code in codes]


def seconds_to_answer(rig):
    began = rig.clock.now
    rig.next_message()
    return round(rig.clock.now - began, 6)


def test_the_first_cycle_ends_in_a_keep_alive_and_the_next_come_at_the_keep_alive_count(rig):
    rig.subscribe(keep_alive=3)
    assert [seconds_to_answer(rig) for _ in range(3)] == [1, 3, 3]


def test_a_keep_alive_bears_the_next_sequence_number_and_does_not_use_it_up(rig):
    subscription = rig.subscribe()
    replies = [rig.next_message()]
    rig.monitor(subscription)
    replies += [rig.next_message(), rig.next_message()]
    rig.scan(30.0)
    replies.append(rig.next_message())
    assert [(reply.message.SequenceNumber, len(reply.values)) for reply in replies] == [
        (1, 0),
        (1, 1),
        (2, 0),
        (2, 1),
    ]


def test_sequence_numbers_roll_over_to_one(rig):
    subscription = rig.subscribe()
    rig.session.publisher.subscriptions[subscription].sequence_number = 2**32 - 1
    rig.monitor(subscription)
    last = rig.next_message()
    rig.scan(30.0)
    assert [last.message.SequenceNumber, rig.next_message().message.SequenceNumber] == [2**32 - 1, 1]


def test_a_subscription_that_is_late_answers_the_next_request_at_once(rig):
    rig.monitor(rig.subscribe())
    rig.clock.advance(2.5)
    assert rig.publish().values == [(1, 21.5)]
    rig.scan(30.0)
    assert seconds_to_answer(rig) == 0.5


def test_a_message_can_be_had_again_until_it_is_acknowledged(rig):
    subscription = rig.subscribe()
    rig.monitor(subscription)
    first = rig.next_message()
    rig.scan(30.0)
    assert rig.next_message().result.AvailableSequenceNumbers == [1, 2]
    assert [rig.ask("Republish", subscription, 1).message for _ in range(2)] == [first.message] * 2
    reply = rig.publish((subscription, 1), (subscription, 1), (subscription, 9), (subscription + 1, 2))
    rig.clock.advance(5)
    unknown = "BadSequenceNumberUnknown"
    assert names(reply.result.Results) == ["Good", unknown, unknown, "BadSubscriptionIdInvalid"]
    assert reply.result.AvailableSequenceNumbers == [2]
    assert [rig.ask("Republish", subscription, number).status for number in (0, 1, 2, 3)] == [
        "BadMessageNotAvailable",
        "BadMessageNotAvailable",
        "Good",
        "BadMessageNotAvailable",
    ]
    assert rig.ask("Republish", subscription + 1, 2).status == "BadSubscriptionIdInvalid"


def test_a_client_that_never_acknowledges_has_only_its_last_messages_kept(rig):
    rig.monitor(rig.subscribe())
    for value in range(30):
        rig.scan(float(value))
        reply = rig.next_message()
    assert reply.result.AvailableSequenceNumbers == list(range(11, 31))


def test_an_expired_subscription_says_so_once_and_is_gone(rig):
    subscription = rig.subscribe(keep_alive=2, lifetime=6)
    rig.monitor(subscription)
    rig.next_message()
    rig.clock.advance(6)
    assert rig.ask("Republish", subscription, 1).status == "BadSubscriptionIdInvalid"
    notice = rig.publish()
    assert (notice.result.SubscriptionId, notice.message.SequenceNumber) == (subscription, 2)
    assert [data.Status.name for data in notice.message.NotificationData] == ["BadTimeout"]
    assert rig.publish().status == "BadNoSubscription"
    assert not rig.feeds._feeds


@pytest.mark.parametrize(
    "sign_of_life",
    [
        lambda rig, number: rig.publish(),
        lambda rig, number: rig.monitor(number),
        lambda rig, number: rig.ask("Republish", number, 1),
        lambda rig, number: rig.ask("SetPublishingMode", True, [number]),
        lambda rig, number: rig.ask("ModifySubscription", number, 1000, 6, 2),
        lambda rig, number: rig.ask("DeleteMonitoredItems", number, [7]),
    ],
)
def test_any_service_that_names_a_subscription_renews_its_lifetime(rig, sign_of_life):
    subscription = rig.subscribe(keep_alive=2, lifetime=6)
    for _ in range(3):
        rig.clock.advance(5)
        sign_of_life(rig, subscription)
    rig.clock.advance(5)
    assert subscription in rig.session.publisher.subscriptions
    rig.clock.advance(1)
    assert subscription not in rig.session.publisher.subscriptions


def test_a_subscription_does_not_expire_while_a_request_waits(rig):
    rig.subscribe(keep_alive=2, lifetime=6)
    replies = [rig.publish() for _ in range(10)]
    rig.clock.advance(19)
    assert [reply.message.NotificationData for reply in replies] == [[]] * 10


def test_requests_are_refused_once_the_last_subscription_has_gone(rig):
    assert rig.publish().status == "BadNoSubscription"
    first, last = rig.subscribe(), rig.subscribe()
    waiting = [rig.publish(), rig.publish()]
    deleted = rig.ask("DeleteSubscriptions", [first, first]).response.Results
    assert (names(deleted), waiting[0].status) == (["Good", "BadSubscriptionIdInvalid"], None)
    rig.ask("DeleteSubscriptions", [last])
    assert [reply.status for reply in waiting] == ["BadNoSubscription"] * 2


def test_a_client_that_keeps_asking_without_a_subscription_is_slowed_until_it_has_one(rig):
    assert [seconds_to_answer(rig) for _ in range(12)] == [0] * 10 + [1, 1]
    waiting = rig.publish()
    rig.monitor(subscription := rig.subscribe())
    rig.clock.advance(1)
    assert waiting.values == [(1, 21.5)]
    rig.ask("DeleteSubscriptions", [subscription])
    assert rig.publish().status == "BadNoSubscription"


@pytest.mark.parametrize(
    ("end", "status"),
    [
        (lambda rig, reply: rig.session.publisher.close(), "BadSessionClosed"),
        (lambda rig, reply: rig.reconnect(), "BadSecureChannelIdInvalid"),
        (lambda rig, reply: rig.ask("Cancel", reply.handle), "BadRequestCancelledByClient"),
        (lambda rig, reply: [rig.publish() for _ in range(10)], "BadTooManyPublishRequests"),
    ],
)
def test_a_waiting_request_is_told_why_it_will_carry_nothing(rig, end, status):
    rig.subscribe()
    end(rig, waiting := rig.publish())
    assert waiting.status == status


def test_a_request_that_its_client_has_given_up_is_not_used(rig):
    rig.monitor(rig.subscribe())
    hasty, patient = rig.publish(timeout=0.5), rig.publish(timeout=1.5)
    rig.clock.advance(1)
    assert (hasty.status, patient.values) == ("BadTimeout", [(1, 21.5)])


def test_modify_changes_the_interval_the_counts_and_the_size_of_messages(rig):
    subscription = rig.subscribe(interval=10_000)
    for handle in (1, 2):
        rig.monitor(subscription, handle=handle)
    revised = rig.ask("ModifySubscription", subscription, 200, 1, 4, 1).result
    assert revised == ua.ModifySubscriptionResult(200, 12, 4)
    assert [seconds_to_answer(rig) for _ in range(3)] == [0.2, 0, 0.8]
    assert rig.ask("ModifySubscription", subscription + 1, 200, 1, 4).status == "BadSubscriptionIdInvalid"


def test_notifications_beyond_the_most_for_a_message_follow_at_once(rig):
    subscription = rig.subscribe(most=2)
    for handle in (1, 2):
        rig.monitor(subscription, handle=handle)
    rig.scan(1.0, 2.0)
    replies = [rig.next_message(), rig.publish(), rig.publish()]
    assert [(len(reply.values), reply.result.MoreNotifications) for reply in replies] == [
        (2, True),
        (2, True),
        (2, False),
    ]
    values = [value for reply in replies for value in reply.values]
    assert sorted(values, key=lambda pair: pair[0]) == [
        (handle, value) for handle in (1, 2) for value in (21.5, 1, 2)
    ]


@pytest.mark.parametrize(("room", "name"), [(2000, SETPOINT), (2**31, "lab.Q1.plan")])
def test_a_message_is_split_to_fit_the_client_or_the_servers_own_limit(rig, room, name):
    rig.scan(tuple(map(float, range(500))), name="lab.Q1.plan")
    rig.ask("CreateMonitoredItems", rig.subscribe(), 2, [item(name, handle=handle) for handle in range(300)])
    replies = [rig.next_message(room=room)]
    while replies[-1].result.MoreNotifications:
        replies.append(rig.publish(room=room))
    assert max(len(reply.encoded) for reply in replies) <= min(room, limits.MAX_NOTIFICATION_BYTES + 1000)
    assert [handle for reply in replies for handle, _ in reply.values] == list(range(300))


def test_late_subscriptions_are_served_by_priority_and_equals_take_turns(rig):
    low, high, other_high = (rig.subscribe(most=1, priority=priority) for priority in (1, 9, 9))
    for subscription in (low, high, other_high):
        rig.monitor(subscription)
    rig.scan(30.0)
    rig.clock.advance(1)
    assert [rig.publish().result.SubscriptionId for _ in range(6)] == [
        high,
        other_high,
        high,
        other_high,
        low,
        low,
    ]


def test_while_publishing_is_off_keep_alives_go_on_and_values_wait(rig):
    subscription = rig.subscribe()
    rig.monitor(subscription)
    switched = rig.ask("SetPublishingMode", False, [subscription, 0]).result.Results
    assert names(switched) == ["Good", "BadSubscriptionIdInvalid"]
    rig.scan(30.0)
    assert [rig.next_message().values for _ in range(2)] == [[], []]
    rig.ask("SetPublishingMode", True, [subscription])
    assert rig.next_message().values == [(1, 21.5), (1, 30)]


def test_keep_alives_come_within_a_short_sessions_timeout():
    revised = ClockedSession(timeout_ms=8000).ask("CreateSubscription", 1000, 100, 15).result
    slow = ClockedSession(timeout_ms=8000).ask("CreateSubscription", 9000, 100, 15).result
    assert (revised.RevisedMaxKeepAliveCount, slow.RevisedPublishingInterval) == (6, 6000)


def test_a_longer_interval_ends_the_cycles_of_the_shorter_one(rig):
    subscription = rig.subscribe(interval=100, keep_alive=1)
    rig.ask("ModifySubscription", subscription, 2000, 100, 1)
    assert [seconds_to_answer(rig) for _ in range(2)] == [2, 2]


def test_a_stall_of_the_server_does_not_use_up_a_subscriptions_lifetime(rig):
    rig.monitor(rig.subscribe(keep_alive=2, lifetime=6))
    rig.clock.now += 30
    rig.clock.advance(0)
    assert rig.publish().values == [(1, 21.5)]


def test_the_repeat_waits_for_the_last_reconnection_and_covers_what_was_not_asked_for(rig):
    subscription = rig.subscribe()
    rig.monitor(subscription, handle=1)
    rig.monitor(subscription, SETPOINT, handle=2)
    rig.next_message()
    rig.scan(50.0, name=SETPOINT)
    rig.next_message()
    rig.reconnect()
    rig.clock.advance(2.5)
    rig.reconnect()
    rig.ask("Republish", subscription, 1)
    rig.clock.advance(2.5)
    assert not rig.session.monitors[0].has_news
    rig.scan(1.0, 2.0)
    rig.clock.advance(1)
    assert sorted(rig.next_message().values) == [(1, 1), (1, 2), (2, 50)]


@pytest.mark.parametrize(
    ("reaction", "repeated"),
    [
        (lambda rig, number: None, [(1, 50)]),
        (lambda rig, number: rig.ask("Republish", number, 1), []),
        (lambda rig, number: rig.publish((number, 1), timeout=0.1), []),
    ],
    ids=["nothing", "asks again", "acknowledges"],
)
def test_values_lost_with_a_channel_are_repeated_only_for_a_client_that_does_not_notice(
    rig, reaction, repeated
):
    subscription = rig.subscribe()
    rig.scan(50.0, name=SETPOINT)
    rig.monitor(subscription, SETPOINT)
    rig.next_message()
    rig.reconnect()
    reaction(rig, subscription)
    assert rig.next_message().values == repeated
