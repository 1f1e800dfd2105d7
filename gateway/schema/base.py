"""The base of every settings class, and the field types that recur."""

import difflib
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo

from gateway.protocols.modbus.standard import LAST_UNIT


class Settings(BaseModel):
    """One table of the config. Nothing is converted silently: "5" is no number, and NaN is none either."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


def check_name(name: str) -> str:
    if not re.fullmatch(r"\w[\w-]{0,63}", name):
        raise ValueError("a name has up to 64 letters, digits, '_' and '-', and does not start with '-'")
    return name


def _as_pair(value: object) -> tuple[object, ...]:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("give two numbers, such as [0, 100]")
    return tuple(value)


def _check_range(bounds: tuple[float, float]) -> tuple[float, float]:
    if not bounds[0] < bounds[1]:
        raise ValueError(f"the first number ({bounds[0]:g}) must be below the second ({bounds[1]:g})")
    if max(map(abs, bounds)) > 1e30 or bounds[1] - bounds[0] < 1e-30:
        raise ValueError("it must lie within ±1e30 and span at least 1e-30; choose another unit")
    return bounds


def resolve_path(path: str, info: ValidationInfo) -> str:
    """A path in a config is relative to the config's folder, which the loader passes as context."""
    if "\0" in path:
        raise ValueError("a path cannot hold a NUL character")
    return str(Path((info.context or {}).get("folder", "")) / path)


Name = Annotated[str, AfterValidator(check_name)]
ConfigPath = Annotated[str, Field(min_length=1), AfterValidator(resolve_path)]
MapUnit = Annotated[int, Field(ge=1, le=LAST_UNIT)]  # of the Modbus map that the gateway serves
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Range = Annotated[tuple[float, float], BeforeValidator(_as_pair), AfterValidator(_check_range)]


def dotted(parts: Iterable[str | int]) -> str:
    """A key as messages show it: `scenarios.warm-up.events[0].tag`."""
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in parts).lstrip(".")


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """The fix for an unknown word: the nearest known one, or else the first few."""
    by_lower = {name.lower(): name for name in known}
    if nearest := difflib.get_close_matches(word.lower()[:200], by_lower, n=1):
        return f"did you mean {by_lower[nearest[0]]!r}?"
    names = list(by_lower.values())
    if not names:
        return "none is defined"
    return "choose from " + ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
