"""A model as users give it: a table of responses, or the name of a model file."""

import json
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import (
    ConfigDict,
    Field,
    PlainValidator,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from gateway.control.models.responses import Model, Response, StepResponse, TransferFunction
from gateway.control.models.state_space import StateSpace
from gateway.errors import InputError
from gateway.schema.base import Positive, Settings, did_you_mean, dotted, resolve_path
from gateway.schema.state_space import StateSpaceContent
from gateway.schema.text import read_text

MODEL_FORMAT = 1
MODEL_MEGABYTES = 100

_Number = Annotated[float, Field(ge=-1e30, le=1e30)]
_Seconds = Annotated[float, Field(ge=0, le=1e9)]
_Polynomial = Annotated[list[_Number], Field(min_length=1, max_length=21)]
_Coefficients = Annotated[list[_Number], Field(min_length=1, max_length=100_000)]
_FORMS = {"gain": {"lags", "delay"}, "num": {"den", "delay"}, "step": {"period", "integrating"}}


class ResponseSettings(Settings):
    """One pair's response as a config types it: lags, a transfer function or step coefficients."""

    gain: _Number | None = None
    lags: Annotated[list[_Seconds], Field(max_length=20)] = Field(default_factory=list)
    delay: _Seconds = 0.0
    num: _Polynomial | None = None
    den: _Polynomial | None = None
    step: _Coefficients | None = None
    period: Positive | None = None  # between the elements of `step`
    integrating: bool = False  # whether `step` goes on at its last slope

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        given = self.model_fields_set
        if not any(key in given and given <= {key, *others} for key, others in _FORMS.items()):
            raise ValueError(
                "give either gain (with lags, delay), num and den (with delay), or step (with period)"
            )
        if self.num is not None:
            if not any(self.den or ()):
                raise ValueError("num needs a den that is not zero, such as den = [140, 1]")
            if len(_trimmed(self.num)) > len(_trimmed(self.den or ())):
                raise ValueError("num is of higher order than den, which no plant is; add a lag to den")
        if self.step is None and not _well_scaled(self._transfer_function().den):
            raise ValueError("its time constants are too extreme to compute with; drop the shortest lags")
        return self

    def response(self, period: float | None) -> Response | None:
        """None if it is a step response of unknown period."""
        if self.step is None:
            return self._transfer_function()
        period = self.period or period
        return StepResponse(period, tuple(self.step), self.integrating) if period else None

    def _transfer_function(self) -> TransferFunction:
        if self.gain is not None:
            return TransferFunction.from_lags(self.gain, self.lags, self.delay)
        return TransferFunction(_trimmed(self.num or ()), _trimmed(self.den or ()), self.delay)


def _trimmed(polynomial: Sequence[float]) -> tuple[float, ...]:
    return tuple(np.trim_zeros(list(polynomial), "f")) or (0.0,)


def _well_scaled(den: Sequence[float]) -> bool:
    """Whether every pole that is not 0 lies within about 1e-12 to 1e9 per second."""
    if not den[0] or not all(
        abs(coefficient) < abs(den[0]) * 1e9**power * 1e6 for power, coefficient in enumerate(den)
    ):
        return False
    poles = np.abs(np.roots(den))
    return bool((poles[poles > 0] > 1e-12).all())


class _FileContent(Settings):
    """The keys of a model file that the gateway reads."""

    model_config = ConfigDict(extra="ignore")

    period: Positive
    inputs: list[str]
    outputs: list[str]
    step: dict[str, dict[str, _Coefficients]]
    integrating: list[str] = Field(default_factory=list)  # outputs
    state_space: StateSpaceContent | None = None


@dataclass(frozen=True)
class ModelFile:
    """A model file's responses by name, and any state-space model in it."""

    path: Path
    inputs: list[str]
    outputs: list[str]
    responses: dict[tuple[str, str], StepResponse]  # by output and input
    state_space: StateSpace | None = None


def read_model_file(path: Path) -> ModelFile:
    try:
        document = json.loads(read_text(path, MODEL_MEGABYTES))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: it is not JSON: {error}") from None
    found = document.get("format") if isinstance(document, dict) else None
    if found != MODEL_FORMAT:
        raise InputError(
            f'{path}: it has no "format": {MODEL_FORMAT}, so it is no model file'
            if not isinstance(found, int) or found < MODEL_FORMAT
            else f"{path}: its format is {found!r} and this release reads {MODEL_FORMAT}; upgrade dmc-gateway"
        )
    try:
        content = _FileContent.model_validate(document)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{path}: {dotted(first['loc'])}: {first['msg'].lower()}") from None
    responses = {}
    for output, row in content.step.items():
        for name, coefficients in row.items():
            if output not in content.outputs or name not in content.inputs:
                raise InputError(
                    f'{path}: step.{output}.{name}: list both names under "outputs" and "inputs"'
                )
            responses[output, name] = StepResponse(
                content.period, tuple(coefficients), output in content.integrating
            )
    return ModelFile(path, content.inputs, content.outputs, responses, _state_space(path, content))


def _state_space(path: Path, content: _FileContent) -> StateSpace | None:
    if content.state_space is None:
        return None
    try:
        return content.state_space.build(content.period, content.inputs, content.outputs)
    except ValueError as error:
        raise InputError(f"{path}: state_space.{error}") from None


_Table = dict[str, dict[str, ResponseSettings]]
_TABLE = TypeAdapter(_Table)


def _read_source(value: object, info: ValidationInfo) -> _Table | ModelFile:
    if not isinstance(value, str):
        return _TABLE.validate_python(value)
    path = Path(resolve_path(value, info))
    try:
        return read_model_file(path)
    except InputError as error:
        fix = "" if os.path.lexists(path) else ", or make it with step-test and identify"
        raise ValueError(f"{error}{fix}") from None


ModelSource = Annotated[_Table | ModelFile, PlainValidator(_read_source)]


def _missing_names(
    file: ModelFile, outputs: Sequence[str], inputs: Sequence[str]
) -> Iterator[tuple[str, str]]:
    for kind, wanted, known in (("output", outputs, file.outputs), ("input", inputs, file.inputs)):
        for name in wanted:
            if name not in known:
                yield "model", f"{file.path} has no {kind} {name!r}; {did_you_mean(name, known)}"


def model_mistakes(
    source: ModelSource, outputs: Sequence[str], inputs: Sequence[str], period: float | None = None
) -> Iterator[tuple[str, str]]:
    """(key, message) for all that would make `build_model` wrong. A file may describe more than is used."""
    if isinstance(source, ModelFile):
        yield from _missing_names(source, outputs, inputs)
        return
    for output, row in source.items():
        if output not in outputs and output in inputs and (first := next(iter(row), None)) in outputs:
            yield f"model.{output}.{first}", f"the output comes first; write it as {first}.{output}"
            continue
        if output not in outputs:
            yield f"model.{output}", f"there is no output of this name; {did_you_mean(output, outputs)}"
        for name, settings in row.items():
            if name not in inputs:
                yield (
                    f"model.{output}.{name}",
                    f"there is no input of this name; {did_you_mean(name, inputs)}",
                )
            elif settings.response(period) is None:
                yield (
                    f"model.{output}.{name}",
                    "give the seconds between the step coefficients, as period = 5",
                )


def build_model(
    source: ModelSource, outputs: Sequence[str], inputs: Sequence[str], period: float | None = None
) -> Model:
    """`period` is that of step coefficients which give none of their own."""
    responses = {}
    for row, output in enumerate(outputs):
        for column, name in enumerate(inputs):
            if isinstance(source, ModelFile):
                response: Response | None = source.responses.get((output, name))
            else:
                settings = source.get(output, {}).get(name)
                response = settings.response(period) if settings else None
            if response:
                responses[row, column] = response
    return Model(len(outputs), len(inputs), responses)
