"""Monitored items of events, and their queues (5.13.1.4 and 5.13.1.5)."""

from collections import deque

from asyncua import ua
from asyncua.ua.ua_binary import struct_to_binary
from asyncua.ua.uaprotocol_auto import EventFilter

from gateway.servers.opcua import limits
from gateway.servers.opcua.events import Notice, overflow_notice
from gateway.servers.opcua.subscriptions.event_filters import passes


class EventItem:
    """One monitored item of an object's events."""

    def __init__(self, notifier: ua.NodeId) -> None:
        self.notifier = notifier
        self.mode = ua.MonitoringMode.Disabled
        self.handle = 0
        self.filter = EventFilter()
        self.discard_oldest = True
        self._queue: deque[Notice] = deque()
        self._overflow: Notice | None = None  # while it is in the queue, where it takes no room

    @property
    def has_news(self) -> bool:
        return bool(self._queue) and self.mode is ua.MonitoringMode.Reporting

    def set_mode(self, mode: ua.MonitoringMode) -> None:
        self.mode = mode
        if mode is ua.MonitoringMode.Disabled:
            self._queue.clear()
            self._overflow = None

    def offer(self, notice: Notice) -> None:
        wanted = self.mode is not ua.MonitoringMode.Disabled and self.notifier in notice.notifiers
        if not wanted or not passes(self.filter, notice):
            return
        events = len(self._queue) - 1 if self._overflow else len(self._queue)
        if events < limits.EVENT_QUEUE_SIZE:
            self._queue.append(notice)
        else:
            self._overflow_with(notice)

    def peek(self) -> bytes:
        """The oldest event, as an encoded EventFieldList."""
        fields = [self._queue[0].field(clause) for clause in self.filter.SelectClauses]
        return struct_to_binary(ua.EventFieldList(ua.UInt32(self.handle), fields))

    def pop(self) -> None:
        if self._queue.popleft() is self._overflow:
            self._overflow = None

    def _overflow_with(self, notice: Notice) -> None:
        """The notice of the overflow stands at the end where events are lost, and is never lost itself."""
        if self._overflow:
            self._queue.remove(self._overflow)
        else:
            self._overflow = overflow_notice()
        if self.discard_oldest:
            self._queue[0] = self._overflow
            self._queue.append(notice)
        else:
            self._queue[-1] = notice
            self._queue.append(self._overflow)
