"""All the sessions of a server: which are let in, which give way, and when each ends."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import structlog
from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.ua.status_codes import StatusCodes

from gateway.protocols.opcua.naming import status
from gateway.servers.opcua import limits
from gateway.servers.opcua.security.guard import AccessGuard
from gateway.servers.opcua.sessions.session import Session

log = structlog.get_logger()

# How the names of the status codes begin that refuse a client for who it is.
_OF_SECURITY = (
    "BadApplicationSignature",
    "BadCertificate",
    "BadIdentity",
    "BadNonce",
    "BadSecurity",
    "BadUser",
)


class Roster:
    """The open sessions, the oldest first, and the counts that the Server object shows."""

    def __init__(self, guard: AccessGuard) -> None:
        self.counts: Counter[str] = Counter()  # since the start, by their names in the summary
        self._guard = guard
        self._sessions: dict[ua.NodeId, Session] = {}  # by token

    def __iter__(self) -> Iterator[Session]:
        return iter(list(self._sessions.values()))

    def __contains__(self, session: Session) -> bool:
        return session.token in self._sessions

    def add(self, session: Session) -> None:
        """If there are too many, one that is not in use gives way."""
        if len(self.on(session.channel)) >= limits.MAX_SESSIONS_PER_CONNECTION:
            raise ServiceError(StatusCodes.BadTooManySessions)
        if len(self._sessions) >= limits.MAX_SESSIONS:
            idle = [other for other in self if other.channel is None or not other.activated]
            if not idle:
                raise ServiceError(StatusCodes.BadTooManySessions)
            self._abort(min(idle, key=_worth))
        self._sessions[session.token] = session
        self.counts["CumulatedSessionCount"] += 1

    def find(self, token: ua.NodeId) -> Session:
        """Raises `ServiceError` if there is none, or if it has just lost its right to be."""
        if token in self._sessions:
            self._review(self._sessions[token])
        if token not in self._sessions:
            raise ServiceError(StatusCodes.BadSessionIdInvalid)
        return self._sessions[token]

    def close(self, session: Session) -> None:
        """Its subscriptions go with it, whatever the client says: no other session could take them over."""
        del self._sessions[session.token]
        session.publisher.close()

    def on(self, channel: object) -> list[Session]:
        return [session for session in self if session.channel is channel]

    def leave(self, channel: object) -> None:
        """The channel has closed. A session can be activated first only on the one that created it."""
        for session in self.on(channel):
            session.move_to(None)
            if not session.activated:
                self._abort(session)

    def review(self) -> None:
        """A session that sends nothing must time out, and lose its access, too."""
        for session in self:
            self._review(session)

    def room_for_items(self, session: Session, wanted: int) -> int:
        """How many more monitored items it may have. Sessions whose clients have gone give way."""
        wanted = min(wanted, limits.MAX_MONITORED_ITEMS_PER_SESSION - session.item_count)
        free = limits.MAX_MONITORED_ITEMS - sum(other.item_count for other in self)
        for other in self:
            if free < wanted and other.channel is None and other.item_count:
                free += other.item_count
                self._abort(other)
        return max(0, min(wanted, free))

    def count_refusal(self, code: int, *, of_session: bool) -> None:
        """A whole request was refused. `of_session` says that it was to create or activate one."""
        for kind in ("Requests", "Session") if of_session else ("Requests",):
            self.counts[f"Rejected{kind}Count"] += 1
            if status(code).name.startswith(_OF_SECURITY):
                self.counts[f"SecurityRejected{kind}Count"] += 1

    def summary(self) -> ua.ServerDiagnosticsSummaryDataType:
        subscriptions = [found for session in self for found in session.publisher.subscriptions.values()]
        counts: dict[str, Any] = {
            **{name: count % 2**32 for name, count in self.counts.items()},
            "CurrentSessionCount": len(self._sessions),
            "CurrentSubscriptionCount": len(subscriptions),
            "PublishingIntervalCount": len({subscription.terms.interval for subscription in subscriptions}),
        }
        return ua.ServerDiagnosticsSummaryDataType(**counts)

    def _review(self, session: Session) -> None:
        """Give it the role that its user has now, or close it."""
        if session.silent_for > session.timeout:
            self.counts["SessionTimeoutCount"] += 1
            session.drop_stalled_channel()
            self.close(session)
        elif session.activated:
            role = self._guard.role_of(session.caller, session.login)
            if role is None:
                log.warning("access withdrawn", user=session.login.user, client=session.caller.address)
                self._abort(session)
            else:
                session.role = role

    def _abort(self, session: Session) -> None:
        self.counts["SessionAbortCount"] += 1
        self.close(session)


def _worth(idle: Session) -> tuple[bool, bool]:
    """A client may be just about to activate a new session, and may come back to its subscriptions."""
    new = not idle.activated and idle.silent_for < limits.SECONDS_TO_ACTIVATE
    return new, bool(idle.publisher.subscriptions)
