"""Tables of text, for a terminal and for HTML alike."""

import math
from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class TextTable:
    """A header and rows of text."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: Sequence[int] = ()  # columns, which are aligned right


def number(value: float | None, beside: float = 0.0) -> str:
    """Four digits, or all before the point up to a billion. What is mere rounding `beside` a size is 0."""
    if value is None or not math.isfinite(value):
        return "-"
    if abs(value) < 1e-9 * beside:
        return "0"
    return f"{value:.0f}" if 1000 <= abs(value) < 1e9 else f"{value + 0.0:.4g}"


def duration(seconds: float) -> str:
    """Such as `1 h 5 min`."""
    minutes, rest = divmod(round(seconds, 6), 60)
    hours, minutes = divmod(minutes, 60)
    parts = ((hours, "h"), (minutes, "min"), (rest, "s"))
    return " ".join(f"{count:g} {unit}" for count, unit in parts if count) or "0 s"
