"""Certificates, the trust list, users and the throttle, without a server."""

import asyncio
import errno
import json
import socket
from datetime import UTC, datetime, timedelta

import pytest
from pydantic import ValidationError

from gateway.errors import GatewayError, InputError
from gateway.protocols.opcua import trust
from gateway.protocols.opcua.certificates import own_identity, self_signed
from gateway.servers.opcua.security import identity
from gateway.servers.opcua.security.identity import concerns, server_identity
from gateway.servers.opcua.security.throttle import Throttle
from gateway.servers.opcua.security.users import Users, is_password_of
from gateway.servers.opcua.settings import OpcUaSettings
from gateway.tags import Role
from tests.servers.opcua.secured import PASSWORD, key


def test_the_servers_certificate_is_made_once_for_twenty_years_with_its_names(tmp_path):
    settings = OpcUaSettings(secure=True, host_names=["gateway.example", "192.0.2.10"])
    made = server_identity(settings, tmp_path)
    assert {"localhost", "127.0.0.1", "gateway.example", "192.0.2.10"} <= set(made.certificate.hosts)
    assert made.certificate.uri.endswith(":dmc-gateway")
    assert made.certificate.expiry > datetime.now(UTC) + timedelta(days=19 * 365)
    assert (made.key_file.stat().st_mode & 0o777, made.key_file.parent.stat().st_mode & 0o777) == (
        0o600,
        0o700,
    )
    assert server_identity(settings, tmp_path).certificate == made.certificate
    assert list(concerns(made.certificate, settings)) == []


def test_a_near_expiry_and_a_missing_name_are_warned_of():
    certificate = self_signed(key(), "gateway", ["127.0.0.1"], timedelta(days=89))
    expiry, name = concerns(certificate, OpcUaSettings(secure=True, host_names=["new.example"]))
    assert f"valid only until {certificate.expiry:%Y-%m-%d}; run `dmc-gateway cert renew`" in expiry
    assert "does not name new.example" in name


def test_a_certificate_of_ones_own_is_used_if_its_key_matches(tmp_path):
    own, other = (own_identity(tmp_path / name, name, []) for name in "ab")

    def identity(key_file):
        table = {"secure": True, "certificate": "a/certificate.der", "private_key": str(key_file)}
        return server_identity(OpcUaSettings.model_validate(table, context={"folder": tmp_path}), tmp_path)

    assert identity(own.key_file).certificate == own.certificate
    with pytest.raises(InputError, match="it is not the key of"):
        identity(other.key_file)
    with pytest.raises(InputError, match="it is no private key"):
        identity(own.certificate_file)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"policies": ["Basic256Sha256"]}, "add secure = true"),
        ({"secure": True, "allow_anonymous_writes": True}, "see anonymous_role"),
        ({"secure": True, "certificate": "own.der"}, "give both"),
        ({"secure": True, "host_names": ["plant:4840"]}, "without a port"),
    ],
)
def test_settings_that_do_not_go_together_are_refused(tmp_path, table, words):
    with pytest.raises(ValidationError, match=words):
        OpcUaSettings.model_validate(table, context={"folder": tmp_path})


def test_only_so_many_rejected_certificates_are_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(trust, "MAX_REJECTED", 3)
    clients, certificates = trust.TrustList(tmp_path), [self_signed(key(), "hmi", []) for _ in range(5)]
    assert [clients.reject(certificate) for certificate in [*certificates, certificates[-1]]] == [
        True
    ] * 5 + [False]
    assert len(clients.rejected()) == 3
    assert clients.find(certificates[-1].thumbprint.upper()) == certificates[-1]


def test_passwords_are_kept_salted_in_a_private_file_with_a_format(tmp_path):
    users, path = Users(tmp_path), tmp_path / "users.json"
    for name in ("ann", "bob"):
        users.add(name, Role.VIEWER, PASSWORD)
    ann, bob = Users(tmp_path).all().values()
    assert ann.password_hash != bob.password_hash
    assert is_password_of(ann, PASSWORD)
    assert PASSWORD not in path.read_text()
    assert path.stat().st_mode & 0o777 == 0o600
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format": 2}))
    with pytest.raises(GatewayError, match="another release wrote it"):
        users.remove("ann")


def test_failed_logins_slow_that_client_alone_even_side_by_side_until_they_are_forgotten():
    clock, pauses = [0.0], []

    async def sleep(seconds):
        await asyncio.sleep(0)
        pauses.append(seconds)
        clock[0] += seconds

    async def attempts():
        throttle = Throttle(lambda: clock[0], sleep)

        def attempt(client, passes):
            return throttle.attempt(client, lambda: asyncio.sleep(0, passes))

        await asyncio.gather(*(attempt("guesser", False) for _ in range(7)))
        await attempt("other", True)
        for passes in (True, False, False):
            await attempt("guesser", passes)
        clock[0] += 601
        for _ in range(2):
            await attempt("guesser", False)

    asyncio.run(attempts())
    assert pauses == [0, 0.25, 0.5, 1, 2, 4, 5, 0, 5, 0, 5, 0, 0.25]


def test_the_machines_addresses_are_found_in_a_sandbox_without_netlink(monkeypatch):
    def forbidden():
        raise OSError(errno.EAFNOSUPPORT, "no netlink")

    usual = identity._interface_addresses()
    monkeypatch.setattr(socket, "if_nameindex", forbidden)
    assert "127.0.0.1" in usual
    assert sorted(identity._interface_addresses()) == sorted(usual)
