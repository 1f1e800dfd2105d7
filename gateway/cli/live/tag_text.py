"""Tag values as a person reads and types them."""

import math

from gateway.errors import InputError
from gateway.safe_text import printable
from gateway.schema import did_you_mean
from gateway.tags import Tag, TagType, Value

_FLAGS = {"true": True, "on": True, "false": False, "off": False}


def choice_name(tag: Tag, value: Value | None) -> str | None:
    return tag.choices[value] if isinstance(value, int) and 0 <= value < len(tag.choices) else None


def show(tag: Tag, value: Value | None) -> str:
    if value is None:
        return "-"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, tuple):
        if len(value) > 4:
            return f"[{value[0]:.4g} ... {value[-1]:.4g}] ({len(value)} values)"
        return "[" + ", ".join(f"{element:.4g}" for element in value) + "]"
    if isinstance(value, float):
        return f"{value:.6g}"
    name = choice_name(tag, value)
    return printable(f"{name} ({value})" if name else str(value))


def parse(tag: Tag, word: str) -> float | bool:
    """The value that `word` stands for. Whether the tag takes it is for the gateway to say."""
    names: dict[str, float | bool] = {choice.lower(): n for n, choice in enumerate(tag.choices)}
    if tag.type is TagType.BOOL:
        names = dict(_FLAGS)
    if word.lower() in names:
        return names[word.lower()]
    try:
        number = float(word)
    except ValueError:
        fix = did_you_mean(word, names) if names else "give a number, such as 42.5"
        raise InputError(printable(f"{tag.name}: {word!r} is no value for it; {fix}")) from None
    whole = tag.type is not TagType.FLOAT and math.isfinite(number) and number.is_integer()
    return int(number) if whole and abs(number) < 2**31 else number
