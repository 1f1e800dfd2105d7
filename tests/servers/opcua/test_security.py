import threading
from dataclasses import replace
from datetime import timedelta

import pytest
from asyncua import ua
from asyncua.ua import uaerrors
from structlog.testing import capture_logs

from gateway.servers.opcua.security import guard
from gateway.tags import Role
from tests.servers.opcua.peer import Peer, write_value
from tests.servers.opcua.plant import make_table, serving
from tests.servers.opcua.secured import PASSWORD, Mode, Site, key
from tests.support import PATIENCE, wait_until

SETPOINT, COST = "lab.T1.setpoint", "lab.Q1.cost"
ACCESS = ua.AttributeIds.UserAccessLevel


class Journal:
    def __init__(self):
        self.writers, self.refusals = [], []

    def store(self, changes, writer, time):
        self.writers.append(writer)

    def refused(self, error, value, writer, time):
        self.refusals.append((error.tag, value, writer.user))


@pytest.fixture(scope="module")
def journal():
    return Journal()


@pytest.fixture(scope="module")
def site(tmp_path_factory, journal):
    folder, table = tmp_path_factory.mktemp("state"), make_table()
    table.journal = journal
    table.tags[COST] = replace(table.tags[COST], role=Role.ENGINEER)
    modes = ["Sign", "SignAndEncrypt"]
    with serving(table, state_dir=folder, secure=True, security_modes=modes, anonymous_role="viewer") as url:
        made = Site(url, folder)
        made.users.add("olga", Role.OPERATOR, PASSWORD)
        yield made


def refused(peer):
    with pytest.raises(ua.UaStatusCodeError) as caught, peer:
        pass
    return type(caught.value).__name__


def take_over(peer, owner, **login):
    peer.services.protocol.authentication_token = owner.services.protocol.authentication_token
    peer.client._server_nonce, peer.client._policy_ids = owner.client._server_nonce, owner.client._policy_ids
    peer.run(peer.client.activate_session(**login))


def test_by_default_a_secured_server_offers_only_encryption_and_logins(tmp_path):
    with serving(make_table(), state_dir=tmp_path, secure=True) as url:
        with Peer(url).channel() as peer:
            endpoints = peer.run(peer.client.get_endpoints())
        site = Site(url, tmp_path)
        assert refused(site.peer()) == "BadIdentityTokenRejected"
        with pytest.raises(ConnectionError), site.peer(mode=Mode.Sign).channel():
            pass
    policies = {endpoint.SecurityPolicyUri.partition("#")[2] for endpoint in endpoints}
    assert policies == {"Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss"}
    assert {endpoint.SecurityMode for endpoint in endpoints} == {Mode.SignAndEncrypt}
    assert {token.TokenType.name for endpoint in endpoints for token in endpoint.UserIdentityTokens} == {
        "UserName"
    }


@pytest.mark.parametrize("mode", [Mode.Sign, Mode.SignAndEncrypt])
@pytest.mark.parametrize("policy", ["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"])
def test_a_user_logs_in_and_writes_under_their_name(site, journal, policy, mode):
    with site.peer("olga", policy=policy, mode=mode) as peer:
        assert peer.write(write_value(SETPOINT, 50.0)) == ["Good"]
    writer = journal.writers.pop()
    assert (writer.user, writer.role, writer.address) == ("olga", Role.OPERATOR, "127.0.0.1")


def test_a_session_goes_on_when_its_channel_is_renewed(site):
    with site.peer() as peer:
        peer.run(peer.client.open_secure_channel(renew=True))
        peer.services.revolve_security_token()
        assert peer.value("lab.T1.value") == 21.5


def test_an_unsecured_channel_serves_discovery_and_nothing_else(site):
    with Peer(site.url).channel() as peer, site.peer() as owner:
        assert len(peer.run(peer.client.get_endpoints())) == 6
        assert len(peer.run(peer.client.find_servers())) == 1
        for request in (
            lambda: peer.run(peer.client.create_session()),
            lambda: take_over(peer, owner),
            lambda: peer.value(SETPOINT),
        ):
            with pytest.raises(uaerrors.BadSecurityPolicyRejected):
                request()


def test_a_certificate_is_kept_when_rejected_and_counts_only_while_trusted(site):
    certificate = site.certificate(trusted=False)
    assert refused(site.peer(certificate=certificate)) == "BadCertificateUntrusted"
    assert certificate in site.trust.rejected()
    site.trust.trust(certificate)
    with site.peer(certificate=certificate) as peer:
        assert peer.value("lab.T1.value") == 21.5
        site.trust.remove(certificate)
        with pytest.raises(uaerrors.BadSessionIdInvalid):
            peer.value("lab.T1.value")


def test_a_trusted_certificate_is_refused_when_expired_or_of_another_application(site):
    expired = site.certificate(lifetime=timedelta(days=-1))
    certificate = site.certificate()
    with capture_logs() as logs:
        assert refused(site.peer(certificate=expired)) == "BadCertificateTimeInvalid"
        for _ in range(2):
            peer = site.peer(certificate=certificate)
            peer.client.application_uri = "urn:other"
            assert refused(peer) == "BadCertificateUriInvalid"
    assert [log["cause"] for log in logs if log["event"] == "certificate refused"] == [
        "it has expired, or is not valid yet",
        f"it is for {certificate.uri!r}, but the client calls itself 'urn:other'",
    ]


def test_a_trusted_certificate_opens_no_channel_without_its_key(site):
    with pytest.raises(ConnectionError), site.peer(key=key(1)).channel():
        pass


@pytest.mark.parametrize("named", ["a trusted one", "none"])
def test_the_certificate_that_counts_is_the_channels(site, named):
    with site.peer(certificate=site.certificate(trusted=False)).channel() as peer:
        peer.client.security_policy.host_certificate = None if named == "none" else site.certificate().der
        with pytest.raises(uaerrors.BadCertificateInvalid):
            peer.run(peer.client.create_session())


@pytest.mark.parametrize(("user", "password"), [("olga", "wrong horse"), ("admin", PASSWORD)])
def test_a_wrong_password_and_an_unknown_user_get_the_same_answer(site, user, password):
    assert refused(site.peer(user, password)) == "BadUserAccessDenied"


def test_a_password_in_clear_or_made_for_another_nonce_is_refused(site):
    with site.peer(mode=Mode.Sign).channel() as peer:
        peer.run(peer.client.create_session())
        encrypt = peer.client._encrypt_password
        nonce, peer.client._server_nonce = peer.client._server_nonce, bytes(32)
        stale = encrypt(PASSWORD, peer.client.security_policy.URI)
        peer.client._server_nonce = nonce
        for token in ((PASSWORD.encode(), None), stale):
            peer.client._encrypt_password = lambda *_, token=token: token
            with pytest.raises(uaerrors.BadIdentityTokenInvalid):
                peer.run(peer.client.activate_session("olga", PASSWORD))
        with pytest.raises(uaerrors.BadSessionNotActivated):
            peer.value(SETPOINT)


def test_a_role_decides_what_is_written_and_shown_as_writable_and_changes_in_mid_session(site):
    site.users.add("vera", Role.VIEWER, PASSWORD)
    with site.peer("vera") as peer:
        for role, allowed in [
            (Role.VIEWER, []),
            (Role.ENGINEER, [SETPOINT, COST]),
            (Role.OPERATOR, [SETPOINT]),
        ]:
            site.users.set_role("vera", role)
            for tag in (SETPOINT, COST):
                expected = (3, ["Good"]) if tag in allowed else (1, ["BadUserAccessDenied"])
                assert (peer.value(tag, ACCESS), peer.write(write_value(tag, 5.0))) == expected
        site.users.remove("vera")
        with pytest.raises(uaerrors.BadSessionIdInvalid):
            peer.value(SETPOINT)


def test_a_new_password_ends_the_users_sessions(site):
    site.users.add("paul", Role.VIEWER, PASSWORD)
    with site.peer("paul") as peer:
        site.users.set_password("paul", "another horse")
        with pytest.raises(uaerrors.BadSessionIdInvalid):
            peer.value(SETPOINT)


def test_a_session_that_sends_nothing_loses_its_access_too(site):
    certificate = site.certificate()
    with site.peer(certificate=certificate), capture_logs() as logs:
        site.trust.remove(certificate)
        wait_until(lambda: "access withdrawn" in [log["event"] for log in logs], "the session to end")


def test_an_anonymous_session_has_the_configured_role_and_all_its_refusals_are_noted(site, journal):
    with site.peer() as peer:
        codes = peer.write(write_value("lab.nothing", 1.0), write_value(SETPOINT, 2.0))
    assert codes == ["BadNodeIdUnknown", "BadUserAccessDenied"]
    assert journal.refusals[-2:] == [("ns=2;s=lab.nothing", 1.0, ""), (SETPOINT, 2.0, "")]


def test_a_session_moves_only_to_a_channel_with_the_same_certificate_and_user(site):
    certificate = site.certificate()
    with site.peer("olga", certificate=certificate) as owner:
        assert len(owner.services.protocol.authentication_token.Identifier) == 32
        for other, login, error in [
            (None, {"username": "olga", "password": PASSWORD}, uaerrors.BadSecurityChecksFailed),
            (certificate, {}, uaerrors.BadIdentityChangeNotSupported),
            (certificate, {"username": "olga", "password": "wrong horse"}, uaerrors.BadUserAccessDenied),
        ]:
            with site.peer(certificate=other).channel() as peer:
                with pytest.raises(error):
                    take_over(peer, owner, **login)
                with pytest.raises(uaerrors.BadSessionIdInvalid):
                    peer.value(SETPOINT)
            assert owner.value("lab.T1.value") == 21.5
        with site.peer(certificate=certificate).channel() as peer:
            take_over(peer, owner, username="olga", password=PASSWORD)
            assert peer.write(write_value(SETPOINT, 40.0)) == ["Good"]
            with pytest.raises(uaerrors.BadSessionIdInvalid):
                owner.value(SETPOINT)


def test_other_clients_are_served_while_a_password_is_hashed(site, monkeypatch):
    hashing, served, check = threading.Event(), threading.Event(), guard.is_password_of

    def held(*arguments):
        hashing.set()
        return served.wait(PATIENCE) and check(*arguments)

    def log_in():
        with site.peer("olga") as peer:
            values.append(peer.value("lab.T1.value"))

    monkeypatch.setattr(guard, "is_password_of", held)
    values, thread = [], threading.Thread(target=log_in)
    thread.start()
    assert hashing.wait(PATIENCE)
    with site.peer() as other:
        values.append(other.value("lab.T1.high"))
    served.set()
    thread.join()
    assert values == [60, 21.5]


def test_a_damaged_users_file_lets_no_user_in_and_the_server_goes_on(site):
    path = site.folder / "users.json"
    sound = path.read_bytes()
    path.write_bytes(sound[:-20])
    try:
        assert refused(site.peer("olga")) == "BadUserAccessDenied"
    finally:
        path.write_bytes(sound)
    with site.peer("olga") as peer:
        assert peer.value("lab.T1.value") == 21.5
