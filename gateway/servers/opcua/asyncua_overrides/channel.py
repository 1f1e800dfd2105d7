"""One connection's secure channel: what may be asked on it, and the sessions that it carries."""

import math
import socket
import sys
from dataclasses import replace
from functools import partial
from typing import Any

import structlog
from asyncua import ua
from asyncua.common.utils import Buffer, ServiceError
from asyncua.server.uaprocessor import UaProcessor
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.ua_binary import struct_from_binary, uatcp_to_binary
from cryptography.exceptions import InvalidSignature

from gateway.protocols.opcua.certificates import Certificate
from gateway.protocols.opcua.naming import status
from gateway.servers.opcua import limits
from gateway.servers.opcua.asyncua_overrides.server import GatewayServer
from gateway.servers.opcua.exchange import Exchange
from gateway.servers.opcua.security.guard import Caller, SecureGuard
from gateway.servers.opcua.sessions.requests import decoded
from gateway.servers.opcua.sessions.services import ServiceCall
from gateway.servers.opcua.sessions.session import Session

log = structlog.get_logger()

_DISCOVERY = {ua.GetEndpointsRequest().TypeId, ua.FindServersRequest().TypeId}
_CREATE = ua.CreateSessionRequest().TypeId
_ACTIVATE = ua.ActivateSessionRequest().TypeId
_CLOSE = ua.CloseSessionRequest().TypeId
_CHUNK_OVERHEAD = 96  # bytes at most, of headers, padding and signature


class SecureChannel(UaProcessor):
    """One connection's secure channel."""

    iserver: GatewayServer
    _greeted = False
    _most_response_bytes = sys.maxsize

    @property
    def address(self) -> str:
        return str(self.name[0]) if self.name else ""

    @property
    def in_use(self) -> bool:
        return any(session.activated for session in self.iserver.roster.on(self))

    async def close(self) -> None:
        self.iserver.roster.leave(self)

    def drop_if_stalled(self) -> None:
        """End the connection if the kernel is sending the same bytes again and again, unanswered."""
        if not self._transport.is_closing():
            connection = self._transport.get_extra_info("socket")
            _state, _congestion, retransmissions = connection.getsockopt(
                socket.IPPROTO_TCP, socket.TCP_INFO, 3
            )
            if retransmissions:
                self._transport.abort()

    def send_response(self, *args: Any, **kwargs: Any) -> None:
        if self._may_send():
            super().send_response(*args, **kwargs)  # type: ignore[no-untyped-call]

    def _send(self, request_id: int, response: bytes) -> None:
        if self._may_send():
            self._transport.write(self._connection.message_to_binary(response, request_id=request_id))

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
            if header.MessageType == ua.MessageType.Hello:
                return self._acknowledge(struct_from_binary(ua.Hello, body))
            return self._in_order(header) and bool(await super().process(header, body))  # type: ignore[no-untyped-call]
        except Exception as error:
            # Only its type: the text may quote what the client sent.
            log.debug("OPC UA connection dropped", client=self.address, cause=type(error).__name__)
            return False

    def _in_order(self, header: Any) -> bool:
        if header.MessageType == ua.MessageType.SecureOpen:
            return bool(header.ChunkType == ua.ChunkType.Single)
        secure = header.MessageType in (ua.MessageType.SecureMessage, ua.MessageType.SecureClose)
        return secure and self._connection.is_open()

    def _acknowledge(self, hello: ua.Hello) -> bool:
        """We receive what the client sends, and send what it receives (Part 6, 7.1.2.4).

        The Hello's limits on a message are for our answers, and the Acknowledge's are for its requests.
        """
        if self._greeted or self._connection.is_open():
            return False
        self._greeted = True
        if min(hello.SendBufferSize, hello.ReceiveBufferSize) < limits.MIN_CHUNK_BYTES:
            reason: Any = f"each buffer must hold at least {limits.MIN_CHUNK_BYTES} bytes"
            error = ua.ErrorMessage(status(StatusCodes.BadConnectionRejected), reason)
            self._greet(ua.MessageType.Error, error)
            return False
        ours = self._limits
        ours.max_recv_buffer = min(ours.max_recv_buffer, hello.SendBufferSize)
        ours.max_send_buffer = min(ours.max_send_buffer, hello.ReceiveBufferSize)
        in_chunks = hello.MaxChunkCount * (ours.max_send_buffer - _CHUNK_OVERHEAD)
        self._most_response_bytes = min(hello.MaxMessageSize or sys.maxsize, in_chunks or sys.maxsize)
        sizes = ours.max_recv_buffer, ours.max_send_buffer, ours.max_message_size, ours.max_chunk_count
        self._greet(ua.MessageType.Acknowledge, ua.Acknowledge(ua.UInt32(0), *map(ua.UInt32, sizes)))
        return True

    def _greet(self, kind: Any, message: object) -> None:
        self._transport.write(uatcp_to_binary(kind, message))

    async def _process_message(self, typeid: Any, requesthdr: Any, seqhdr: Any, body: Any) -> Any:
        if typeid in _DISCOVERY:
            return await super()._process_message(typeid, requesthdr, seqhdr, body)  # type: ignore[no-untyped-call]
        timeout, send = requesthdr.TimeoutHint / 1000 or math.inf, partial(self._send, seqhdr.RequestId)
        exchange = Exchange(requesthdr.RequestHandle, timeout, self._most_response_bytes, send)
        try:
            await self._serve(typeid, requesthdr.AuthenticationToken, body, exchange)
        except ServiceError as error:
            self.iserver.roster.count_refusal(error.code, of_session=typeid in (_CREATE, _ACTIVATE))
            exchange.refuse(error.code)
        return True

    async def _serve(self, service: ua.NodeId, token: ua.NodeId, body: Buffer, exchange: Exchange) -> None:
        unsecured = self._connection.security_policy.Mode == ua.MessageSecurityMode.None_
        if unsecured and isinstance(self.iserver.guard, SecureGuard):
            raise ServiceError(StatusCodes.BadSecurityPolicyRejected)
        if service == _CREATE:
            exchange.answer(await self._create(decoded(ua.CreateSessionParameters, body)))
        elif service == _ACTIVATE:
            exchange.answer(await self._activate(token, decoded(ua.ActivateSessionParameters, body)))
        elif service == _CLOSE:
            self.iserver.roster.close(self._own_session(token))
            exchange.answer(ua.CloseSessionResponse())
        elif service in self.iserver.services.offered:
            session = self._own_session(token)
            if not session.activated:
                self.iserver.roster.close(session)  # as Part 4, 5.7.3, demands
                raise ServiceError(StatusCodes.BadSessionNotActivated)
            if session.most_response_bytes:
                exchange = replace(exchange, room=min(exchange.room, session.most_response_bytes))
            response = await self.iserver.services.offered[service](ServiceCall(session, body, exchange))
            if response is not None:
                exchange.answer(response)
        else:
            raise ServiceError(StatusCodes.BadServiceUnsupported)

    def _own_session(self, token: ua.NodeId) -> Session:
        session = self.iserver.roster.find(token)
        if session.channel is not self:
            raise ServiceError(StatusCodes.BadSessionIdInvalid)
        session.touch()
        return session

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
        endpoints = await self.iserver.get_endpoints(
            ua.GetEndpointsParameters(asked.EndpointUrl), self.sockname
        )
        session = self.iserver.open_session(self, caller, asked)
        policy: Any = self._connection.security_policy
        result: Any = ua.CreateSessionResult(session.id, session.token, ServerEndpoints=endpoints)
        result.RevisedSessionTimeout = 1000 * session.timeout
        result.MaxRequestMessageSize = limits.MAX_REQUEST_BYTES
        result.ServerNonce = session.nonce
        result.ServerCertificate = policy.host_certificate
        challenge = (asked.ClientCertificate or b"") + (asked.ClientNonce or b"")
        result.ServerSignature.Algorithm = policy.AsymmetricSignatureURI
        result.ServerSignature.Signature = policy.asymmetric_cryptography.signature(challenge)
        return ua.CreateSessionResponse(Parameters=result)

    async def _activate(self, token: ua.NodeId, asked: ua.ActivateSessionParameters) -> object:
        """Nothing changes for the session until every check has passed (Part 4, 5.7.3)."""
        caller = self._caller()
        session = self._claimable(token, caller)
        nonce = session.nonce
        self._verify(nonce, asked.ClientSignature.Signature)
        login = await self.iserver.guard.log_in(caller, asked.UserIdentityToken, nonce)
        if session not in self.iserver.roster or session.nonce != nonce:  # while the password was checked
            raise ServiceError(StatusCodes.BadSessionIdInvalid)
        if session.channel is not self and login.user != session.login.user:
            raise ServiceError(StatusCodes.BadIdentityChangeNotSupported)
        session.activate(self, caller, login)
        return ua.ActivateSessionResponse(Parameters=ua.ActivateSessionResult(ua.ByteString(session.nonce)))

    def _claimable(self, token: ua.NodeId, caller: Caller) -> Session:
        session = self.iserver.roster.find(token)
        if session.channel is not self and not session.activated:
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
