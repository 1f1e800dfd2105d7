"""A config that runs an identified model against a simulation of itself."""

import json
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from gateway.control.arrays import Floats
from gateway.identification.study import ModelSignal, Study
from gateway.safe_text import legible

_LONGEST_UNIT = 32
_WORKING_POINT = 0.6  # of each MV's range: off the middle, where tests start, so that a first run moves
_OPENING = """\
# A controller on an identified model, and a simulation of that model for it to run against.
# Times are seconds. `dmc-gateway check` finds mistakes; docs/config.md lists every key.
#
# For the real plant:
#   1. Replace [devices.plant] with the real device (docs/devices.md), and each `point` with one of its own.
#   2. Check each `range`. An MV's is what the test covered; a CV's is wider than what the test saw.
#   3. Give each CV its setpoint or limits. The setpoints here are only ones that the model can reach.
#   4. Where an input is measured but not yours to move, change its `mv` to `dv`.
"""


def config_text(study: Study, config: Path, model: Path) -> str:
    path = _quoted(os.path.relpath(model.resolve(), config.resolve().parent))
    inputs, outputs = _rest(study)
    lines = [
        _OPENING,
        "[devices.plant]",
        'type = "linear-sim"',
        f"model = {path}",
        f"inputs = {_inline({study.inputs[n]: value for n, value in inputs.items()})}  # at rest",
        f"outputs = {_inline({study.outputs[n]: value for n, value in outputs.items()})}",
        "",
        "[controllers.main]",
        f"period = {_number(study.found.period)}",
        f"model = {path}",
        'start_mode = "auto"  # on a real device it starts in manual all the same',
        *_variables(study, inputs, outputs),
    ]
    return "\n".join(lines) + "\n"


def _rest(study: Study) -> tuple[dict[int, float], dict[int, float]]:
    """The inputs as the data begin, and the outputs that the model gives for them."""
    inputs = _inputs_before(study, 0)
    outputs = {}
    for position, fit in study.found.outputs.items():
        first = next(n for n, course in enumerate(fit.predictions) if np.isfinite(course[0]))
        then = _inputs_before(study, first) if first else inputs
        shift = sum(pair.gain * (inputs[n] - then[n]) for n, pair in fit.pairs.items())
        value = fit.predictions[first][0] + (0 if fit.integrating else shift)
        outputs[position] = _rounded(float(value), fit.spread)
    return inputs, outputs


def _inputs_before(study: Study, stretch: int) -> dict[int, float]:
    stretches = study.found.stretches
    return {
        column: _rounded(
            study.input_before(stretches[stretch], column),
            max(np.abs(part.inputs[:, column]).max() for part in stretches),
            digits=8,
        )
        for column in study.modelled
    }


def _variables(study: Study, inputs: dict[int, float], outputs: dict[int, float]) -> Iterator[str]:
    tested = {column: _tested(study, column, rest) for column, rest in inputs.items()}
    for column, (bottom, top) in tested.items():
        yield from _variable("mv", study.inputs[column], bottom, top)
    # Any other inputs than those at rest would keep an integrating output ramping.
    ramps = any(fit.integrating for _, fit in study.fits())
    moves = {
        column: 0.0 if ramps else bottom + _WORKING_POINT * (top - bottom) - inputs[column]
        for column, (bottom, top) in tested.items()
    }
    for position, fit in study.found.outputs.items():
        setpoint = outputs[position] + sum(pair.gain * moves[column] for column, pair in fit.pairs.items())
        seen = [stretch.outputs[:, position] for stretch in study.found.stretches]
        yield from _variable(
            "cv", study.outputs[position], *_around([*seen, np.array([outputs[position], setpoint])])
        )
        yield f"setpoint = {_number(_rounded(setpoint, fit.spread))}"


def _tested(study: Study, column: int, rest: float) -> tuple[float, float]:
    earlier = [record.earlier[column] for record in study.records if column in record.earlier]
    values = np.concatenate([*(record.inputs[:, column] for record in study.records), earlier, [rest]])
    return float(np.nanmin(values)), float(np.nanmax(values))


def _around(parts: list[Floats]) -> tuple[float, float]:
    """Round numbers, at least half the values' span beyond them."""
    values = np.concatenate(parts)
    bottom, top = float(np.nanmin(values)), float(np.nanmax(values))
    margin = (top - bottom) / 2
    digits = -math.floor(math.log10(margin))
    step = 10.0**-digits
    ends = math.floor((bottom - margin) / step), math.ceil((top + margin) / step)
    return round(ends[0] * step, digits), round(ends[1] * step, digits)


def _rounded(value: float, scale: float, digits: int = 3) -> float:
    """To so many digits beyond the first of `scale`."""
    return round(value, digits - math.floor(math.log10(scale)))


def _variable(kind: str, signal: ModelSignal, bottom: float, top: float) -> Iterator[str]:
    yield ""
    yield f"[controllers.main.{kind}.{_key(signal.name)}]"
    yield f"point = {_quoted(f'plant.{signal.name}')}"
    if signal.unit:
        yield f"unit = {_quoted(legible(signal.unit)[:_LONGEST_UNIT])}"
    yield f"range = [{_number(bottom)}, {_number(top)}]"


def _inline(values: dict[ModelSignal, float]) -> str:
    return (
        "{ " + ", ".join(f"{_key(signal.name)} = {_number(value)}" for signal, value in values.items()) + " }"
    )


def _key(name: str) -> str:
    return name if re.fullmatch(r"[\w-]+", name, re.ASCII) else _quoted(name)


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _number(value: float) -> str:
    return repr(float(value) + 0.0).removesuffix(".0")
