"""Where the commands find the gateway, and as whom they come."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from urllib.parse import urlsplit

import typer

from gateway.cli.common.options import DEFAULT_CONFIG
from gateway.cli.common.passwords import VARIABLE, ask_password
from gateway.errors import InputError
from gateway.safe_text import printable

if TYPE_CHECKING:
    from gateway.client import Access

_DEFAULT_PORT = 4840

UrlOption = Annotated[
    str | None,
    typer.Option("--url", metavar="URL", help="The gateway, as opc.tcp://HOST:PORT or HOST:PORT."),
]
ConfigOption = Annotated[
    Path | None,
    typer.Option(
        "--config",
        metavar="FILE",
        help="Take the address from this config. Without either option: from ./config.toml if there is "
        f"one, else 127.0.0.1:{_DEFAULT_PORT}.",
    ),
]
OwnConfigOption = Annotated[
    Path | None, typer.Option("--config", metavar="FILE", help="The gateway's config. Default: config.toml.")
]
UserOption = Annotated[
    str | None,
    typer.Option(
        "--user", metavar="NAME", help=f"Log in, with a password from {VARIABLE}, a prompt or standard input."
    ),
]
TrustOption = Annotated[
    str | None,
    typer.Option("--trust-server", metavar="FINGERPRINT", help="Trust this server certificate from now on."),
]


@contextmanager
def own_state_dir(config: Path | None, given: Path | None) -> Iterator[Path]:
    """For a command that changes it. Success in a folder that no gateway reads must not pass unremarked."""
    from gateway.runtime.store.state_dir import service_state_dir, used_state_dir, was_used

    path = config or DEFAULT_CONFIG
    if given is None and not path.is_file():
        raise InputError(f"{path}: there is no such file; give the gateway's --config or --state-dir")
    folder, of_service = used_state_dir(path, given), service_state_dir(path)
    yield folder
    if given or folder == of_service:
        return
    if of_service:
        _warn(f"this is for {folder}, which the service does not read; for it, give --state-dir {of_service}")
    elif not was_used(folder):
        _warn(f"no gateway has run on {folder} yet; if yours has a --state-dir, give the same here")


def _warn(text: str) -> None:
    print(f"warning: {printable(text)}", file=sys.stderr)


def find_access(user: str | None, trust: str | None, config: Path | None, state_dir: Path | None) -> "Access":
    from gateway.client import Access
    from gateway.runtime.store.state_dir import used_state_dir
    from gateway.servers.opcua.security.identity import served_file

    if state_dir is None and (config or DEFAULT_CONFIG).is_file():
        state_dir = used_state_dir(config or DEFAULT_CONFIG, None)
    local = served_file(state_dir) if state_dir else None
    return Access(user, "" if user is None else ask_password(user), local, trust)


def find_url(url: str | None, config: Path | None) -> str:
    if url is not None:
        return _complete(url)
    if config is None and not DEFAULT_CONFIG.exists():
        return f"opc.tcp://127.0.0.1:{_DEFAULT_PORT}"

    from gateway.config import opcua_url

    return opcua_url(config or DEFAULT_CONFIG)


def _complete(url: str) -> str:
    mistake = InputError(f"--url: {url!r} is no OPC UA address; write it as opc.tcp://HOST:PORT")
    try:
        parts = urlsplit(url if "://" in url else f"opc.tcp://{url}")
        port = parts.port
        host = (parts.hostname or "").encode("idna")  # as the resolver will
    except ValueError:
        raise mistake from None
    if "@" in parts.netloc:
        raise InputError("--url: an address must not hold a login; leave it out, and give --user NAME")
    if parts.scheme != "opc.tcp" or not host or port == 0:
        raise mistake
    netloc = parts.netloc if port else f"{parts.netloc.rstrip(':')}:{_DEFAULT_PORT}"
    return f"opc.tcp://{netloc}{parts.path}"
