"""`dmc-gateway read`."""

from enum import StrEnum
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


class Format(StrEnum):
    TABLE = "table"
    JSON = "json"


def read(
    tags: Annotated[
        list[str] | None,
        typer.Argument(metavar="TAG", help="Tags, or prefixes such as lab.T1. Default: all."),
    ] = None,
    output: Annotated[
        Format, typer.Option("--format", help="JSON has every digit and element.")
    ] = Format.TABLE,
    url: UrlOption = None,
    config: ConfigOption = None,
    user: UserOption = None,
    trust_server: TrustOption = None,
    state_dir: StateDirOption = None,
) -> None:
    """Print the values of a running gateway's tags."""
    import asyncio

    from gateway.cli.live.readings import as_json, as_table, fetch

    address, access = find_url(url, config), find_access(user, trust_server, config, state_dir)
    readings = asyncio.run(fetch(address, tags or [], access))
    print(as_json(readings) if output is Format.JSON else as_table(readings))
