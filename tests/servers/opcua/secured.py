"""A secured server, and clients with certificates of their own."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

from asyncua import ua
from asyncua.crypto import security_policies
from cryptography.hazmat.primitives.asymmetric import rsa

from gateway.protocols.opcua.certificates import LIFETIME, Certificate, self_signed
from gateway.protocols.opcua.trust import TrustList
from gateway.servers.opcua.security.users import Users
from tests.servers.opcua.peer import Peer

PASSWORD = "correct horse"
Mode = ua.MessageSecurityMode


@cache
def key(_number=0):
    """Shared, because making one is slow."""
    return rsa.generate_private_key(65537, 2048)


@dataclass
class Site:
    url: str
    folder: Path

    @property
    def users(self):
        return Users(self.folder)

    @property
    def trust(self):
        return TrustList(self.folder / "pki")

    def certificate(self, trusted=True, lifetime=LIFETIME):
        made = self_signed(key(), "hmi", ["localhost"], lifetime)
        if trusted:
            self.trust.trust(made)
        return made

    def peer(self, user=None, password=PASSWORD, certificate=None, **security):
        """Not yet connected. It has a new, trusted certificate unless it is given one."""
        certificate = certificate or self.certificate()
        server = Certificate.read(self.folder / "pki" / "server.der")
        policy = getattr(security_policies, "SecurityPolicy" + security.get("policy", "Basic256Sha256"))
        peer = Peer(self.url, application_uri=certificate.uri)
        peer.client.security_policy = policy(
            server.parsed,
            certificate.parsed,
            security.get("key", key()),
            security.get("mode", Mode.SignAndEncrypt),
        )
        peer.services.set_security(peer.client.security_policy)
        if user:
            peer.client.set_user(user)
            peer.client.set_password(password)
        return peer
