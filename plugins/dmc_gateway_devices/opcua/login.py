"""From a URL to an activated session: the endpoint, trust in the server, and the user."""

import os
from contextlib import closing
from pathlib import Path

from asyncua import ua
from asyncua.client.client import Client
from asyncua.crypto import security_policies

from dmc_gateway_devices.opcua.certificates import load_identity, require_trust
from dmc_gateway_devices.opcua.channel import ClientChannel
from dmc_gateway_devices.opcua.settings import ClientSettings
from gateway.device import DeviceError
from gateway.protocols.opcua.certificates import load_x509
from gateway.protocols.opcua.policies import policy_class

# In seconds. Short, because a PLC has few sessions and keeps an abandoned one for this long.
_SHORTEST_SESSION = 10.0
_LONGEST = 4096


def log_in(channel: ClientChannel, settings: ClientSettings) -> None:
    client = channel.client
    client.name = client.description = "dmc-gateway"
    client.application_uri = client.product_uri = "urn:dmc-gateway:client"
    client.session_timeout = int(1000 * max(_SHORTEST_SESSION, 2 * (settings.poll_period + settings.timeout)))
    password = read_password(settings) if settings.user else None
    _secure(client, settings)
    channel.open()
    channel.call(client.create_session)
    if settings.user:
        _require_protected_password(client, settings)
    channel.call(client.activate_session, settings.user, password)
    channel.set_timeout(settings.timeout)


def _secure(client: Client, settings: ClientSettings) -> None:
    if not (settings.certificate and settings.private_key):
        _find_endpoint(settings, security_policies.SecurityPolicyNone.URI, ua.MessageSecurityMode.None_)
        return
    identity = load_identity(Path(settings.certificate), Path(settings.private_key))
    policy = policy_class(settings.security_policy)
    mode = ua.MessageSecurityMode[settings.security_mode]
    try:
        offered = load_x509(_find_endpoint(settings, policy.URI, mode).ServerCertificate or b"")
    except ValueError:
        raise DeviceError("the server shows no readable certificate; give it one") from None
    require_trust(offered, settings)
    client.application_uri = identity.certificate.uri  # servers refuse any other
    client.security_policy = policy(offered, identity.certificate.parsed, identity.key, mode)  # type: ignore[assignment]
    client.uaclient.set_security(client.security_policy)


def _find_endpoint(
    settings: ClientSettings, policy: str, mode: ua.MessageSecurityMode
) -> ua.EndpointDescription:
    """The endpoint's own URL is ignored: servers often give a name that only they can resolve."""
    with closing(ClientChannel(settings.url, settings.connect_timeout)) as discovery:
        discovery.open()
        endpoints = discovery.call(discovery.client.get_endpoints) or []
    for endpoint in endpoints:
        if (endpoint.SecurityPolicyUri, endpoint.SecurityMode) == (policy, mode):
            return endpoint
    offers = ", ".join(sorted({_describe(endpoint) for endpoint in endpoints})[:12]) or "nothing"
    raise DeviceError(f"the server offers only {offers}; set security_policy and security_mode to match")


def _describe(endpoint: ua.EndpointDescription) -> str:
    policy = (endpoint.SecurityPolicyUri or "").rpartition("#")[2][:40]
    return policy if policy == "None" else f"{policy} with {endpoint.SecurityMode.name}"


def _require_protected_password(client: Client, settings: ClientSettings) -> None:
    """On a channel that only signs, the server decides whether the password is encrypted."""
    if settings.allow_clear_password or client.security_policy.Mode == ua.MessageSecurityMode.SignAndEncrypt:
        return
    token_policy = client.server_policy(ua.UserTokenType.UserName).SecurityPolicyUri
    if token_policy == security_policies.SecurityPolicyNone.URI:
        raise DeviceError(
            'the server wants the password in clear; set security_mode = "SignAndEncrypt", '
            "or allow_clear_password = true"
        )


def read_password(settings: ClientSettings) -> str:
    """It is fetched at each connect, so that a changed file needs no restart.

    No message repeats either key's value, in case the password itself was put there.
    """
    if settings.password_file:
        return _from_file(Path(settings.password_file))
    password = os.environ.get(settings.password_env or "", "")
    if not password or not password.isprintable():
        raise DeviceError("the variable that password_env names holds no password; set it for the daemon")
    return password


def _from_file(path: Path) -> str:
    try:
        with path.open("rb") as file:
            password = file.read(_LONGEST).decode("utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise DeviceError(f"password_file cannot be read ({error.strerror}); check its path") from None
    except UnicodeError:
        password = ""
    if not password or not password.isprintable():
        raise DeviceError("password_file holds no password; put it there as one line of UTF-8")
    return password
