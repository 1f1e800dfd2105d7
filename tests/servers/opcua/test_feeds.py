import pytest
from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import extensionobject_from_binary, struct_to_binary

from gateway.servers.opcua.subscriptions.feeds import Feeds
from gateway.servers.opcua.subscriptions.items import Item, Outbox
from gateway.servers.opcua.values import NodeSource, value_of
from tests.servers.opcua.plant import make_table, publish

T1 = "lab.T1.value"
DEADBAND = ua.DataChangeFilter(ua.DataChangeTrigger.StatusValue, ua.DeadbandType.Absolute, 5.0)


class Rig:
    def __init__(self):
        self.table, self.outbox = make_table(), Outbox()
        self.feeds, self.source = Feeds(self.table), NodeSource(self.table.tags[T1], value_of)

    def add(self, handle, queue_size=10):
        asked = ua.MonitoringParameters(handle, QueueSize=queue_size)
        item = Item(self.outbox, ua.MonitoredItemCreateRequest(RequestedParameters=asked), None)
        self.feeds.add(self.source, item)
        return item

    def scan(self, *values):
        for value in values:
            publish(self.table, {T1: value})
            self.feeds.report([T1])

    def sent(self):
        notification = extensionobject_from_binary(Buffer(struct_to_binary(self.outbox.drain())))
        return [(item.ClientHandle, item.Value.Value.Value) for item in notification.MonitoredItems]


@pytest.fixture
def rig():
    return Rig()


def test_a_full_queue_loses_its_oldest_value(rig):
    rig.add(7, queue_size=2)
    rig.add(8, queue_size=1)
    rig.scan(1.0, 2.0, 3.0)
    assert rig.sent() == [(7, 2), (7, 3), (8, 3)]
    assert rig.sent() == []


def test_an_item_that_joins_between_a_change_and_its_undoing_ends_on_the_present_value(rig):
    rig.add(1)
    publish(rig.table, {T1: 30.0})
    rig.add(2)
    rig.scan(21.5)
    assert [value for handle, value in rig.sent() if handle == 2] == [30, 21.5]


def test_a_filter_can_be_added_and_dropped(rig):
    item = rig.add(1)
    item.modify(ua.MonitoringParameters(1, Filter=DEADBAND, QueueSize=10))
    rig.feeds.refile(rig.source, item)
    rig.scan(22.0, 23.0)
    assert rig.sent() == [(1, 21.5)]
    item.modify(ua.MonitoringParameters(2, QueueSize=10))
    rig.feeds.refile(rig.source, item)
    rig.scan(23.0, 24.0)
    assert rig.sent() == [(2, 23), (2, 24)]


def test_removing_an_item_leaves_the_others_served(rig):
    first, _ = rig.add(1), rig.add(2)
    rig.sent()
    rig.feeds.remove(rig.source, first)
    rig.scan(30.0)
    assert rig.sent() == [(2, 30)]
