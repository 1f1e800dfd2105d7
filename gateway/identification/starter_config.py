"""A config that runs an identified model against a simulation of itself."""

import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit
from tomlkit.items import Item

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
    """The TOML for the file `config`, which names `model` by a path relative to itself."""
    path = os.path.relpath(model.resolve(), config.resolve().parent)
    inputs, outputs = _rest(study)
    plant = {
        "type": "linear-sim",
        "model": path,
        "inputs": _inline(study.inputs, inputs).comment("at rest"),
        "outputs": _inline(study.outputs, outputs),
    }
    controller = {
        "period": _number(study.found.period),
        "model": path,
        "start_mode": tomlkit.item("auto").comment("on a real device it starts in manual all the same"),
        **_variables(study, inputs, outputs),
    }
    document = tomlkit.parse(_OPENING)
    document.add(tomlkit.nl())
    document.update(devices={"plant": plant}, controllers={"main": controller})
    return tomlkit.dumps(document)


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


def _inputs_before(study: Study, index: int) -> dict[int, float]:
    stretches = study.found.stretches
    return {
        column: _rounded(
            study.input_before(stretches[index], column),
            max(np.abs(stretch.inputs[:, column]).max() for stretch in stretches),
            digits=8,
        )
        for column in study.modelled
    }


def _variables(study: Study, inputs: dict[int, float], outputs: dict[int, float]) -> dict[str, Any]:
    """The tables `mv` and `cv`."""
    tested = {column: _tested(study, column, rest) for column, rest in inputs.items()}
    mvs = {
        study.inputs[column].name: _variable(study.inputs[column], *ends) for column, ends in tested.items()
    }
    cvs = {}
    # Any other inputs than those at rest would keep an integrating output ramping.
    ramps = any(fit.integrating for _, fit in study.fits())
    moves = {
        column: 0.0 if ramps else bottom + _WORKING_POINT * (top - bottom) - inputs[column]
        for column, (bottom, top) in tested.items()
    }
    for position, fit in study.found.outputs.items():
        setpoint = outputs[position] + sum(pair.gain * moves[column] for column, pair in fit.pairs.items())
        seen = [stretch.outputs[:, position] for stretch in study.found.stretches]
        signal = study.outputs[position]
        cvs[signal.name] = _variable(signal, *_around([*seen, np.array([outputs[position], setpoint])]))
        cvs[signal.name]["setpoint"] = _number(_rounded(setpoint, fit.spread))
    return {"mv": mvs, "cv": cvs}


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


def _variable(signal: ModelSignal, bottom: float, top: float) -> dict[str, Any]:
    unit = {"unit": legible(signal.unit)[:_LONGEST_UNIT]} if signal.unit else {}
    return {"point": f"plant.{signal.name}", **unit, "range": [_number(bottom), _number(top)]}


def _inline(signals: Sequence[ModelSignal], values: dict[int, float]) -> Item:
    table = tomlkit.inline_table()
    table.update({signals[index].name: _number(value) for index, value in values.items()})
    return table


def _number(value: float) -> Item:
    """A whole one has no `.0`, and zero no sign."""
    return tomlkit.value(repr(float(value) + 0.0).removesuffix(".0"))
