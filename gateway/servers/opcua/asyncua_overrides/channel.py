"""One connection's secure channel: what may be asked on it, and which session it carries."""

from typing import Any

import structlog
from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.server.uaprocessor import UaProcessor
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.ua_binary import struct_from_binary
from cryptography.exceptions import InvalidSignature

from gateway.protocols.opcua.certificates import Certificate
from gateway.protocols.opcua.naming import standard_id
from gateway.servers.opcua import limits
from gateway.servers.opcua.asyncua_overrides.server import GatewayServer
from gateway.servers.opcua.asyncua_overrides.session import Session
from gateway.servers.opcua.encoding import read_response
from gateway.servers.opcua.security.guard import Caller, SecureGuard

log = structlog.get_logger()

_DISCOVERY = {
    standard_id(ObjectIds.GetEndpointsRequest_Encoding_DefaultBinary),
    standard_id(ObjectIds.FindServersRequest_Encoding_DefaultBinary),
}
_CREATE = standard_id(ObjectIds.CreateSessionRequest_Encoding_DefaultBinary)
_ACTIVATE = standard_id(ObjectIds.ActivateSessionRequest_Encoding_DefaultBinary)
_CLOSE = standard_id(ObjectIds.CloseSessionRequest_Encoding_DefaultBinary)
_READ = standard_id(ObjectIds.ReadRequest_Encoding_DefaultBinary)
_BROWSE_NEXT = standard_id(ObjectIds.BrowseNextRequest_Encoding_DefaultBinary)


class SecureChannel(UaProcessor):
    """One connection's secure channel. It carries one session at a time."""

    iserver: GatewayServer
    session: Session | None

    @property
    def address(self) -> str:
        return str(self.name[0]) if self.name else ""

    @property
    def in_use(self) -> bool:
        return self.session is not None and self.session.is_activated()

    def release(self) -> None:
        if self.session:
            self.session.channel = None
        self.session = None
        self._publish_requests.clear()
        self._publish_results_subs.clear()

    async def close(self) -> None:
        """A session with subscriptions waits for its client to come back, until it times out."""
        session = self.session
        self.release()
        if session and not session.monitors:
            await session.close_session()

    def send_response(self, *args: Any, **kwargs: Any) -> None:
        if self._may_send():
            super().send_response(*args, **kwargs)  # type: ignore[no-untyped-call]

    def _may_send(self) -> bool:
        if self._transport.get_write_buffer_size() > limits.MAX_UNSENT_BYTES:
            self._transport.abort()  # it asks, and does not read
        return not self._transport.is_closing()

    async def process(self, header: Any, body: Any) -> bool:
        """False ends the connection.

        asyncua adopts the certificate that an opening names before it checks the signature, and goes on
        after a failure. So nothing may follow a failure, nor precede the opening.
        """
        try:
            return self._in_order(header) and bool(await super().process(header, body))  # type: ignore[no-untyped-call]
        except Exception as error:
            # Only its type: the text may quote what the client sent.
            log.debug("OPC UA connection dropped", client=self.address, cause=type(error).__name__)
            return False

    def _in_order(self, header: Any) -> bool:
        if header.MessageType == ua.MessageType.SecureOpen:
            return bool(header.ChunkType == ua.ChunkType.Single)
        if self._connection.is_open():
            return header.MessageType in (ua.MessageType.SecureMessage, ua.MessageType.SecureClose)
        return bool(header.MessageType == ua.MessageType.Hello)

    async def _process_message(self, typeid: Any, requesthdr: Any, seqhdr: Any, body: Any) -> Any:
        response = None if typeid in _DISCOVERY else await self._answer(typeid, requesthdr, body)
        if response is None:
            return await super()._process_message(typeid, requesthdr, seqhdr, body)  # type: ignore[no-untyped-call]
        if not isinstance(response, bytes):
            self.send_response(requesthdr.RequestHandle, seqhdr, response)
        elif self._may_send():
            self._transport.write(self._connection.message_to_binary(response, request_id=seqhdr.RequestId))
        return True

    async def _answer(self, service: ua.NodeId, header: ua.RequestHeader, body: Any) -> object:
        """The response, encoded or not; None if asyncua may answer. Raises if the request is not allowed."""
        unsecured = self._connection.security_policy.Mode == ua.MessageSecurityMode.None_
        if unsecured and isinstance(self.iserver.guard, SecureGuard):
            raise ServiceError(StatusCodes.BadSecurityPolicyRejected)
        if service == _CREATE:
            return await self._create(struct_from_binary(ua.CreateSessionParameters, body))
        if service == _ACTIVATE:
            asked = struct_from_binary(ua.ActivateSessionParameters, body)
            return await self._activate(header.AuthenticationToken, asked)
        session = await self._own_session(header.AuthenticationToken)
        if service == _CLOSE:
            await session.close_session()
            return ua.CloseSessionResponse()
        if not session.is_activated():
            raise ServiceError(StatusCodes.BadSessionNotActivated)
        if service == _READ:
            session.touch()
            values = session.read_encoded(struct_from_binary(ua.ReadParameters, body))
            return read_response(header.RequestHandle, values)
        if service == _BROWSE_NEXT:
            session.touch()
            results = await session.browse_next(struct_from_binary(ua.BrowseNextParameters, body))
            return ua.BrowseNextResponse(Parameters=ua.BrowseNextResult(results))
        return None

    async def _own_session(self, token: ua.NodeId) -> Session:
        if self.session:
            await self.session.review()
        if self.session is None or self.session.auth_token != token:
            raise ServiceError(StatusCodes.BadSessionIdInvalid)
        return self.session

    def _caller(self) -> Caller:
        policy: Any = self._connection.security_policy
        if policy.Mode == ua.MessageSecurityMode.None_:
            return Caller(self.address, None, encrypted=False)
        try:
            certificate = Certificate.parse(policy.peer_certificate or b"")
        except ValueError:
            raise ServiceError(StatusCodes.BadCertificateInvalid) from None
        return Caller(self.address, certificate, policy.Mode == ua.MessageSecurityMode.SignAndEncrypt)

    async def _create(self, asked: ua.CreateSessionParameters) -> ua.CreateSessionResponse:
        caller = self._caller()
        await self.iserver.guard.admit(caller, asked)
        if self.in_use:
            raise ServiceError(StatusCodes.BadTooManySessions)
        if self.session:
            await self.session.close_session()
        await self.iserver.make_room_for_session()
        session = Session(self.iserver, caller)
        self._attach(session)
        result: Any = await session.create_session(asked, self.sockname)
        policy: Any = self._connection.security_policy
        challenge = (asked.ClientCertificate or b"") + (asked.ClientNonce or b"")
        result.ServerCertificate = policy.host_certificate
        result.ServerSignature.Algorithm = policy.AsymmetricSignatureURI
        result.ServerSignature.Signature = policy.asymmetric_cryptography.signature(challenge)
        return ua.CreateSessionResponse(Parameters=result)

    async def _activate(self, token: ua.NodeId, asked: ua.ActivateSessionParameters) -> object:
        """Nothing changes for the session until every check has passed (Part 4, 5.7.3)."""
        caller = self._caller()
        session = self._claimable(token, caller)
        nonce = session.nonce or b""
        self._verify(nonce, asked.ClientSignature.Signature)
        login = await self.iserver.guard.log_in(caller, asked.UserIdentityToken, nonce)
        if session.closed or session.nonce != nonce:  # while the password was checked
            raise ServiceError(StatusCodes.BadSessionIdInvalid)
        if session is not self.session and login.user != session.login.user:
            raise ServiceError(StatusCodes.BadIdentityChangeNotSupported)
        self._attach(session)
        return ua.ActivateSessionResponse(Parameters=session.activate(caller, login))

    def _claimable(self, token: ua.NodeId, caller: Caller) -> Session:
        session = self.iserver.lookup_external_session(token)
        if not isinstance(session, Session):
            raise ServiceError(StatusCodes.BadSessionIdInvalid)
        if session is not self.session and (self.session or not session.is_activated()):
            raise ServiceError(StatusCodes.BadSessionIdInvalid)
        if (session.caller.certificate, session.caller.encrypted) != (caller.certificate, caller.encrypted):
            raise ServiceError(StatusCodes.BadSecurityChecksFailed)
        return session

    def _verify(self, nonce: bytes, signature: bytes | None) -> None:
        policy: Any = self._connection.security_policy
        try:
            policy.asymmetric_cryptography.verify((policy.host_certificate or b"") + nonce, signature or b"")
        except InvalidSignature:
            raise ServiceError(StatusCodes.BadApplicationSignatureInvalid) from None

    def _attach(self, session: Session) -> None:
        if session.channel not in (None, self):
            session.channel.release()
        self.session, session.channel = session, self
        subscription: Any
        for subscription in session.subscription_service.subscriptions.values():
            subscription.pub_result_callback = self.forward_publish_response
            subscription.pub_request_callback = self.get_publish_request
