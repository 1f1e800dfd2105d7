"""What went wrong with a server, in the operator's words."""

import socket

from asyncua import ua
from asyncua.ua.uaerrors import UaStatusCodeError

from gateway.device import DeviceError

_LOGIN = "check `user` and the password, and that the server lets this user in"
_TRUST = "have the server trust the file that `certificate` names"
_FIXES = {
    "BadUserAccessDenied": _LOGIN,
    "BadIdentityToken": _LOGIN,
    "BadCertificate": _TRUST,
    "BadSecurityChecksFailed": _TRUST,
    "BadSecurity": "check security_policy and security_mode",
    "BadTooManySessions": "close another of its clients",
    "BadSession": "if this recurs, poll more often than the server's sessions time out",
}

# Refusals that say nothing against the last value: the server is busy, or has lost its own source just now.
_BUSY = "if this lasts, see what keeps the server busy"
_CUT_OFF = "if this lasts, check the server's own link to the device"
TRANSIENT = dict.fromkeys(
    (
        "BadServerTooBusy",
        "BadTcpServerTooBusy",
        "BadTcpNotEnoughResources",
        "BadTooManyOperations",
        "BadResourceUnavailable",
        "BadOutOfMemory",
        "BadWouldBlock",
        "BadTimeout",
        "BadRequestTimeout",
        "BadRequestInterrupted",
    ),
    _BUSY,
) | dict.fromkeys(("BadCommunicationError", "BadNoCommunication"), _CUT_OFF)


class ServiceRefusedError(DeviceError):
    """The server answered a whole request with a Bad status."""

    def __init__(self, code: int) -> None:
        self.status = ua.StatusCode(ua.UInt32(code))
        name = self.status.name
        self.transient = name in TRANSIENT
        fixes = _FIXES | TRANSIENT
        fix = next((fix for start, fix in fixes.items() if name.startswith(start)), "see the server's log")
        super().__init__(f"the server answered {name}; {fix}")


def explain(error: Exception, url: str, timeout: float) -> DeviceError:
    """The library's own text is never passed on, because it may quote a request."""
    if isinstance(error, UaStatusCodeError):
        return ServiceRefusedError(error.code)
    if isinstance(error, TimeoutError):
        cause = f"gave no answer within {timeout:g} s; check the server and the network"
    elif isinstance(error, ConnectionRefusedError):
        cause = "refuses the connection; start the server, or check `url`"
    elif isinstance(error, socket.gaierror):
        cause = "has an unknown host name; check `url`"
    elif isinstance(error, OSError):
        cause = "cannot be reached, or dropped the connection; check the network and the server's log"
    else:
        cause = f"gave an answer that makes no sense ({type(error).__name__}); check `url` and the server"
    return DeviceError(f"{url} {cause}")
