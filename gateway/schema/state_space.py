"""The `state_space` key of a model file: reading it with checks, and writing it."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import ConfigDict, Field

from gateway.control.arrays import Floats
from gateway.control.models.state_space import MOST_STATES, Profile, StateSpace
from gateway.schema.base import Settings

_Vector = list[Annotated[float, Field(ge=-1e30, le=1e30)]]
_Matrix = Annotated[list[_Vector], Field(min_length=1)]
_Scale = Annotated[float, Field(ge=1e-30, le=1e30)]


class _ProfileContent(Settings):
    """One profile in a model file's `state_space`."""

    model_config = ConfigDict(extra="ignore")

    rows: _Matrix
    rest: _Vector | None = None
    scale: _Scale = 1.0
    unit: str = ""
    positions: _Vector | None = None


class StateSpaceContent(Settings):
    """The `state_space` key of a model file."""

    model_config = ConfigDict(extra="ignore")

    a: Annotated[_Matrix, Field(max_length=MOST_STATES)]
    b: _Matrix
    c: _Matrix
    input_rest: _Vector | None = None
    output_rest: _Vector | None = None
    input_scale: list[_Scale] | None = None
    output_scale: list[_Scale] | None = None
    profiles: dict[str, _ProfileContent] = Field(default_factory=dict)

    def build(self, period: float, inputs: Sequence[str], outputs: Sequence[str]) -> StateSpace:
        """Raises ValueError, whose text starts with the key at fault."""
        states = len(self.a)
        return StateSpace(
            period,
            _stable(_matrix("a", self.a, (states, "state"), (states, "state"))),
            _matrix("b", self.b, (states, "state"), (len(inputs), "input")),
            _matrix("c", self.c, (len(outputs), "output"), (states, "state")),
            tuple(inputs),
            tuple(outputs),
            _vector("input_rest", self.input_rest, np.zeros(len(inputs)), "input"),
            _vector("output_rest", self.output_rest, np.zeros(len(outputs)), "output"),
            _vector("input_scale", self.input_scale, np.ones(len(inputs)), "input"),
            _vector("output_scale", self.output_scale, np.ones(len(outputs)), "output"),
            {name: _profile(f"profiles.{name}", profile, states) for name, profile in self.profiles.items()},
        )


def _profile(key: str, content: _ProfileContent, states: int) -> Profile:
    points = len(content.rows)
    return Profile(
        _matrix(f"{key}.rows", content.rows, (points, "point"), (states, "state")),
        _vector(f"{key}.rest", content.rest, np.zeros(points), "row"),
        content.scale,
        content.unit,
        _vector(f"{key}.positions", content.positions, np.arange(1.0, points + 1), "row"),
    )


def _matrix(key: str, values: list[list[float]], rows: tuple[int, str], columns: tuple[int, str]) -> Floats:
    if len(values) != rows[0] or any(len(row) != columns[0] for row in values):
        raise ValueError(
            f"{key}: give {rows[0]} rows, one for each {rows[1]}, "
            f"of {columns[0]} numbers, one for each {columns[1]}"
        )
    return np.array(values, dtype=float)


def _vector(key: str, values: list[float] | None, default: Floats, part: str) -> Floats:
    if values is not None and len(values) != len(default):
        raise ValueError(f"{key}: give {len(default)} numbers, one for each {part}, not {len(values)}")
    return default if values is None else np.array(values, dtype=float)


def _stable(a: Floats) -> Floats:
    radius = np.abs(np.linalg.eigvals(a)).max()
    if radius >= 1:
        raise ValueError(
            f"a: an eigenvalue of size {radius:.6g} makes it unstable; "
            "give the sampled model of a plant that settles, as `dmc-gateway reduce` makes it"
        )
    return a


def rounded(values: Floats) -> list[float]:
    """To six digits, which is far finer than a reduction and halves the file."""
    return [float(f"{value:.6g}") for value in values]


def state_space_document(model: StateSpace) -> dict[str, Any]:
    """What `StateSpaceContent` reads."""
    keys = ("a", "b", "c", "input_rest", "output_rest", "input_scale", "output_scale")
    profiles = {
        name: {
            "unit": profile.unit,
            "scale": profile.scale,
            "positions": rounded(profile.positions),
            "rest": profile.rest.tolist(),
            "rows": [rounded(row) for row in profile.rows],
        }
        for name, profile in model.profiles.items()
    }
    return {key: getattr(model, key).tolist() for key in keys} | {"profiles": profiles}
