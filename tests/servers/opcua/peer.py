"""asyncua's client for tests without an event loop of their own, down to raw requests."""

import asyncio
from collections import defaultdict
from contextlib import contextmanager

from asyncua import Client, ua

from tests.support import PATIENCE, wait_until


def node_id(name):
    """Of a tag's name, a standard node's number, or a NodeId."""
    if isinstance(name, ua.NodeId):
        return name
    return ua.NodeId(name, 2 if isinstance(name, str) else 0)


def write_value(name, value, variant_type=None, attribute=ua.AttributeIds.Value, index_range=None, **fields):
    data = ua.DataValue(ua.Variant(value, variant_type), **fields)
    return ua.WriteValue(node_id(name), attribute, index_range, data)


class Peer:
    """Its loop runs only during a call."""

    def __init__(self, url, **attributes):
        self._runner = asyncio.Runner()
        self.run = lambda coroutine: self._runner.get_loop().run_until_complete(coroutine)
        self.client = Client(url, timeout=PATIENCE, watchdog_intervall=3600)
        self.services = self.client.uaclient
        self._received = defaultdict(list)
        self._handles = iter(range(1, 10**6))
        vars(self.client).update(attributes)

    def __enter__(self):
        try:
            self.run(self.client.connect())
        except Exception:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        with self._runner:
            self.run(self.client.disconnect())

    @contextmanager
    def channel(self):
        """An open channel without a session."""
        with self._runner:
            try:
                self.run(self.client.connect_socket())
                self.run(self.client.send_hello())
                self.run(self.client.open_secure_channel())
                yield self
            finally:
                self.client.disconnect_socket()
                self.run(asyncio.sleep(0))

    def node(self, name):
        return self.client.get_node(node_id(name))

    def read(self, name, attribute=ua.AttributeIds.Value, index_range=None):
        return self.read_many([ua.ReadValueId(node_id(name), attribute, index_range)])[0]

    def read_many(self, items, stamps=ua.TimestampsToReturn.Both):
        return self.run(self.services.read(ua.ReadParameters(0, stamps, items)))

    def value(self, name, attribute=ua.AttributeIds.Value):
        return self.read(name, attribute).Value.Value

    def properties(self, name):
        found = self.run(self.node(name).get_references(ua.ObjectIds.HasProperty, ua.BrowseDirection.Forward))
        return {result.BrowseName.Name: self.value(result.NodeId) for result in found}

    def children(self, name):
        return [child.nodeid.Identifier for child in self.run(self.node(name).get_children())]

    def write(self, *items):
        return [code.name for code in self.run(self.services.write(ua.WriteParameters(list(items))))]

    def subscribe(self, interval=50, keep_alive=10, lifetime=10_000):
        asked = ua.CreateSubscriptionParameters(interval, lifetime, keep_alive, PublishingEnabled=True)
        return self.run(self.services.create_subscription(asked, self._note))

    def monitor(
        self, subscription, name, wish=None, queue_size=100, index_range=None, attribute=ua.AttributeIds.Value
    ):
        """Return the server's answer, and the list that the item's values arrive in."""
        handle = next(self._handles)
        asked = ua.MonitoringParameters(handle, 0, wish or ua.ExtensionObject(), queue_size, True)
        source = ua.ReadValueId(node_id(name), attribute, index_range)
        item = ua.MonitoredItemCreateRequest(source, ua.MonitoringMode.Reporting, asked)
        request = ua.CreateMonitoredItemsParameters(subscription.SubscriptionId, ItemsToCreate=[item])
        return self.run(self.services.create_monitored_items(request))[0], self._received[handle]

    def wait(self, condition, what):
        return wait_until(lambda: self.run(asyncio.sleep(0)) or condition(), what)

    async def _note(self, result):
        for notification in result.NotificationMessage.NotificationData or ():
            for item in getattr(notification, "MonitoredItems", ()):
                self._received[item.ClientHandle].append(item.Value)
            for event in getattr(notification, "Events", ()):
                self._received[event.ClientHandle].append([field.Value for field in event.EventFields])
