"""`dmc-gateway read`."""

import json
import math
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Annotated

import typer

from gateway.cli.common.options import StateDirOption, SummaryFormat
from gateway.cli.live.endpoint import ConfigOption, TrustOption, UrlOption, UserOption, find_access, find_url
from gateway.cli.live.tag_text import choice_name, show
from gateway.safe_text import printable
from gateway.tags import Sample, Tag

if TYPE_CHECKING:
    from gateway.client import Access

_Readings = Sequence[tuple[Tag, Sample]]
_WIDEST_VALUE = 32  # a long text pushes its own line's columns aside, not everyone's


def read(
    tags: Annotated[
        list[str] | None,
        typer.Argument(metavar="TAG", help="Tags, or prefixes such as lab.T1. Default: all."),
    ] = None,
    output: Annotated[
        SummaryFormat, typer.Option("--format", help="JSON has every digit and element.")
    ] = SummaryFormat.TABLE,
    url: UrlOption = None,
    config: ConfigOption = None,
    user: UserOption = None,
    trust_server: TrustOption = None,
    state_dir: StateDirOption = None,
) -> None:
    """Print the values of a running gateway's tags."""
    import asyncio

    address, access = find_url(url, config), find_access(user, trust_server, config, state_dir)
    readings = asyncio.run(_fetch(address, tags or [], access))
    print(_as_json(readings) if output is SummaryFormat.JSON else _as_table(readings))


async def _fetch(url: str, names: Sequence[str], access: "Access") -> _Readings:
    from gateway.client import connect

    async with connect(url, access) as gateway:
        tags = await gateway.tags(names)
        return list(zip(tags, await gateway.read([tag.name for tag in tags]), strict=True))


def _as_table(readings: _Readings) -> str:
    """A line for each tag, never wrapped or cut, so that grep finds it whole."""
    rows = [
        (printable(tag.name), show(tag, sample.value), printable(tag.unit), sample.quality.name.lower())
        for tag, sample in readings
    ]
    name, value, unit = (max((len(row[column]) for row in rows), default=0) for column in range(3))
    value = min(value, _WIDEST_VALUE)
    return "\n".join(f"{row[0]:{name}}  {row[1]:{value}}  {row[2]:{unit}}  {row[3]}" for row in rows)


def _as_json(readings: _Readings) -> str:
    records = [
        {
            "name": tag.name,
            "value": _finite(sample.value),
            "choice": choice_name(tag, sample.value),
            "unit": tag.unit,
            "quality": sample.quality.name.lower(),
            "time": datetime.fromtimestamp(sample.time, UTC).isoformat(timespec="milliseconds"),
        }
        for tag, sample in readings
    ]
    return json.dumps(records, indent=2)


def _finite(value: object) -> object:
    """JSON has no NaN and no infinity."""
    if isinstance(value, tuple):
        return [_finite(element) for element in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
