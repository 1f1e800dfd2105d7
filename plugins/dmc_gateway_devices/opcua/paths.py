"""The way from a node's value to one number in it, as a config gives it by `index` and `member`."""

import re

Index = tuple[int, ...]  # one number for each dimension, from 0
MemberPath = tuple[str | Index, ...]  # the names of members, and indexes

_NAME = r'"[^"]+"|[^."\[\]]+'
_INDEX = r"\[ *[0-9]{1,10} *(?:, *[0-9]{1,10} *)*\]"
_PATH = re.compile(rf"(?:{_NAME}|{_INDEX})(?:\.(?:{_NAME})|{_INDEX})*")
_STEP = re.compile(rf"(?P<index>{_INDEX})|(?P<name>{_NAME})")


def parse_member(text: str) -> MemberPath:
    """Read a path such as `Zones[2].Heater`. A name that holds a dot or a bracket is in double quotes."""
    if not _PATH.fullmatch(text) or not text.isprintable():
        raise ValueError('this is no member; give one such as "Speed", "Drive.Speed" or "Zones[2].Power"')
    return tuple(
        tuple(map(int, step["index"][1:-1].split(","))) if step["index"] else step["name"].strip('"')
        for step in _STEP.finditer(text)
    )


def path_text(path: MemberPath) -> str:
    """As `parse_member` reads it."""
    steps = [f".{quoted(step)}" if isinstance(step, str) else str(list(step)) for step in path]
    return "".join(steps).removeprefix(".")


def quoted(name: str) -> str:
    return f'"{name}"' if re.search(r"[.\[\]]", name) else name
