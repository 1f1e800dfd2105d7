"""The services that an activated session may ask for. Any other is refused with BadServiceUnsupported.

Each takes the request's parameters, still encoded, and returns the response. It raises `ServiceError` to
refuse the whole request.
"""

import asyncio
import itertools
import secrets
from collections.abc import Awaitable, Callable, Container
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

from asyncua import ua
from asyncua.common.utils import Buffer, ServiceError
from asyncua.ua.status_codes import StatusCodes

from gateway.protocols.opcua.naming import status
from gateway.servers.opcua import limits
from gateway.servers.opcua.address_space.attributes import Attributes
from gateway.servers.opcua.address_space.browsing import Browser
from gateway.servers.opcua.address_space.view import TagView
from gateway.servers.opcua.encoding import read_response, republish_response
from gateway.servers.opcua.exchange import Exchange
from gateway.servers.opcua.sessions import requests
from gateway.servers.opcua.sessions.requests import decoded, list_of, operations
from gateway.servers.opcua.sessions.roster import Roster
from gateway.servers.opcua.sessions.session import Session
from gateway.servers.opcua.subscriptions.monitoring import ItemTerms
from gateway.servers.opcua.subscriptions.subscription import PublishingTerms
from gateway.tags import Writer

T = TypeVar("T")

_FRAME_BYTES = 64  # of a response, apart from its results
_ITEM_RESULT_BYTES = 23


@dataclass(frozen=True, slots=True)
class ServiceCall:
    """One request of a session."""

    session: Session
    body: Buffer  # its parameters
    exchange: Exchange

    def ids(self) -> list[ua.UInt32]:
        """The subscriptions or monitored items that the request is about."""
        return self.with_room_for(list_of(ua.UInt32, self.body))

    def with_room_for(self, asked: list[T], result_bytes: int = 4) -> list[T]:
        """For a service that changes something: refuse it beforehand if its results could not be sent."""
        if _FRAME_BYTES + len(asked) * result_bytes > self.exchange.room:
            raise ServiceError(StatusCodes.BadResponseTooLarge)
        return asked


Service = Callable[[ServiceCall], Awaitable[object]]
"""Returns None if it has kept the exchange, to answer later."""


class SessionServices:
    """The services, in the order of Part 4."""

    def __init__(
        self,
        roster: Roster,
        view: TagView,
        attributes: Attributes,
        browser: Browser,
        nodes: Container[ua.NodeId],
    ) -> None:
        self._roster = roster
        self._view = view
        self._attributes = attributes
        self._browser = browser
        self._nodes = nodes
        # From a random start, so that a client which comes back after a restart cannot meet its old ids.
        self._subscription_ids = itertools.count(1 + secrets.randbelow(2**30))
        # Its own, so that long reads cannot take the threads that writes need.
        self._history_reader = ThreadPoolExecutor(1, "history")
        offered: dict[Any, Service] = {
            ua.CancelRequest: self._cancel,
            ua.AddNodesRequest: self._change_address_space,
            ua.AddReferencesRequest: self._change_address_space,
            ua.DeleteNodesRequest: self._change_address_space,
            ua.DeleteReferencesRequest: self._change_address_space,
            ua.BrowseRequest: self._browse,
            ua.BrowseNextRequest: self._browse_next,
            ua.TranslateBrowsePathsToNodeIdsRequest: self._translate,
            ua.RegisterNodesRequest: self._register_nodes,
            ua.UnregisterNodesRequest: self._unregister_nodes,
            ua.ReadRequest: self._read,
            ua.HistoryReadRequest: self._history_read,
            ua.WriteRequest: self._write,
            ua.CallRequest: self._call,
            ua.CreateMonitoredItemsRequest: self._create_items,
            ua.ModifyMonitoredItemsRequest: self._modify_items,
            ua.SetMonitoringModeRequest: self._set_monitoring_mode,
            ua.DeleteMonitoredItemsRequest: self._delete_items,
            ua.CreateSubscriptionRequest: self._create_subscription,
            ua.ModifySubscriptionRequest: self._modify_subscription,
            ua.SetPublishingModeRequest: self._set_publishing_mode,
            ua.PublishRequest: self._publish,
            ua.RepublishRequest: self._republish,
            ua.DeleteSubscriptionsRequest: self._delete_subscriptions,
        }
        self.offered = {request().TypeId: service for request, service in offered.items()}

    def close(self) -> None:
        self._history_reader.shutdown(wait=False, cancel_futures=True)

    async def _cancel(self, call: ServiceCall) -> object:
        count = call.session.publisher.cancel(decoded(ua.UInt32, call.body))
        return ua.CancelResponse(Parameters=ua.CancelResult(ua.UInt32(count)))

    async def _change_address_space(self, call: ServiceCall) -> object:
        raise ServiceError(StatusCodes.BadUserAccessDenied)

    # Views

    async def _browse(self, call: ServiceCall) -> object:
        if not decoded(ua.ViewDescription, call.body).ViewId.is_null():
            raise ServiceError(StatusCodes.BadViewIdUnknown)
        page_size = decoded(ua.UInt32, call.body)
        results = [self._browser.browse(node) for node in operations(call.body, requests.node_to_browse)]
        return ua.BrowseResponse(Results=call.session.pages.first(results, page_size))

    async def _browse_next(self, call: ServiceCall) -> object:
        release = bool(decoded(ua.Boolean, call.body))
        results = [call.session.pages.next(point, release) for point in list_of(ua.ByteString, call.body)]
        return ua.BrowseNextResponse(Parameters=ua.BrowseNextResult(results))

    async def _translate(self, call: ServiceCall) -> object:
        results = [self._browser.translate(path) for path in list_of(ua.BrowsePath, call.body)]
        return ua.TranslateBrowsePathsToNodeIdsResponse(Results=results)

    async def _register_nodes(self, call: ServiceCall) -> object:
        """A server may answer with the same NodeIds."""
        return ua.RegisterNodesResponse(Parameters=ua.RegisterNodesResult(list_of(ua.NodeId, call.body)))

    async def _unregister_nodes(self, call: ServiceCall) -> object:
        list_of(ua.NodeId, call.body)
        return ua.UnregisterNodesResponse()

    # Attributes and methods

    async def _read(self, call: ServiceCall) -> object:
        if not decoded(ua.Double, call.body) >= 0:
            raise ServiceError(StatusCodes.BadMaxAgeInvalid)
        stamps = requests.timestamps_to_return(call.body)
        values = self._attributes.read_encoded(list_of(ua.ReadValueId, call.body), stamps, call.session.role)
        return read_response(call.exchange.handle, values)

    async def _history_read(self, call: ServiceCall) -> object:
        asked = ua.HistoryReadParameters(
            decoded(ua.ExtensionObject, call.body),
            requests.timestamps_to_return(call.body),
            decoded(ua.Boolean, call.body),
            list_of(ua.HistoryReadValueId, call.body),
        )
        limits.check_count(asked.NodesToRead, limits.MAX_HISTORY_NODES)
        loop = asyncio.get_running_loop()
        results = await loop.run_in_executor(
            self._history_reader, self._view.read_history, asked, self._nodes
        )
        return ua.HistoryReadResponse(Results=results)

    async def _write(self, call: ServiceCall) -> object:
        items, session = call.with_room_for(list_of(ua.WriteValue, call.body)), call.session
        writer = Writer("opcua", session.caller.address, session.role, session.login.user)
        # A write waits until it is on the disk, and other clients must not.
        return ua.WriteResponse(Results=await asyncio.to_thread(self._view.write, items, writer, self._nodes))

    async def _call(self, call: ServiceCall) -> object:
        denied = ua.CallMethodResult(status(StatusCodes.BadUserAccessDenied))
        return ua.CallResponse(Results=[denied for _ in list_of(ua.CallMethodRequest, call.body)])

    # Monitored items

    async def _create_items(self, call: ServiceCall) -> object:
        subscription = call.session.publisher.use(decoded(ua.UInt32, call.body))
        terms = ItemTerms(requests.timestamps_to_return(call.body), subscription.terms.interval)
        asked = call.with_room_for(operations(call.body, requests.item_to_create), _ITEM_RESULT_BYTES)
        most = len(subscription.items) + self._roster.room_for_items(call.session, len(asked))
        full = ua.MonitoredItemCreateResult(status(StatusCodes.BadTooManyMonitoredItems))
        results = [
            subscription.items.create(item, terms) if len(subscription.items) < most else full
            for item in asked
        ]
        return ua.CreateMonitoredItemsResponse(Results=results)

    async def _modify_items(self, call: ServiceCall) -> object:
        subscription = call.session.publisher.use(decoded(ua.UInt32, call.body))
        terms = ItemTerms(requests.timestamps_to_return(call.body), subscription.terms.interval)
        asked = call.with_room_for(operations(call.body, requests.item_to_modify), _ITEM_RESULT_BYTES)
        return ua.ModifyMonitoredItemsResponse(
            Results=[subscription.items.modify(item, terms) for item in asked]
        )

    async def _set_monitoring_mode(self, call: ServiceCall) -> object:
        items = call.session.publisher.use(decoded(ua.UInt32, call.body)).items
        mode = requests.monitoring_mode(call.body)
        results = [items.set_mode(number, mode) for number in call.ids()]
        return ua.SetMonitoringModeResponse(Parameters=ua.SetMonitoringModeResult(results))

    async def _delete_items(self, call: ServiceCall) -> object:
        items = call.session.publisher.use(decoded(ua.UInt32, call.body)).items
        return ua.DeleteMonitoredItemsResponse(Results=[items.delete(number) for number in call.ids()])

    # Subscriptions

    async def _create_subscription(self, call: ServiceCall) -> object:
        asked = decoded(ua.CreateSubscriptionParameters, call.body)
        number, terms = next(self._subscription_ids), PublishingTerms.revise(asked, call.session.timeout)
        call.session.publisher.create(number, terms, enabled=asked.PublishingEnabled)
        self._roster.counts["CumulatedSubscriptionCount"] += 1
        return ua.CreateSubscriptionResponse(
            Parameters=ua.CreateSubscriptionResult(ua.UInt32(number), *_revised(terms))
        )

    async def _modify_subscription(self, call: ServiceCall) -> object:
        asked = decoded(ua.ModifySubscriptionParameters, call.body)
        terms = PublishingTerms.revise(asked, call.session.timeout)
        call.session.publisher.modify(asked.SubscriptionId, terms)
        return ua.ModifySubscriptionResponse(Parameters=ua.ModifySubscriptionResult(*_revised(terms)))

    async def _set_publishing_mode(self, call: ServiceCall) -> object:
        enabled = bool(decoded(ua.Boolean, call.body))
        results = [call.session.publisher.set_publishing(number, enabled) for number in call.ids()]
        return ua.SetPublishingModeResponse(Parameters=ua.SetPublishingModeResult(results))

    async def _publish(self, call: ServiceCall) -> None:
        asked = decoded(ua.PublishParameters, call.body)
        call.session.publisher.publish(asked.SubscriptionAcknowledgements, call.exchange)

    async def _republish(self, call: ServiceCall) -> object:
        asked = decoded(ua.RepublishParameters, call.body)
        message = call.session.publisher.republish(asked.SubscriptionId, asked.RetransmitSequenceNumber)
        return republish_response(call.exchange.handle, message)

    async def _delete_subscriptions(self, call: ServiceCall) -> object:
        results = [call.session.publisher.delete(number) for number in call.ids()]
        return ua.DeleteSubscriptionsResponse(Results=results)


def _revised(terms: PublishingTerms) -> tuple[ua.Double, ua.UInt32, ua.UInt32]:
    return ua.Double(terms.interval), ua.UInt32(terms.lifetime_count), ua.UInt32(terms.keep_alive_count)
