"""`dmc-gateway write`."""

from typing import Annotated

import typer

from gateway.cli.common.options import StateDirOption
from gateway.cli.live.endpoint import (
    ConfigOption,
    TrustOption,
    UrlOption,
    UserOption,
    find_access,
    find_url,
)
from gateway.errors import InputError

CONTEXT = {"ignore_unknown_options": True}  # so that -5 is a value


def write(
    words: Annotated[
        list[str],
        typer.Argument(
            metavar="TAG VALUE",
            help="A value is a number, true, false, on, off, or a name such as auto.",
        ),
    ],
    url: UrlOption = None,
    config: ConfigOption = None,
    user: UserOption = None,
    trust_server: TrustOption = None,
    state_dir: StateDirOption = None,
) -> None:
    """Change tags of a running gateway, as in `write lab.mode auto`.

    All pairs go in one request, so both limits of a variable can move at once. Each pair is stored or
    refused on its own; those stored are printed.
    """
    if option := next((word for word in words if word.startswith("--")), None):
        raise InputError(
            f"{option.partition('=')[0]}: there is no such option; see `dmc-gateway write --help`"
        )
    if len(words) % 2:
        raise InputError("give a value after each tag, as in `dmc-gateway write lab.T1.setpoint 45`")

    import asyncio

    from gateway.cli.live.writing import send

    address, access = find_url(url, config), find_access(user, trust_server, config, state_dir)
    asyncio.run(send(address, list(zip(words[::2], words[1::2], strict=True)), access))
