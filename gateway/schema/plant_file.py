"""A large linear plant from a .npz or .mat file, with every array checked."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from gateway.control.arrays import Floats
from gateway.control.models.linear_plant import LinearPlant
from gateway.control.models.state_space import Profile
from gateway.errors import InputError
from gateway.schema.arrays import Arrays, read_arrays
from gateway.schema.base import check_name, did_you_mean

MOST_ENTRIES = 50_000  # of B, which bounds the snapshots' memory
_MOST_DENSE = 25_000_000  # entries of C or of a profile
_TRIPLETS = ("A_row", "A_col", "A_data")
_KEYS = (
    *("A", "B", "C", "D", "dt", "inputs", "outputs", "input_rest", "output_rest"),
    *("input_scale", "output_scale", "state_scale", *_TRIPLETS),
)
_OF_A_PROFILE = ("_rest", "_scale", "_unit", "_positions")


def read_plant_file(path: Path) -> LinearPlant:
    try:
        return _plant(read_arrays(path))
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def _plant(arrays: Arrays) -> LinearPlant:
    profiles = [key for key in arrays if key.startswith("profile_") and not key.endswith(_OF_A_PROFILE)]
    _check_keys(arrays, [*_KEYS, *(key + ending for key in profiles for ending in ("", *_OF_A_PROFILE))])
    a = _system_matrix(arrays)
    states = a.shape[0]
    b, c = _matrix(arrays, "B", states, 0, MOST_ENTRIES), _matrix(arrays, "C", states, 1, _MOST_DENSE)
    if "D" in arrays and abs(_numbers(arrays, "D")).sum():
        raise ValueError("D: an input cannot reach an output at once; add a fast lag as a state, and drop D")
    inputs, outputs = b.shape[1], len(c)
    return LinearPlant(
        a,
        b,
        c,
        _names(arrays, "inputs", inputs, "u"),
        _names(arrays, "outputs", outputs, "y"),
        _vector(arrays, "input_rest", np.zeros(inputs)),
        _vector(arrays, "output_rest", np.zeros(outputs)),
        _scales(arrays, "input_scale", inputs),
        _scales(arrays, "output_scale", outputs),
        _scales(arrays, "state_scale", states),
        {_name(key, key.removeprefix("profile_")): _profile(arrays, key, states) for key in profiles},
        _sampling(arrays),
    )


def _check_keys(arrays: Arrays, known: list[str]) -> None:
    """A misspelt `dt` or scale would otherwise give a wrong model without a word."""
    for key in arrays:
        if key not in known:
            raise ValueError(f"{key!r} is not an array that is read; {did_you_mean(key, known)}")


def _numbers(arrays: Arrays, key: str) -> Any:
    """Dense or sparse, as it was given."""
    if key not in arrays:
        raise ValueError(f"it has no {key}; save the matrices under the names A, B and C")
    array = arrays[key]
    values = array.data if sparse.issparse(array) else array
    if values.dtype.kind not in "biuf" or not (np.abs(values.astype(float)) <= 1e30).all():
        raise ValueError(f"{key}: give real numbers within ±1e30, with no NaN")
    return array.astype(float)


def _system_matrix(arrays: Arrays) -> Any:
    if "A" in arrays and (given := [key for key in _TRIPLETS if key in arrays]):
        raise ValueError(f"it has both A and {', '.join(given)}; give A either whole or by its entries")
    if all(key in arrays for key in _TRIPLETS):
        return _from_triplets(arrays)
    a = _numbers(arrays, "A")
    if a.ndim != 2 or a.shape[0] != a.shape[1] or not a.shape[0]:
        raise ValueError(f"A: give a square matrix, not one of shape {a.shape}")
    return a


def _from_triplets(arrays: Arrays) -> sparse.coo_array:
    rows, columns, values = (np.ravel(_numbers(arrays, key)) for key in _TRIPLETS)
    indices = np.concatenate([rows, columns])
    if (
        not 0 < len(rows) == len(columns) == len(values)
        or not np.isin(indices, np.arange(MOST_ENTRIES)).all()
    ):
        raise ValueError(
            f"A_row and A_col: give a whole number from 0 to {MOST_ENTRIES - 1:,} for each of A_data"
        )
    states = int(indices.max()) + 1
    return sparse.coo_array((values, (rows.astype(int), columns.astype(int))), shape=(states, states))


def _matrix(arrays: Arrays, key: str, states: int, axis: int, most: int) -> Floats:
    """It has the states along `axis`. A vector is one input or output."""
    matrix = _numbers(arrays, key)
    if matrix.ndim == 1:
        matrix = np.expand_dims(matrix, 1 - axis)
    if matrix.ndim != 2 or matrix.shape[axis] != states or 0 in matrix.shape:
        along = ("row", "column")[axis]
        raise ValueError(f"{key}: give a {along} for each of A's {states} states, not shape {matrix.shape}")
    if matrix.shape[0] * matrix.shape[1] > most:
        raise ValueError(f"{key}: it has more than the limit of {most:,} entries; use a coarser grid")
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix)


def _vector(arrays: Arrays, key: str, default: Floats) -> Floats:
    """One number stands for all."""
    if key not in arrays:
        return default
    values = _numbers(arrays, key)
    if sparse.issparse(values) or values.size not in (1, len(default)):
        raise ValueError(
            f"{key}: give one number{f' or {len(default)}' * (len(default) > 1)}, as a dense array"
        )
    return np.resize(values, len(default))


def _scales(arrays: Arrays, key: str, count: int) -> Floats:
    scales = _vector(arrays, key, np.ones(count))
    if (scales < 1e-30).any():
        raise ValueError(f"{key}: give numbers above 0")
    return scales


def _sampling(arrays: Arrays) -> float | None:
    dt = float(_vector(arrays, "dt", np.zeros(1))[0])
    if dt < 0:
        raise ValueError("dt: give the seconds between samples, or 0 for a continuous plant")
    return dt or None


def _texts(arrays: Arrays, key: str) -> list[str]:
    """From an array of strings, or from MATLAB's cells or padded rows of characters."""
    items = [text for cell in np.ravel(arrays[key]) for text in np.ravel(cell)]
    if not all(isinstance(item, str) for item in items):
        raise ValueError(f"{key}: give text; in MATLAB, a cell array such as {{'u1', 'u2'}}")
    return [str(item).strip() for item in items]


def _name(key: str, name: str) -> str:
    try:
        return check_name(name)
    except ValueError as error:
        raise ValueError(f"{key}: {name!r} will not do: {error}") from None


def _names(arrays: Arrays, key: str, count: int, letter: str) -> tuple[str, ...]:
    names = _texts(arrays, key) if key in arrays else [f"{letter}{number + 1}" for number in range(count)]
    if not len(names) == len(set(names)) == count:
        raise ValueError(f"{key}: give {count} name{'s that differ' * (count > 1)}")
    return tuple(_name(key, name) for name in names)


def _profile(arrays: Arrays, key: str, states: int) -> Profile:
    rows = _matrix(arrays, key, states, 1, _MOST_DENSE)
    return Profile(
        rows,
        _vector(arrays, f"{key}_rest", np.zeros(len(rows))),
        float(_scales(arrays, f"{key}_scale", 1)[0]),
        "".join(_texts(arrays, f"{key}_unit")) if f"{key}_unit" in arrays else "",
        _vector(arrays, f"{key}_positions", np.arange(1.0, len(rows) + 1)),
    )
