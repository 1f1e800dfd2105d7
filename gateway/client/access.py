"""How the commands prove who they are to a secured gateway, and know that it is the right one."""

import os
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from asyncua import ua
from asyncua.client.client import Client
from asyncua.ua.status_codes import StatusCodes

from gateway.errors import GatewayError, InputError
from gateway.protocols.opcua.certificates import Certificate, Identity, machine_name, own_identity
from gateway.protocols.opcua.policies import POLICIES, policy_class
from gateway.protocols.opcua.trust import SHORT_FINGERPRINT, TrustList, matches

_POLICIES = {policy.URI: policy for policy in map(policy_class, POLICIES)}
_MODES = (ua.MessageSecurityMode.Sign, ua.MessageSecurityMode.SignAndEncrypt)


@dataclass(frozen=True, slots=True)
class Access:
    """As whom a command comes to a gateway, and by which certificate it knows that gateway."""

    user: str | None = None
    password: str = field(default="", repr=False)
    server_file: Path | None = None  # where a gateway on this machine keeps its certificate
    server_fingerprint: str | None = None  # of a certificate to trust from now on

    @property
    def needs_security(self) -> bool:
        return self.user is not None or self.server_fingerprint is not None


def client_pki() -> Path:
    return Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config") / "dmc-gateway" / "pki"


def client_identity() -> Identity:
    return own_identity(client_pki() / "own", "dmc-gateway-client", [machine_name()])


async def secure(client: Client, url: str, endpoints: list[ua.EndpointDescription], access: Access) -> None:
    """Set the client up for the best of the endpoints. Nothing secret goes to a server that is unknown."""
    usable = [
        endpoint
        for endpoint in endpoints
        if endpoint.SecurityPolicyUri in _POLICIES and endpoint.SecurityMode in _MODES
    ]
    if not usable:
        fix = "leave out --user and --trust-server, or set opcua.secure = true in its config"
        raise InputError(f"{url}: this gateway is not secured, and has no logins; {fix}")
    best = max(usable, key=lambda endpoint: (endpoint.SecurityMode, endpoint.SecurityLevel))
    server, own = _verified(url, best.ServerCertificate or b"", access), client_identity()
    client.application_uri = own.certificate.uri
    policy = _POLICIES[best.SecurityPolicyUri]
    await client.set_security(policy, own.certificate.der, own.key_file, None, server.der, best.SecurityMode)
    if access.user is not None:
        client.set_user(access.user)
        client.set_password(access.password)


def refusal(url: str, code: int, access: Access) -> GatewayError | None:
    """Words for the ways in which a secured gateway turns a client away."""
    if code == StatusCodes.BadCertificateUntrusted:
        fingerprint = client_identity().certificate.fingerprint[:SHORT_FINGERPRINT]
        fix = f"on its machine, run `dmc-gateway cert trust {fingerprint}`"
        return GatewayError(f"{url}: the gateway does not trust this client's certificate yet; {fix}")
    if code == StatusCodes.BadCertificateTimeInvalid:
        fix = f"check both clocks, or delete {client_pki() / 'own'} to have a new one made"
        return GatewayError(f"{url}: this client's certificate is out of date; {fix}")
    if code == StatusCodes.BadIdentityTokenRejected and not access.user:
        return InputError(f"{url}: the gateway needs a login; give --user NAME")
    if code == StatusCodes.BadUserAccessDenied:
        return InputError(f"{url}: the user name or the password is wrong; see `dmc-gateway user list`")
    return None


def _verified(url: str, content: bytes, access: Access) -> Certificate:
    try:
        server = Certificate.parse(content)
    except ValueError:
        raise GatewayError(f"{url}: the server has no readable certificate; check the address") from None
    known, compare = TrustList(client_pki()), "`dmc-gateway cert show` prints on the gateway's machine"
    if access.server_fingerprint is not None:
        if not matches(server, access.server_fingerprint):
            cause = "the server's certificate has another fingerprint than --trust-server"
            raise InputError(f"{url}: {cause}; check the address, and give the one that {compare}")
        if not known.trusts(server):
            known.trust(server)
    elif not (known.trusts(server) or _is_local(server, access.server_file)):
        short = server.fingerprint[:SHORT_FINGERPRINT]
        fix = f"if its fingerprint is the one that {compare}, add --trust-server {short} once"
        raise GatewayError(f"{url}: the server's certificate is unknown; {fix}")
    if not server.in_date:
        fix = "check both clocks, or run `dmc-gateway cert renew` on its machine"
        raise GatewayError(f"{url}: the server's certificate is out of date; {fix}")
    return server


def _is_local(server: Certificate, file: Path | None) -> bool:
    with suppress(OSError):
        return file is not None and file.read_bytes() == server.der
    return False
