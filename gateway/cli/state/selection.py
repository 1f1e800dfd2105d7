"""Which tags and which span of time `audit` and `history` are asked for."""

import math
import re
import time
from datetime import datetime
from typing import Annotated

import typer

from gateway.errors import InputError

_UNITS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}

Tags = Annotated[
    list[str] | None,
    typer.Option("--tags", metavar="A,B", help="Tags, or prefixes such as lab.T1. Default: all."),
]
Since = Annotated[
    str | None,
    typer.Option(metavar="TIME", help="As 2030-01-31T08:00 (local; add Z for UTC), or an age such as 2h."),
]
Until = Annotated[str | None, typer.Option(metavar="TIME", help="Given as for --since.")]


def span(since: str | None, until: str | None) -> tuple[float, float]:
    """In seconds since the epoch."""
    start = -math.inf if since is None else _instant("--since", since)
    end = math.inf if until is None else _instant("--until", until)
    if start > end:
        raise InputError(f"--since: {since} is later than --until {until}; swap them")
    return start, end


def _instant(flag: str, text: str) -> float:
    if ago := re.fullmatch(r"(\d{1,12}(?:\.\d+)?) ?(s|m|min|h|d)", text):
        return time.time() - float(ago[1]) * _UNITS[ago[2]]
    if re.fullmatch(r"\d{9,12}(\.\d+)?", text):
        return float(text)
    try:
        return datetime.fromisoformat(text).timestamp()
    except (ValueError, OverflowError, OSError):
        raise InputError(
            f"{flag}: {text[:50]!r} is no time; give one as 2030-01-31T08:00, or an age as 30m, 2h or 7d"
        ) from None
