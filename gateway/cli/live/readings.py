"""What `read` fetches and prints."""

import json
import math
from collections.abc import Sequence
from datetime import UTC, datetime

from gateway.cli.live.tag_text import choice_name, show
from gateway.client import Access, connect
from gateway.safe_text import printable
from gateway.tags import Sample, Tag

Readings = Sequence[tuple[Tag, Sample]]

_WIDEST_VALUE = 32  # a long text pushes its own line's columns aside, not everyone's


async def fetch(url: str, names: Sequence[str], access: Access) -> Readings:
    async with connect(url, access) as gateway:
        tags = await gateway.tags(names)
        return list(zip(tags, await gateway.read([tag.name for tag in tags]), strict=True))


def as_table(readings: Readings) -> str:
    """A line for each tag, never wrapped or cut, so that grep finds it whole."""
    rows = [
        (printable(tag.name), show(tag, sample.value), printable(tag.unit), sample.quality.name.lower())
        for tag, sample in readings
    ]
    name, value, unit = (max((len(row[column]) for row in rows), default=0) for column in range(3))
    value = min(value, _WIDEST_VALUE)
    return "\n".join(f"{row[0]:{name}}  {row[1]:{value}}  {row[2]:{unit}}  {row[3]}" for row in rows)


def as_json(readings: Readings) -> str:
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
