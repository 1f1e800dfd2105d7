"""Who is let in, and with which role. Every refusal is a `ServiceError`."""

import asyncio
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

import structlog
from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.ua.status_codes import StatusCodes

from gateway.errors import GatewayError
from gateway.private_files import write_private
from gateway.protocols.opcua.certificates import Certificate
from gateway.protocols.opcua.trust import SHORT_FINGERPRINT, TrustList
from gateway.servers.opcua.security.identity import pki_of, served_file, server_identity
from gateway.servers.opcua.security.throttle import Throttle
from gateway.servers.opcua.security.tokens import password_in
from gateway.servers.opcua.security.users import User, Users, is_password_of
from gateway.servers.opcua.settings import OpcUaSettings
from gateway.tags import Role

log = structlog.get_logger()

_NO_USERS = "no user can log in"
_QUIET_SECONDS = 60
_MOST_REFUSALS_LOGGED = 100  # in that time


@dataclass(frozen=True, slots=True)
class Caller:
    """What a channel has proved about its other end."""

    address: str
    certificate: Certificate | None  # None on an unsecured channel
    encrypted: bool


@dataclass(frozen=True, slots=True)
class Login:
    """Who has logged in to a session."""

    user: str = ""  # empty if anonymous
    password_hash: str = field(default="", repr=False)  # so that a new password ends the old sessions


class AccessGuard:
    """Decides who is let in. This one is of a server that is not secured: everybody is anonymous."""

    def __init__(self, settings: OpcUaSettings) -> None:
        self._anonymous = settings.role_without_login

    async def admit(self, caller: Caller, asked: ua.CreateSessionParameters) -> None:
        """Judge the application that asks for a session."""

    async def log_in(self, caller: Caller, token: object, nonce: bytes) -> Login:
        absent = token is None or (isinstance(token, ua.ExtensionObject) and token.TypeId.is_null())
        if self._anonymous is None or not (absent or isinstance(token, ua.AnonymousIdentityToken)):
            raise ServiceError(StatusCodes.BadIdentityTokenRejected)
        return Login()

    def role_of(self, caller: Caller, login: Login) -> Role | None:
        """As of now. None once the user or the certificate is no longer welcome."""
        return self._anonymous

    def close(self) -> None:
        """Free what it holds."""


class SecureGuard(AccessGuard):
    """Lets in only trusted certificates, and gives each user the role that they have now."""

    def __init__(self, settings: OpcUaSettings, state_dir: Path) -> None:
        super().__init__(settings)
        self.identity = server_identity(settings, state_dir)
        self._trust = TrustList(pki_of(state_dir))
        self._users = Users(state_dir)
        self._throttle = Throttle()
        # One thread of its own: logins take neither the threads that writes need nor the scan's core.
        self._worker = ThreadPoolExecutor(1, "login")
        self._complaints: set[str] = set()
        self._refused: dict[tuple[str, str], float] = {}  # when each certificate and cause was logged
        self._keep_copy(served_file(state_dir))
        if not self._known_users() and self._anonymous is None:
            log.warning("nobody can log in to OPC UA yet", fix="dmc-gateway user add NAME ROLE")

    async def admit(self, caller: Caller, asked: ua.CreateSessionParameters) -> None:
        certificate = caller.certificate
        # Only the channel's certificate is known to be the caller's own.
        if certificate is None or not (asked.ClientCertificate or b"").startswith(certificate.der):
            raise ServiceError(StatusCodes.BadCertificateInvalid)
        if certificate.flaw:
            self._log_refusal(caller.address, certificate, certificate.flaw, "give the client a new one")
            raise ServiceError(StatusCodes.BadCertificatePolicyCheckFailed)
        if not self._trust.trusts(certificate):
            await asyncio.to_thread(self._reject, certificate, caller.address)
            raise ServiceError(StatusCodes.BadCertificateUntrusted)
        if not certificate.in_date:
            fix = "check both clocks, or give the client a new one"
            self._log_refusal(caller.address, certificate, "it has expired, or is not valid yet", fix)
            raise ServiceError(StatusCodes.BadCertificateTimeInvalid)
        if (claimed := asked.ClientDescription.ApplicationUri or "") != certificate.uri:
            cause = f"it is for {certificate.uri[:200]!r}, but the client calls itself {claimed[:200]!r}"
            fix = "set the client's application URI to the certificate's, or give it a new certificate"
            self._log_refusal(caller.address, certificate, cause, fix)
            raise ServiceError(StatusCodes.BadCertificateUriInvalid)
        if len(asked.ClientNonce or b"") < 32:
            raise ServiceError(StatusCodes.BadNonceInvalid)

    async def log_in(self, caller: Caller, token: object, nonce: bytes) -> Login:
        if caller.certificate is None or not self._welcome(caller):
            raise ServiceError(StatusCodes.BadCertificateUntrusted)
        if not isinstance(token, ua.UserNameIdentityToken):
            return await super().log_in(caller, token, nonce)
        name = token.UserName or ""
        user = self._known_users().get(name)

        def check() -> bool:
            return is_password_of(user, password_in(token, self.identity.key, nonce, caller.encrypted))

        loop, client = asyncio.get_running_loop(), caller.certificate.fingerprint
        passed = await self._throttle.attempt(client, lambda: loop.run_in_executor(self._worker, check))
        who = {"client": caller.address, "certificate": client[:SHORT_FINGERPRINT]}
        if user is None or not passed:
            # An unknown name may be a password, typed into the wrong field.
            log.warning("login refused", user=name if user else "(unknown)", **who)
            raise ServiceError(StatusCodes.BadUserAccessDenied)
        log.info("logged in", user=name, role=user.role.name.lower(), **who)
        return Login(name, user.password_hash)

    def role_of(self, caller: Caller, login: Login) -> Role | None:
        if not self._welcome(caller):
            return None
        if not login.user:
            return self._anonymous
        user = self._known_users().get(login.user)
        return user.role if user and user.password_hash == login.password_hash else None

    def close(self) -> None:
        self._worker.shutdown(wait=False, cancel_futures=True)

    def _welcome(self, caller: Caller) -> bool:
        certificate = caller.certificate
        return certificate is not None and certificate.in_date and self._trust.trusts(certificate)

    def _known_users(self) -> dict[str, User]:
        """A damaged file lets nobody in, and does not stop control."""
        try:
            users = self._users.all()
        except GatewayError as error:
            self._complain(_NO_USERS, error)
            return {}
        self._complaints.discard(_NO_USERS)
        return users

    def _reject(self, certificate: Certificate, address: str) -> None:
        try:
            if self._trust.reject(certificate):
                fix = f"if it is yours: dmc-gateway cert trust {certificate.fingerprint[:SHORT_FINGERPRINT]}"
                log.warning("certificate not trusted", client=address, uri=certificate.uri[:200], fix=fix)
        except GatewayError as error:
            self._complain("cannot keep a rejected certificate", error)

    def _log_refusal(self, address: str, certificate: Certificate, cause: str, fix: str) -> None:
        """Once a minute, since a client tries again and again."""
        now, name = time.monotonic(), certificate.fingerprint[:SHORT_FINGERPRINT]
        self._refused = {key: at for key, at in self._refused.items() if now - at < _QUIET_SECONDS}
        if (name, cause) not in self._refused and len(self._refused) < _MOST_REFUSALS_LOGGED:
            self._refused[name, cause] = now
            log.warning("certificate refused", client=address, certificate=name, cause=cause, fix=fix)

    def _keep_copy(self, path: Path) -> None:
        try:
            write_private(path, self.identity.certificate.der)
        except GatewayError as error:
            self._complain("cannot keep a copy of the server's certificate", error)

    def _complain(self, what: str, error: GatewayError) -> None:
        if what not in self._complaints:
            self._complaints.add(what)
            log.error(what, cause=str(error))
