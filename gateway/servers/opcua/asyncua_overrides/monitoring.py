"""A subscription's monitored items. Those of events are asyncua's, and those of values are our own."""

import logging
from typing import Any

from asyncua import ua
from asyncua.server.monitored_item_service import MonitoredItemService, WhereClauseEvaluator
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.uaprotocol_auto import ElementOperand, EventFilter, SimpleAttributeOperand

from gateway.protocols.opcua.naming import status
from gateway.servers.opcua import limits
from gateway.servers.opcua.asyncua_overrides.watches import Watch, Watchable
from gateway.servers.opcua.events import Notice
from gateway.servers.opcua.subscriptions.items import Outbox

logging.getLogger(MonitoredItemService.__module__)  # a placeholder in its place would keep every child

_GOOD = ua.StatusCode()


class MonitoredItems(MonitoredItemService):
    """One subscription's monitored items."""

    def __init__(self, subscription: Any, watchable: Watchable) -> None:
        super().__init__(subscription, watchable.space)
        # asyncua makes a logger for each subscription, and the logging module would keep them all.
        logging.root.manager.loggerDict.pop(self.logger.name, None)
        self._watchable = watchable
        self._watches: dict[int, Watch] = {}  # by the id of the item
        self._outbox = Outbox()
        subscription._triggered_datachanges = self._outbox  # which it now only tests for truth
        subscription._pop_triggered_datachanges = self._pop_data_changes

    @property
    def count(self) -> int:
        return len(self._monitored_items) + len(self._watches)

    async def announce(self, notice: Notice) -> None:
        numbers = [number for node in notice.notifiers for number in self._monitored_events.get(node, ())]
        for number in numbers:
            item: Any = self._monitored_items[number]
            if item.mode != ua.MonitoringMode.Disabled and _WhereClause(self, item.filter).eval(notice):
                fields = [notice.field(clause) for clause in item.filter.SelectClauses]
                news = ua.EventFieldList(item.client_handle, fields)
                await self.isub.enqueue_event(number, news, item.queue_size)

    def _create_events_monitored_item(
        self, params: ua.MonitoredItemCreateRequest
    ) -> ua.MonitoredItemCreateResult:
        if not _is_event_filter(params.RequestedParameters.Filter):
            return ua.MonitoredItemCreateResult(status(StatusCodes.BadEventFilterInvalid))
        if sum(map(len, self._monitored_events.values())) >= limits.MAX_EVENT_ITEMS_PER_SUBSCRIPTION:
            return ua.MonitoredItemCreateResult(status(StatusCodes.BadTooManyMonitoredItems))
        result = super()._create_events_monitored_item(params)
        if item := self._monitored_items.get(result.MonitoredItemId):
            # Events come in bursts and none replaces another, so a client's usual wish for 1 is overruled.
            item.queue_size = result.RevisedQueueSize = ua.UInt32(limits.MAX_EVENT_QUEUE_SIZE)
        return result

    async def _create_data_change_monitored_item(
        self, params: ua.MonitoredItemCreateRequest
    ) -> ua.MonitoredItemCreateResult:
        if refusal := self._watchable.refusal(params.ItemToMonitor):
            return ua.MonitoredItemCreateResult(refusal)
        self._monitored_item_counter += 1
        number = ua.UInt32(self._monitored_item_counter)
        self._watches[number] = watch = self._watchable.new_watch(self._outbox, params)
        watch.set_mode(params.MonitoringMode)
        interval = self.isub.data.RevisedPublishingInterval
        return ua.MonitoredItemCreateResult(_GOOD, number, interval, ua.UInt32(watch.item.queue_size))

    def _pop_data_changes(self, result: ua.PublishResult) -> None:
        if self._outbox:
            result.NotificationMessage.NotificationData.append(self._outbox.drain())

    async def _set_monitoring_mode(self, mode: ua.MonitoringMode, mid: int) -> ua.StatusCode:
        if mid not in self._watches:
            return await super()._set_monitoring_mode(mode, mid)
        self._watches[mid].set_mode(mode)
        return _GOOD

    def delete_all_monitored_items(self) -> None:
        self.delete_monitored_items([*self._monitored_items, *self._watches])

    def _delete_monitored_items(self, mid: int) -> ua.StatusCode:
        if (watch := self._watches.pop(mid, None)) is None:
            return super()._delete_monitored_items(mid)
        watch.set_mode(ua.MonitoringMode.Disabled)
        return _GOOD

    def _modify_monitored_item(self, params: ua.MonitoredItemModifyRequest) -> ua.MonitoredItemModifyResult:
        """asyncua's would lift the cap on the queue."""
        asked = params.RequestedParameters
        if watch := self._watches.get(params.MonitoredItemId):
            watch.modify(asked)
            queue_size = watch.item.queue_size
        elif item := self._monitored_items.get(params.MonitoredItemId):
            item.client_handle, queue_size = asked.ClientHandle, item.queue_size
            if _is_event_filter(asked.Filter):
                item.filter = asked.Filter
        else:
            return ua.MonitoredItemModifyResult(status(StatusCodes.BadMonitoredItemIdInvalid))
        interval = self.isub.data.RevisedPublishingInterval
        return ua.MonitoredItemModifyResult(_GOOD, interval, ua.UInt32(queue_size))


def _is_event_filter(wish: object) -> bool:
    if not isinstance(wish, EventFilter):
        return False
    elements = wish.WhereClause.Elements or []
    terms = len(wish.SelectClauses or ()) + sum(1 + len(element.FilterOperands or ()) for element in elements)
    # An element refers only to later ones (Part 4, 7.7.4), which rules out circles.
    return (
        bool(wish.SelectClauses)
        and terms <= limits.MAX_EVENT_FILTER_TERMS
        and all(
            position < operand.Index < len(elements)
            for position, element in enumerate(elements)
            for operand in element.FilterOperands or ()
            if isinstance(operand, ElementOperand)
        )
    )


class _WhereClause(WhereClauseEvaluator):
    """For one event. asyncua's takes no subtype for its type, and works out a shared element each time."""

    def __init__(self, items: MonitoredItems, wish: EventFilter) -> None:
        super().__init__(items.logger, items.aspace, wish.WhereClause)
        self._known: dict[int, Any] = {}

    def _eval_el(self, index: int, event: Notice) -> Any:
        if index not in self._known:
            element = self.elements[index]
            if element.FilterOperator == ua.FilterOperator.OfType:
                self._known[index] = self._eval_op(element.FilterOperands[0], event) in event.types
            else:
                self._known[index] = super()._eval_el(index, event)
        return self._known[index]

    def _eval_op(self, op: Any, event: Notice) -> Any:
        if isinstance(op, SimpleAttributeOperand):
            return event.field(op).Value
        return super()._eval_op(op, event)
