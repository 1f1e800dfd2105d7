"""A scenario's events in words."""

from collections.abc import Mapping

from gateway.config.scenarios import Action, Event, TagEvent
from gateway.tags import Tag


def describe(event: Event, tags: Mapping[str, Tag]) -> str:
    if isinstance(event, TagEvent):
        return f"{event.tag} is set to {_written(event, tags[event.tag])}"
    address, value = event.address, f"{event.value or 0:g}"
    return {
        Action.DISTURB: f"a load offsets {address} by {value}",
        Action.GAIN: f"the gain of {address} becomes {value} times the configured one",
        Action.NOISE: f"{address} gets noise with a standard deviation of {value}",
        Action.SAMPLE: f"{address} is sampled every {value} s, {event.delay:g} s late",
        Action.STICK: f"{address} sticks",
        Action.FAIL: f"the sensor of {address} "
        + ("fails" if event.value is None else f"freezes at {value}"),
        Action.MEND: f"{address} is mended",
    }[event.action]


def _written(event: TagEvent, tag: Tag) -> str:
    if tag.choices and isinstance(event.value, int):
        return tag.choices[event.value]
    return f"{event.value:g}" if isinstance(event.value, float) else str(event.value).lower()
