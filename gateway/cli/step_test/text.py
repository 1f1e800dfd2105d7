"""What `step-test` says before and after the test."""

import itertools
import shlex
from collections.abc import Container, Iterator
from datetime import timedelta
from pathlib import Path
from typing import cast

from gateway.cli.step_test.setup import Subject, TagValues, stepped_mvs
from gateway.config import ControllerConfig
from gateway.config.controllers.variables import Variable, stop_value
from gateway.config.sections import MvSection


def plan_lines(subject: Subject, settings: TagValues) -> Iterator[str]:
    controller, recipe = subject.controller, subject.controller.recipe
    stepped = stepped_mvs(controller, settings)
    length = timedelta(seconds=round(recipe.duration(len(stepped))))
    signal = "PRBS" if recipe.prbs else "steps"
    yield f"Test of {controller.name}: {signal} for {length} of plant time, longer if it has to back off."
    for mv in controller.mvs:
        if mv.name in stepped:
            yield f"  {mv.name}: {_steps(f'{controller.name}.{mv.name}', mv, settings)}"
    for cv in controller.cvs:
        on, low, high = (settings[f"{controller.name}.{cv.name}.{key}"] for key in ("on", "low", "high"))
        yield f"  {cv.name}: " + (f"backs off near {low:g} and {high:g} {cv.unit}".rstrip() if on else "off")
    stops = _stops(controller, stepped)
    yield f"At the end the MVs go back to where they began{f', and then {stops}' * bool(stops)}."
    for name, other in subject.config.controllers.items():
        if name != controller.name:
            stops = _stops(other, stepped=())
            moved = f" At the end its MVs are reset too, though they are not tested: {stops}."
            yield f"{name} is in manual meanwhile.{moved * bool(stops)}"


def _stops(controller: ControllerConfig, stepped: Container[str]) -> str:
    """An MV that is not stepped is left alone, unless its device resets every input as it closes."""
    values = {}
    for mv in controller.mvs:
        if mv.device.plugin.close_resets_inputs:
            values[mv.name] = mv.device.points[mv.point].safe_value
        elif mv.name in stepped:
            values[mv.name] = stop_value(mv)
    return ", ".join(f"{name} to {value:g}" for name, value in values.items() if value is not None)


def _steps(prefix: str, mv: Variable[MvSection], settings: TagValues) -> str:
    size, low, high = (cast(float, settings[f"{prefix}.{key}"]) for key in ("test_size", "low", "high"))
    centre = "its present value" if mv.section.test_centre is None else f"{mv.section.test_centre:g}"
    amount = f"{min(size, high - low):g} {mv.unit}".rstrip()
    return f"steps of {amount} around {centre}, shifted to lie within {low:g} to {high:g}"


def next_lines(subject: Subject, settings: TagValues, record: Path) -> Iterator[str]:
    """The commands that make a model of the record."""
    stepped, every = stepped_mvs(subject.controller, settings), [mv.name for mv in subject.controller.mvs]
    if not (left := ",".join(name for name in every if name not in stepped)):
        yield f"  {_identify(subject, every, [str(record)], _model_file(subject))}"
        return
    # Not to the file that the config waits for: it would be refused, and with it the next test.
    yield f"  {_identify(subject, stepped, [str(record)], _unused('partial-model'))}"
    yield f"That model lacks {left}, and the config needs every MV. Unless you have a record of it, test with"
    yield f"--mvs {left} too. Then fit the files together, with the other record in place of OTHER.csv:"
    yield f"  {_identify(subject, every, [str(record), 'OTHER.csv'], _model_file(subject))}"


def _identify(subject: Subject, mvs: list[str], recorder: list[str], out: Path) -> str:
    controller = subject.controller
    inputs = [*mvs, *(dv.name for dv in controller.dvs)]
    words = ["dmc-gateway", "identify", *recorder, "--inputs", ",".join(inputs)]
    words += ["--outputs", ",".join(cv.name for cv in controller.cvs)]
    words += ["--period", f"{controller.design.period:.12g}", "--out", str(out)]
    return shlex.join(words)


def _model_file(subject: Subject) -> Path:
    """The one that the config waits for, and never one that exists: a controller may be running on it."""
    return subject.model_file or _unused("model")


def _unused(stem: str) -> Path:
    names = itertools.chain([f"{stem}.json"], (f"{stem}-{count}.json" for count in itertools.count(2)))
    return next(path for name in names if not (path := Path(name)).exists())
