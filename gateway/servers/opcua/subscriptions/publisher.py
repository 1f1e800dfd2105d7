"""A session's subscriptions, and the Publish requests and unacknowledged messages that they share (5.14)."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.ua_binary import extensionobject_to_binary

from gateway.protocols.opcua.naming import status
from gateway.servers.opcua import limits
from gateway.servers.opcua.encoding import notification_message, publish_response
from gateway.servers.opcua.exchange import Exchange
from gateway.servers.opcua.subscriptions.clock import Alarm
from gateway.servers.opcua.subscriptions.monitoring import MonitoredItems, Watchable
from gateway.servers.opcua.subscriptions.subscription import PublishingTerms, Subscription

_TIMED_OUT = extensionobject_to_binary(ua.StatusChangeNotification(status(StatusCodes.BadTimeout)))
_SECONDS_TO_ASK_AGAIN = 3.0
_PAUSE_SECONDS = 1.0
_FRAME_BYTES = 128  # of a Publish response, apart from its notifications and its two lists of numbers


@dataclass(frozen=True, slots=True, eq=False)
class _PublishRequest:
    """A Publish request that waits for something to carry."""

    exchange: Exchange
    acknowledged: list[int]  # a status code for each of its acknowledgements
    deadline: float


class Publisher:
    """Runs a session's subscriptions, and gives each message the oldest Publish request that waits."""

    def __init__(self, watchable: Watchable, on_expiry: Callable[[], None]) -> None:
        self.subscriptions: dict[int, Subscription] = {}
        self._watchable = watchable
        self._on_expiry = on_expiry
        self._clock = watchable.clock
        self._alarms: dict[int, Alarm] = {}  # by subscription, for the end of its cycle
        self._requests: deque[_PublishRequest] = deque()
        self._late: dict[Subscription, None] = {}  # those that wait for a request, the longest first
        self._expired: deque[Subscription] = deque(maxlen=limits.MAX_SUBSCRIPTIONS_PER_SESSION)  # and untold
        self._unacknowledged: dict[tuple[int, int], bytes] = {}  # by subscription and sequence number
        self._in_doubt: set[tuple[int, int]] = set()  # those of them that were sent on an earlier channel
        self._repeat: Alarm | None = None
        self._asked_in_vain = 0  # Publish requests refused since it last had a subscription
        self._pause: Alarm | None = None

    def create(self, number: int, terms: PublishingTerms, *, enabled: bool) -> None:
        if len(self.subscriptions) >= limits.MAX_SUBSCRIPTIONS_PER_SESSION:
            raise ServiceError(StatusCodes.BadTooManySubscriptions)
        self.subscriptions[number] = Subscription(
            number, terms, MonitoredItems(self._watchable), enabled=enabled
        )
        self._begin_cycle(self.subscriptions[number], self._clock.time())
        self._asked_in_vain = 0
        self._end_pause()

    def use(self, number: int) -> Subscription:
        """Any service that names a subscription renews its lifetime."""
        if number not in self.subscriptions:
            raise ServiceError(StatusCodes.BadSubscriptionIdInvalid)
        self.subscriptions[number].renew()
        return self.subscriptions[number]

    def modify(self, number: int, terms: PublishingTerms) -> None:
        subscription = self.use(number)
        before, subscription.terms = subscription.terms, terms
        if terms.interval != before.interval:
            self._alarms[number].cancel()
            self._begin_cycle(subscription, self._clock.time())

    def set_publishing(self, number: int, enabled: bool) -> ua.StatusCode:
        """While it is off, the items go on filling their queues, and keep-alives go on being sent."""
        if number not in self.subscriptions:
            return status(StatusCodes.BadSubscriptionIdInvalid)
        self.use(number).enabled = enabled
        return ua.StatusCode()

    def delete(self, number: int) -> ua.StatusCode:
        if number not in self.subscriptions:
            return status(StatusCodes.BadSubscriptionIdInvalid)
        self._remove(self.subscriptions[number])
        self._serve()
        return ua.StatusCode()

    def publish(self, acknowledgements: Sequence[ua.SubscriptionAcknowledgement], exchange: Exchange) -> None:
        """The exchange is answered now or later."""
        if len(acknowledgements) > limits.MAX_ITEMS_PER_REQUEST:
            raise ServiceError(StatusCodes.BadTooManyOperations)
        codes = [self._acknowledge(ack.SubscriptionId, ack.SequenceNumber) for ack in acknowledgements]
        self._requests.append(_PublishRequest(exchange, codes, self._clock.time() + exchange.timeout))
        for subscription in self.subscriptions.values():
            subscription.renew()
        self._serve()
        while len(self._requests) > self._most_requests:
            self._requests.popleft().exchange.refuse(StatusCodes.BadTooManyPublishRequests)

    def republish(self, number: int, sequence_number: int) -> bytes:
        """A NotificationMessage, as it was sent. A client asks for the next ones until there is none."""
        self.use(number)
        # A client asks in order, so it has the earlier ones.
        self._in_doubt -= {key for key in self._in_doubt if key[0] == number and key[1] <= sequence_number}
        if (number, sequence_number) not in self._unacknowledged:
            raise ServiceError(StatusCodes.BadMessageNotAvailable)
        return self._unacknowledged[number, sequence_number]

    def resume(self) -> None:
        """The session is on a new channel, and the last messages may have been lost with the old one.

        Some clients, open62541 among them, never ask for those again, and would show a setpoint that changed
        meanwhile at its old value for ever. If a client neither acknowledges nor asks, it gets all values.
        """
        self._in_doubt.update(self._unacknowledged)
        if self._repeat:
            self._repeat.cancel()
        if self._in_doubt:
            then = self._clock.time() + _SECONDS_TO_ASK_AGAIN
            self._repeat = self._clock.call_at(then, self._repeat_what_is_in_doubt)

    def cancel(self, request_handle: int) -> int:
        """Return how many waiting requests had that handle."""
        cancelled = [request for request in self._requests if request.exchange.handle == request_handle]
        self._refuse(cancelled, StatusCodes.BadRequestCancelledByClient)
        return len(cancelled)

    def refuse_requests(self, code: int) -> None:
        self._refuse(list(self._requests), code)

    def close(self) -> None:
        self.refuse_requests(StatusCodes.BadSessionClosed)
        for subscription in list(self.subscriptions.values()):
            self._remove(subscription)

    @property
    def _most_requests(self) -> int:
        return max(1, len(self.subscriptions)) + limits.SPARE_PUBLISH_REQUESTS

    def _begin_cycle(self, subscription: Subscription, start: float) -> None:
        """Cycles keep their rhythm. Those that a stall has swallowed are not made up."""
        now, interval = self._clock.time(), subscription.terms.interval / 1000
        end = start + interval if start + interval > now else now + interval
        self._alarms[subscription.id] = self._clock.call_at(end, lambda: self._end_cycle(subscription, end))

    def _end_cycle(self, subscription: Subscription, end: float) -> None:
        self._begin_cycle(subscription, end)
        self._refuse_timed_out()
        subscription.end_cycle(request_waiting=bool(self._requests))
        if subscription.expired:
            self._remove(subscription)
            self._expired.append(subscription)
            self._on_expiry()
        elif subscription.has_message:
            self._late[subscription] = None
        self._serve()

    def _serve(self) -> None:
        while self._requests and self._expired:
            gone = self._expired.popleft()
            self._answer(gone, notification_message(gone.sequence_number, [_TIMED_OUT]), more=False)
        while self._requests and self._late:
            # Among equals, `max` takes the first, so they take turns.
            self._send(max(self._late, key=lambda subscription: subscription.terms.priority))
        if self._requests and not self.subscriptions and not self._pause:
            self._refuse_without_subscription()

    def _refuse_without_subscription(self) -> None:
        """A client that keeps asking is answered once a second.

        open62541 keeps a subscription that has expired, and would ask thousands of times a second.
        """
        self._asked_in_vain += len(self._requests)
        self.refuse_requests(StatusCodes.BadNoSubscription)
        if self._asked_in_vain >= self._most_requests:
            self._pause = self._clock.call_at(self._clock.time() + _PAUSE_SECONDS, self._end_pause)

    def _end_pause(self) -> None:
        if self._pause:
            self._pause.cancel()
            self._pause = None
        self._serve()

    def _send(self, subscription: Subscription) -> None:
        del self._late[subscription]
        if not subscription.has_news:
            self._answer(subscription, subscription.keep_alive(), more=False)
            return
        # The session keeps twice as many messages as it takes requests, so all in flight can be had again.
        kept, request = 2 * self._most_requests, self._requests[0]
        room = request.exchange.room - _FRAME_BYTES - 4 * (kept + len(request.acknowledged))
        key = subscription.id, subscription.sequence_number
        self._unacknowledged[key] = subscription.notifications(min(room, limits.MAX_NOTIFICATION_BYTES))
        while len(self._unacknowledged) > kept:
            del self._unacknowledged[next(iter(self._unacknowledged))]
        if more := subscription.has_news:
            self._late[subscription] = None
        self._answer(subscription, self._unacknowledged[key], more=more)

    def _answer(self, subscription: Subscription, message: bytes, *, more: bool) -> None:
        request = self._requests.popleft()
        available = [number for owner, number in self._unacknowledged if owner == subscription.id]
        request.exchange.answer(
            publish_response(
                request.exchange.handle,
                subscription.id,
                available=available,
                more=more,
                message=message,
                acknowledged=request.acknowledged,
            )
        )

    def _acknowledge(self, number: int, sequence_number: int) -> int:
        if number not in self.subscriptions:
            return StatusCodes.BadSubscriptionIdInvalid
        self._in_doubt.discard((number, sequence_number))
        known = self._unacknowledged.pop((number, sequence_number), None)
        return StatusCodes.Good if known else StatusCodes.BadSequenceNumberUnknown

    def _repeat_what_is_in_doubt(self) -> None:
        doubted, self._in_doubt = {number for number, _ in self._in_doubt}, set()
        for number in doubted & self.subscriptions.keys():
            self.subscriptions[number].items.repeat_values()

    def _refuse_timed_out(self) -> None:
        """Their client has stopped waiting, so a message sent with one would be lost."""
        now = self._clock.time()
        self._refuse(
            [request for request in self._requests if request.deadline < now], StatusCodes.BadTimeout
        )

    def _refuse(self, requests: list[_PublishRequest], code: int) -> None:
        for request in requests:
            self._requests.remove(request)
            request.exchange.refuse(code)

    def _remove(self, subscription: Subscription) -> None:
        del self.subscriptions[subscription.id]
        self._alarms.pop(subscription.id).cancel()
        self._late.pop(subscription, None)
        subscription.items.delete_all()
        self._unacknowledged = {
            key: message for key, message in self._unacknowledged.items() if key[0] != subscription.id
        }
