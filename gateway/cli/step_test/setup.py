"""What `step-test` is asked to do: the controller, its MVs and their sizes."""

import math
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from gateway.config import Config, ControllerConfig, salvage_config
from gateway.config.controllers.step_test import without_unwritten_models
from gateway.config.document import read_document
from gateway.errors import InputError
from gateway.runtime.process.logs import configure_logging
from gateway.schema import did_you_mean
from gateway.tags import Value

TagValues = Mapping[str, Value | None]


@dataclass(frozen=True)
class StepTestOptions:
    """The options of `step-test` that the config has no key for."""

    mvs: str | None
    size: str | None
    out: Path | None
    speed: float | None
    yes: bool
    state_dir: Path


@dataclass(frozen=True)
class Subject:
    """The controller that is to be tested, in its config."""

    config: Config
    controller: ControllerConfig
    model_file: Path | None  # that the config names, and that does not exist yet


def load_subject(
    path: Path, overrides: Sequence[str], name: str | None, signal: str | None, duration: float | None
) -> Subject:
    configure_logging("warning")
    name = _controller_name(config := _load(path, overrides)[0], name)
    keys = {"signal": signal, "duration": duration}
    own = [f"controllers.{name}.test.{key}={value}" for key, value in keys.items() if value]
    config, unwritten = _load(path, [*overrides, *own])
    for warning in config.warnings:
        if ".start_mode: " not in warning:  # a test starts from manual anyway
            print(f"warning: {warning}", file=sys.stderr)
    return Subject(config, config.controllers[name], unwritten.get(name))


def _load(path: Path, overrides: Sequence[str]) -> tuple[Config, dict[str, Path]]:
    document, unwritten = without_unwritten_models(read_document(path, overrides), path.parent)
    config, problems = salvage_config(path, document | {"scenarios": {}}, overrides)
    problems.raise_errors()
    return config, unwritten


def _controller_name(config: Config, name: str | None) -> str:
    names = [*config.controllers]
    if not names:
        raise InputError(f"{config.path}: it has no controller to test; add a table [controllers.NAME]")
    if name is None and len(names) > 1:
        raise InputError(f"--controller: {config.path} has several; give one of {', '.join(names)}")
    if name is not None and name not in names:
        raise InputError(f"--controller: {config.path} has none named {name!r}; {did_you_mean(name, names)}")
    return name or names[0]


def chosen_settings(
    controller: ControllerConfig, options: StepTestOptions, settings: TagValues
) -> dict[str, Value]:
    """The tags that `--mvs` and `--size` stand for."""
    chosen: dict[str, Value] = {}
    if options.mvs is not None:
        names = [_mv("--mvs", name, controller) for name in options.mvs.split(",")]
        if off := [name for name in names if not settings[f"{controller.name}.{name}.on"]]:
            raise InputError(f"--mvs: {off[0]} is switched off; switch it on, or leave it out")
        chosen |= {f"{controller.name}.{mv.name}.test_on": mv.name in names for mv in controller.mvs}
    if not (stepped := stepped_mvs(controller, {**settings, **chosen})):
        raise InputError(f"{controller.name}: no MV has both on and test_on; name some with --mvs")
    if options.size is not None:
        sizes = _sizes(options.size, controller, stepped)
        chosen |= {f"{controller.name}.{name}.test_size": size for name, size in sizes}
    return chosen


def stepped_mvs(controller: ControllerConfig, settings: TagValues) -> list[str]:
    return [
        mv.name
        for mv in controller.mvs
        if all(settings[f"{controller.name}.{mv.name}.{flag}"] for flag in ("on", "test_on"))
    ]


def _mv(flag: str, word: str, controller: ControllerConfig) -> str:
    if (name := word.strip()) not in (names := [mv.name for mv in controller.mvs]):
        raise InputError(f"{flag}: {controller.name} has no MV {name!r}; {did_you_mean(name, names)}")
    return name


def _sizes(text: str, controller: ControllerConfig, stepped: list[str]) -> Iterator[tuple[str, float]]:
    spans = {mv.name: mv.section.span for mv in controller.mvs}
    items = [item.rpartition("=") for item in text.split(",")]
    if len(items) > 1 and not all(equals for _, equals, _ in items):
        raise InputError(f"--size: give one number, or name each MV, as in {stepped[0]}=10")
    for word, equals, number in items:
        for name in [_mv("--size", word, controller)] if equals else stepped:
            if not 0 < (size := _number(number)) <= spans[name]:
                raise InputError(
                    f"--size: give {name} a number above 0 and up to {spans[name]:g}, not {number!r}"
                )
            yield name, size


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
