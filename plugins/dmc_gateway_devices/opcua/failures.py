"""What went wrong with a server, in the operator's words."""

import socket
from collections.abc import Callable, Mapping
from typing import TypeVar

from asyncua import ua
from asyncua.ua.uaerrors import UaStatusCodeError

from gateway.device import DeviceError
from gateway.safe_text import printable

A = TypeVar("A")
B = TypeVar("B")
Faults = dict[str, str]  # by point; each text follows the point's name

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


class PointError(Exception):
    """A fault that costs one point. The text follows the point's name."""


class TransientPointError(PointError):
    """One that may pass, and casts no doubt on the point's last reading."""


class SelectionError(PointError):
    """A point's `index` and `member` lead to no number in its node's value."""


class UndescribedError(PointError):
    """A structure cannot be taken apart by what the server says of its type."""

    def __init__(self, cause: str) -> None:
        super().__init__(
            f"lies in a structure that cannot be taken apart, because {printable(cause[:300])}; "
            "name the member's own node in place of `member`, or have the server publish its types"
        )


def try_points(items: Mapping[str, A], step: Callable[[str, A], B], faults: Faults) -> dict[str, B]:
    """Take a step for every point. One that fails is left out and added to `faults`."""
    results = {}
    for name, item in items.items():
        try:
            results[name] = step(name, item)
        except PointError as error:
            faults[name] = str(error)
    return results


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
