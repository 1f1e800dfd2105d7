import pytest
from asyncua import ua

from tests.servers.opcua.peer import Peer, node_id, write_value

Ids = ua.ObjectIds
Attribute = ua.AttributeIds


def test_the_only_endpoint_is_anonymous_and_without_security(peer):
    (endpoint,) = peer.run(peer.client.get_endpoints())
    assert endpoint.SecurityPolicyUri.endswith("#None")
    assert [token.TokenType for token in endpoint.UserIdentityTokens] == [ua.UserTokenType.Anonymous]


@pytest.mark.parametrize("user", ["admin", "Admin", "operator"])
def test_nobody_logs_in_by_name(peer, user):
    token = ua.UserNameIdentityToken(PolicyId="username", UserName=user, Password=b"anything")
    with pytest.raises(ua.uaerrors.BadIdentityTokenRejected):
        peer.run(peer.services.activate_session(ua.ActivateSessionParameters(UserIdentityToken=token)))


@pytest.mark.parametrize(
    "item",
    [
        write_value("lab.T1.value", 3, ua.VariantType.Byte, Attribute.AccessLevel),
        write_value("lab.T1.setpoint", ua.LocalizedText("x"), attribute=Attribute.DisplayName),
        write_value("lab.T1.setpoint", 50.0, attribute=Attribute.MinimumSamplingInterval),
        write_value(ua.NodeId("lab.T1.setpoint/EURange", 1), ua.Range(0.0, 1000.0)),
        write_value(ua.NodeId("lab.mode/ValueAsText", 1), ua.LocalizedText("auto")),
        write_value(Ids.Server_NamespaceArray, ["urn:other"]),
        write_value(Ids.Server_ServerDiagnostics_EnabledFlag, True),
    ],
)
def test_nothing_but_a_tags_value_can_be_written(peer, item):
    before = peer.value(item.NodeId, item.AttributeId)
    assert peer.write(item) == ["BadNotWritable"]
    assert peer.value(item.NodeId, item.AttributeId) == before


@pytest.mark.parametrize(
    "change",
    [
        lambda peer: peer.node("lab").add_variable(node_id("lab.extra"), "2:extra", 1.0),
        lambda peer: peer.client.delete_nodes([peer.node("lab.mode")]),
        lambda peer: peer.node("lab").add_reference(node_id("board"), Ids.Organizes),
        lambda peer: peer.node("lab").delete_reference(node_id("lab.mode"), Ids.HasComponent),
        lambda peer: peer.node(Ids.Server).call_method(node_id(Ids.Server_RequestServerStateChange)),
    ],
    ids=["add node", "delete node", "add reference", "delete reference", "call method"],
)
def test_the_address_space_cannot_be_changed(peer, change):
    before = peer.children("lab")
    with pytest.raises(ua.uaerrors.BadUserAccessDenied):
        peer.run(change(peer))
    assert peer.children("lab") == before


def test_no_other_server_can_be_registered(peer):
    other = ua.RegisteredServer(ServerUri="urn:other", ServerNames=[ua.LocalizedText("other")], IsOnline=True)
    with pytest.raises(ua.uaerrors.BadServiceUnsupported):
        peer.run(peer.services.register_server(other))
    with pytest.raises(ua.uaerrors.BadServiceUnsupported):
        peer.run(peer.services.register_server2(ua.RegisterServer2Parameters(other)))
    assert [server.ProductUri for server in peer.run(peer.client.find_servers())] == ["urn:dmc-gateway"]


def test_a_subscription_cannot_be_transferred_to_another_session(peer, url):
    request = ua.TransferSubscriptionsParameters([peer.subscribe().SubscriptionId])
    with Peer(url) as other, pytest.raises(ua.uaerrors.BadServiceUnsupported):
        other.run(other.services.transfer_subscriptions(request))
