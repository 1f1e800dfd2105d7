"""What the commands that take a config have in common."""

import math
import sys
from collections.abc import Sequence
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gateway.errors import InputError

if TYPE_CHECKING:
    from gateway.config import Config

DEFAULT_CONFIG = Path("config.toml")
_TOP_SPEED = 100_000

ConfigArgument = Annotated[Path, typer.Argument(metavar="CONFIG", help="The config file.", readable=False)]
StateDirOption = Annotated[
    Path | None,
    typer.Option(
        "--state-dir",
        metavar="DIR",
        help="The gateway's state directory. Default: NAME.state beside the config NAME.toml.",
    ),
]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Override a key, as in --set opcua.port=4841. Repeatable."
    ),
]


class ListFormat(StrEnum):
    """How a command prints a list."""

    TABLE = "table"
    CSV = "csv"
    JSON = "json"


class SummaryFormat(StrEnum):
    """How a command prints its result: for a person, or for a program."""

    TABLE = "table"
    JSON = "json"


def load(path: Path, overrides: Sequence[str] | None) -> "Config":
    """The config, with its warnings shown."""
    from gateway.config import load_config
    from gateway.runtime.process.logs import configure_logging

    configure_logging("warning")
    config = load_config(path, overrides or ())
    for warning in config.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    return config


def comma_separated(texts: Sequence[str] | None) -> list[str]:
    """The words of a repeatable A,B option."""
    return [word for text in texts or () for part in text.split(",") if (word := part.strip())]


def check_speed(speed: float, real_devices: Sequence[str] = ()) -> None:
    require_positive("--speed", speed)
    if not 1 / _TOP_SPEED <= speed <= _TOP_SPEED:
        raise InputError(f"--speed: give a number from {1 / _TOP_SPEED:g} to {_TOP_SPEED}")
    if speed != 1 and real_devices:
        raise InputError(f"--speed: {real_devices[0]} is a real device, and keeps real time; leave it out")


def require_positive(flag: str, value: float | None) -> None:
    if value is not None and not (value > 0 and math.isfinite(value)):
        raise InputError(f"{flag}: give a number above 0, not {value:g}")
