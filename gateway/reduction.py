"""Where `reduce` gets its large plant, and the model file of the small one."""

import json
from collections.abc import Sequence
from pathlib import Path

from gateway.config.document import read_document
from gateway.config.load import salvage_config
from gateway.control.models.linear_plant import LinearPlant
from gateway.control.models.state_space import StateSpace
from gateway.control.reduction.pod import step_responses
from gateway.errors import InputError
from gateway.schema import did_you_mean
from gateway.schema.arrays import SUFFIXES
from gateway.schema.models import MODEL_FORMAT
from gateway.schema.plant_file import read_plant_file
from gateway.schema.state_space import rounded, state_space_document


def read_plant(source: Path, device: str | None, overrides: Sequence[str]) -> LinearPlant:
    if source.suffix.lower() in SUFFIXES:
        if device or overrides:
            raise InputError(
                f"{'--device' if device else '--set'}: {source} is no config; leave the flag out"
            )
        return read_plant_file(source)
    if device is None:
        raise InputError(f"{source}: give a .npz or .mat file, or a config with --device NAME")
    return _linearized(source, device, overrides)


def _linearized(path: Path, name: str, overrides: Sequence[str]) -> LinearPlant:
    # Only the devices are read, as a controller may name the very file that is yet to be made.
    tables = read_document(path, overrides).get("devices", {})
    config, problems = salvage_config(path, {"devices": tables}, overrides)
    problems.raise_errors()
    if name not in config.devices:
        raise InputError(f"--device: {path} has none named {name!r}; {did_you_mean(name, config.devices)}")
    plant = config.devices[name].create().linearize()
    if plant is None:
        raise InputError(
            f"--device: {name} offers no linearisation; give its matrices as .npz or .mat, or use `identify`"
        )
    return plant


def model_text(model: StateSpace) -> str:
    """The step responses are there so that the file also serves as an ordinary model."""
    steps = step_responses(model)
    document = {
        "format": MODEL_FORMAT,
        "period": model.period,
        "inputs": model.inputs,
        "outputs": model.outputs,
        "step": {
            output: {name: rounded(steps[:, row, column]) for column, name in enumerate(model.inputs)}
            for row, output in enumerate(model.outputs)
        },
        "state_space": state_space_document(model),
    }
    return _laid_out(document) + "\n"


def _laid_out(value: object, indent: str = "") -> str:
    """JSON with a line for each vector."""
    inner = indent + " "
    if isinstance(value, dict) and value:
        lines = (f"{inner}{json.dumps(key)}: {_laid_out(part, inner)}" for key, part in value.items())
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and isinstance(value[0], list):
        return "[\n" + ",\n".join(inner + _laid_out(part) for part in value) + f"\n{indent}]"
    return json.dumps(value, separators=(",", ":"))
