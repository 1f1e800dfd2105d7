"""One subscription's publishing cycle: when it has a message to send, and when it expires (5.14.1)."""

import sys
from dataclasses import dataclass
from typing import Self

from asyncua import ua

from gateway.servers.opcua import limits
from gateway.servers.opcua.encoding import notification_message
from gateway.servers.opcua.subscriptions.monitoring import MonitoredItems

_LAST_SEQUENCE_NUMBER = 2**32 - 1


@dataclass(frozen=True)
class PublishingTerms:
    """What a client asked of a subscription, revised to what the server gives."""

    interval: float  # ms
    keep_alive_count: int  # of quiet cycles, after which an empty message is sent
    lifetime_count: int  # of cycles without a sign of the client, after which the subscription expires
    most_notifications: int  # in one message
    priority: int

    @classmethod
    def revise(
        cls, asked: ua.CreateSubscriptionParameters | ua.ModifySubscriptionParameters, session_timeout: float
    ) -> Self:
        """`session_timeout` is in seconds. Keep-alives come often enough to keep a quiet client's session."""
        longest_silence = min(limits.MAX_SILENCE_MS, 0.75 * 1000 * session_timeout)
        # In this order, NaN gets the shortest interval.
        interval = min(
            max(limits.MIN_PUBLISHING_INTERVAL_MS, asked.RequestedPublishingInterval), longest_silence
        )
        keep_alive = max(1, min(asked.RequestedMaxKeepAliveCount, int(longest_silence / interval)))
        lifetime = max(3 * keep_alive, min(asked.RequestedLifetimeCount, limits.MAX_LIFETIME_COUNT))
        most = asked.MaxNotificationsPerPublish or sys.maxsize
        return cls(interval, keep_alive, lifetime, most, asked.Priority)


class Subscription:
    """The counters of one subscription. It has no clock and does no I/O: its `Publisher` drives it."""

    def __init__(self, number: int, terms: PublishingTerms, items: MonitoredItems, *, enabled: bool) -> None:
        self.id = number
        self.terms = terms
        self.items = items
        self.enabled = enabled
        self.sequence_number = 1  # of the next message that has notifications
        self._quiet_cycles = sys.maxsize  # so that the first cycle ends in a message, if only a keep-alive
        self._unattended_cycles = 0

    @property
    def has_news(self) -> bool:
        return self.enabled and self.items.has_news

    @property
    def has_message(self) -> bool:
        """Whether it has notifications to send, or owes a keep-alive."""
        return self.has_news or self._quiet_cycles >= self.terms.keep_alive_count

    @property
    def expired(self) -> bool:
        return self._unattended_cycles >= self.terms.lifetime_count

    def renew(self) -> None:
        """Its client has shown that it is there."""
        self._unattended_cycles = 0

    def end_cycle(self, *, request_waiting: bool) -> None:
        self._quiet_cycles += 1
        self._unattended_cycles = 0 if request_waiting else self._unattended_cycles + 1

    def notifications(self, room: int) -> bytes:
        """The next NotificationMessage. It takes from the items' queues, and uses up a sequence number."""
        data = self.items.take(self.terms.most_notifications, room)
        message = notification_message(self.sequence_number, data)
        self.sequence_number = self.sequence_number % _LAST_SEQUENCE_NUMBER + 1
        self._quiet_cycles = 0
        return message

    def keep_alive(self) -> bytes:
        """It bears the number of the next message with notifications, so that a client can tell a loss."""
        self._quiet_cycles = 0
        return notification_message(self.sequence_number, [])
