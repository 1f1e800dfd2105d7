"""Secure channels and logins, against a plain asyncua server."""

import hashlib
import logging
import stat
from contextlib import closing

import pytest
from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.cert_gen import setup_self_signed_certificate
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.crypto.validator import CertificateValidator, CertificateValidatorOptions
from cryptography.x509.oid import ExtendedKeyUsageOID

from dmc_gateway_devices.opcua.certificates import load_identity
from gateway.device import DeviceError
from tests.plugins.opcua.server import Cable, Plc
from tests.support import wait_until

PASSWORD = "correct-hörse"
OFFERED = [
    "Basic256Sha256_Sign",
    "Basic256Sha256_SignAndEncrypt",
    "Aes128_Sha256_RsaOaep_SignAndEncrypt",
    "Aes256_Sha256_RsaPss_SignAndEncrypt",
]


class OneUser:
    def get_user(self, iserver, username=None, password=None, certificate=None):
        return User(UserRole.User) if (username, password) == ("apc", PASSWORD) else None


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("pki")


@pytest.fixture(scope="module")
def secured(folder):
    async def prepare(server):
        key, certificate = folder / "plc.pem", folder / "plc.der"
        usage = [ExtendedKeyUsageOID.SERVER_AUTH]
        await setup_self_signed_certificate(key, certificate, "urn:example:plc", "localhost", usage, {})
        await server.load_certificate(certificate)
        await server.load_private_key(key)
        server.set_security_policy(
            [ua.SecurityPolicyType[name.replace("_Sha256_", "Sha256")] for name in OFFERED]
        )
        server.iserver.set_user_manager(OneUser())
        checks = CertificateValidatorOptions.EXT_VALIDATION | CertificateValidatorOptions.PEER_CLIENT
        server.set_certificate_validator(CertificateValidator(checks))

    plc = Plc(prepare)
    plc.points = {"u": {"node": plc.add(1.0), "input": True}}
    yield plc
    plc.stop()


@pytest.fixture
def wire(secured):
    with closing(Cable(secured.port)) as cable:
        yield cable


@pytest.fixture
def keys(folder, tmp_path):
    (tmp_path / "password").write_text(f"{PASSWORD}\r\n", encoding="utf-8")
    return {
        "security_policy": "Basic256Sha256",
        "certificate": str(folder / "own" / "client.der"),
        "private_key": str(folder / "own" / "client.pem"),
        "server_certificate": str(folder / "plc.der"),
        "user": "apc",
        "password_file": str(tmp_path / "password"),
    }


@pytest.mark.parametrize("offer", OFFERED)
def test_each_policy_logs_in_and_writes_with_no_password_on_the_wire(secured, wire, start, keys, offer):
    policy, mode = offer.rsplit("_", 1)
    device = start(wire.url, secured.points, **keys | {"security_policy": policy, "security_mode": mode})
    value = device.online().readings["u"].value + 1
    device.write({"u": value})
    device.shows("u", value)
    assert PASSWORD.encode() not in wire.sent


def test_a_fingerprint_and_an_environment_variable_serve_as_well(secured, start, keys, folder, monkeypatch):
    monkeypatch.setenv("PLC_PASSWORD", PASSWORD)
    fingerprint = hashlib.sha256((folder / "plc.der").read_bytes()).digest().hex(":").upper()
    keys |= {"server_certificate": None, "server_fingerprint": fingerprint}
    keys |= {"password_file": None, "password_env": "PLC_PASSWORD"}
    assert start(secured.url, secured.points, **keys).online().problem == ""


def test_another_server_gets_no_login_and_its_fingerprint_is_shown(secured, wire, start, keys, folder):
    device = start(wire.url, secured.points, **keys | {"server_certificate": keys["certificate"]})
    problem = device.problem("is not the trusted one").problem
    assert hashlib.sha256((folder / "plc.der").read_bytes()).hexdigest() in problem
    assert b"Basic256Sha256" not in wire.sent  # no secure channel was begun


def test_a_wrong_password_is_never_shown_and_a_mended_file_needs_no_restart(
    secured, start, keys, tmp_path, caplog
):
    caplog.set_level(logging.INFO)
    (tmp_path / "password").write_text("tr0ub4dor")
    device = start(secured.url, secured.points, **keys)
    problem = device.problem("BadUserAccessDenied; check `user` and the password").problem
    (tmp_path / "password").write_text(PASSWORD, encoding="utf-8")
    device.online()
    assert "tr0ub4dor" not in problem + caplog.text
    wait_until(lambda: secured.connections == 1, "the refused sessions to be gone")


def test_a_server_that_wants_the_password_in_clear_gets_it_only_if_allowed(
    secured, wire, start, keys, monkeypatch
):
    for endpoint in secured.server.iserver.endpoints:
        for token in endpoint.UserIdentityTokens:
            monkeypatch.setattr(token, "SecurityPolicyUri", "http://opcfoundation.org/UA/SecurityPolicy#None")
    keys |= {"security_mode": "Sign"}
    start(wire.url, secured.points, **keys).problem("the server wants the password in clear")
    assert PASSWORD.encode() not in wire.sent
    start(wire.url, secured.points, **keys, allow_clear_password=True).online()
    assert PASSWORD.encode() in wire.sent


def test_a_policy_that_is_not_offered_is_never_traded_for_another(plc, secured, start, keys):
    assert not start(plc.url, secured.points, **keys).problem("the server offers only None; set").connected
    assert "Basic256Sha256 with Sign" in start(secured.url, secured.points).problem("offers only").problem


@pytest.mark.parametrize("key", ["password_file", "password_env"])
def test_a_password_given_in_place_of_its_source_is_not_repeated(secured, start, keys, key):
    device = start(secured.url, secured.points, **keys | {"password_file": None, key: "tr0ub4dor"})
    assert "tr0ub4dor" not in device.problem(key).problem


def test_the_certificate_is_made_once_with_a_key_that_only_its_owner_reads(tmp_path):
    paths = tmp_path / "own.pem", tmp_path / "own.key"
    made = load_identity(*paths)
    assert load_identity(*paths).certificate == made.certificate
    assert (stat.S_IMODE(paths[1].stat().st_mode), made.certificate.uri.endswith(":dmc-gateway:client")) == (
        0o600,
        True,
    )
    assert sorted(tmp_path.iterdir()) == sorted(paths)


def test_a_certificate_whose_key_is_lost_or_wrong_is_not_replaced(secured, folder, tmp_path):
    certificate, before = folder / "plc.der", (folder / "plc.der").read_bytes()
    with pytest.raises(DeviceError, match="cannot be read"):
        load_identity(certificate, tmp_path / "key.pem")
    load_identity(tmp_path / "other.der", tmp_path / "key.pem")
    with pytest.raises(DeviceError, match="is not the key of"):
        load_identity(certificate, tmp_path / "key.pem")
    assert certificate.read_bytes() == before


def test_a_server_that_does_not_trust_the_client_is_told_apart_from_a_wrong_login(
    secured, start, keys, monkeypatch
):
    async def distrust(*_):
        raise ServiceError(ua.StatusCodes.BadCertificateUntrusted)

    monkeypatch.setattr(secured.server.iserver, "certificate_validator", distrust)
    device = start(secured.url, secured.points, **keys)
    assert not device.problem("have the server trust the file that `certificate` names").connected
