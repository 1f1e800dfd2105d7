"""What the server says of itself under the Server object."""

import time

import pytest
from asyncua import ua

from gateway.servers.opcua import limits
from tests.servers.opcua.peer import Peer, node_id
from tests.servers.opcua.plant import make_table, serving

Ids, Attribute = ua.ObjectIds, ua.AttributeIds


def standard_variables(peer, node):
    down = ua.BrowseDirection.Forward
    for child in peer.run(peer.node(node).get_references(Ids.HierarchicalReferences, down)):
        if child.NodeId.NamespaceIndex == 0:
            if child.NodeClass == ua.NodeClass.Variable:
                yield child.NodeId
            yield from standard_variables(peer, child.NodeId)


def test_every_variable_under_it_has_a_value_of_its_declared_type_and_rank(peer):
    variables = list(standard_variables(peer, Ids.Server))
    assert len(variables) > 90
    for node in variables:
        data, declared = peer.read(node), peer.run(peer.node(node).read_data_type_as_variant_type())
        assert (node, data.StatusCode.name, data.Value.VariantType) == (node, "Good", declared)
        assert (node, isinstance(data.Value.Value, list)) == (
            node,
            peer.value(node, Attribute.ValueRank) >= 0,
        )
        assert data.Value.Value is not None, node


def test_the_status_agrees_with_its_parts_and_tells_the_time_when_asked(peer):
    before = time.time()
    status, now = peer.value(Ids.Server_ServerStatus), peer.value(Ids.Server_ServerStatus_CurrentTime)
    assert (
        status.StartTime.timestamp()
        < before
        <= status.CurrentTime.timestamp()
        <= now.timestamp()
        <= time.time()
    )
    assert (status.State, status.StartTime, status.BuildInfo, status.BuildInfo.ProductName) == (
        peer.value(Ids.Server_ServerStatus_State),
        peer.value(Ids.Server_ServerStatus_StartTime),
        peer.value(Ids.Server_ServerStatus_BuildInfo),
        "dmc-gateway",
    )


def test_it_states_the_limits_that_it_keeps_and_that_it_has_no_history(peer):
    assert peer.value(Ids.Server_ServerCapabilities_MaxSessions) == limits.MAX_SESSIONS
    most = peer.monitor(peer.subscribe(), "lab.mode", queue_size=10**6)[0].RevisedQueueSize
    assert peer.value(Ids.Server_ServerCapabilities_MaxMonitoredItemsQueueSize) == most
    assert peer.value(Ids.HistoryServerCapabilities_AccessHistoryDataCapability) is False


def test_the_summary_counts_sessions_subscriptions_and_refusals():
    with serving(make_table()) as url, Peer(url) as peer:
        with Peer(url) as other:
            other.subscribe()
        peer.subscribe(100), peer.subscribe(100), peer.subscribe(200)
        token = ua.UserNameIdentityToken(PolicyId="username", UserName="nobody")
        with pytest.raises(ua.uaerrors.BadIdentityTokenRejected):
            peer.run(peer.services.activate_session(ua.ActivateSessionParameters(UserIdentityToken=token)))
        with pytest.raises(ua.uaerrors.BadNothingToDo):
            peer.read_many([])
        summary = peer.value(Ids.Server_ServerDiagnostics_ServerDiagnosticsSummary)
    assert summary == ua.ServerDiagnosticsSummaryDataType(
        CurrentSessionCount=1,
        CumulatedSessionCount=2,
        SecurityRejectedSessionCount=1,
        RejectedSessionCount=1,
        CurrentSubscriptionCount=3,
        CumulatedSubscriptionCount=4,
        PublishingIntervalCount=2,
        SecurityRejectedRequestsCount=1,
        RejectedRequestsCount=2,
    )


def test_it_does_not_announce_what_it_does_not_have(peer):
    assert {Ids.PublishSubscribe, Ids.ServerConfiguration}.isdisjoint(peer.children(Ids.Server))
    assert peer.value(node_id(Ids.Server_ResendData), Attribute.UserExecutable) is False
