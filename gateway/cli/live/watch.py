"""`dmc-gateway watch`."""

import sys
from contextlib import suppress
from typing import Annotated

import typer

from gateway.cli.common.options import StateDirOption
from gateway.cli.live.endpoint import ConfigOption, TrustOption, UrlOption, UserOption, find_access, find_url


def watch(
    controller: Annotated[
        str | None, typer.Argument(metavar="CONTROLLER", help="Show only this controller. Default: all.")
    ] = None,
    once: Annotated[bool, typer.Option("--once", help="Print one frame as plain text, and exit.")] = False,
    url: UrlOption = None,
    config: ConfigOption = None,
    user: UserOption = None,
    trust_server: TrustOption = None,
    state_dir: StateDirOption = None,
) -> None:
    """Show a live faceplate of a running gateway, until Ctrl-C."""
    with suppress(KeyboardInterrupt):
        import asyncio

        from gateway.cli.live.screen import show_live, show_once, show_plain

        show = show_once if once else show_live if sys.stdout.isatty() else show_plain
        address, access = find_url(url, config), find_access(user, trust_server, config, state_dir)
        asyncio.run(show(address, controller, access))
