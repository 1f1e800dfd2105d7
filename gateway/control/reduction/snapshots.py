"""A large plant's answers to a step of each input, from which a reduction learns its shapes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gateway.control.arrays import Floats
from gateway.control.models.linear_plant import LinearPlant
from gateway.errors import InputError

MOST_PERIODS = 5000
_SAMPLES = 4  # in a period of a continuous plant
_MOST_SAMPLES = 1_000_000
_SETTLED = 1e-4  # of a response's largest size
_DIVERGED = 1e12  # likewise, of its first
_EVENLY = 200  # samples that are all kept; after them the gaps double as the time does

# The (2, 3) Padé approximant of exp(z), in partial fractions. It is of fifth order, and it vanishes for
# fast modes, so that a stiff plant needs no shorter steps.
_NUMERATOR, _DENOMINATOR = np.array([1 / 20, 2 / 5, 1]), np.array([-1 / 60, 3 / 20, -3 / 5, 1])
_POLES = np.array([pole for pole in np.roots(_DENOMINATOR) if pole.imag >= 0])
_RESIDUES = np.polyval(_NUMERATOR, _POLES) / np.polyval(np.polyder(_DENOMINATOR), _POLES)


@dataclass(frozen=True)
class Snapshots:
    """A large plant's states during its step responses.

    In scaled units: each state over its scale, after a step of one scale in each input.
    """

    a: sparse.csc_array  # the plant's, scaled likewise
    b: Floats
    interval: float  # seconds between samples
    samples: list[int]  # those kept, counted from 1
    states: Floats  # (kept samples, states, inputs)
    steady: Floats  # (states, inputs)


def take_snapshots(plant: LinearPlant, period: float) -> Snapshots:
    """Simulates until every response has settled. Raises `InputError` if one does not."""
    scale = plant.state_scale
    a = sparse.csc_array(
        sparse.diags_array(1 / scale) @ sparse.csc_array(plant.a) @ sparse.diags_array(scale)
    )
    b = plant.b * plant.input_scale / scale[:, None]
    interval = plant.dt or period / _SAMPLES
    identity = sparse.eye_array(len(b), format="csc")
    try:
        steady = -splu(a - identity if plant.dt else a).solve(b)
        step = a.dot if plant.dt else _exponential(a * interval, identity)
    except RuntimeError:
        raise InputError("the plant has no steady state, as A integrates; take the integrators out") from None
    if not steady.any():
        raise InputError("no input moves any state, as B is zero; check B")
    kept = _settle(step, steady, min(round(MOST_PERIODS * period / interval), _MOST_SAMPLES))
    return Snapshots(a, b, interval, [*kept], np.array([*kept.values()]), steady)


def _exponential(a: sparse.csc_array, identity: sparse.csc_array) -> Callable[[Floats], Floats]:
    """x ↦ exp(a)·x, without the dense matrix. A complex pole stands for its conjugate too."""
    terms = [
        (residue * (2 if pole.imag else 1), splu(a - pole * identity))
        for pole, residue in zip(_POLES, _RESIDUES, strict=True)
    ]
    return lambda x: np.sum([(weight * factors.solve(x)).real for weight, factors in terms], axis=0)


def _settle(step: Callable[[Floats], Floats], steady: Floats, most: int) -> dict[int, Floats]:
    """States by sample. What is stepped is the distance still to go, which needs no input."""
    kept = {}
    to_go = steady
    first = largest = np.abs(steady).max(axis=0)
    for sample in range(1, most + 1):
        to_go = step(to_go)
        size = np.abs(to_go).max(axis=0)
        if not (size <= _DIVERGED * first).all():
            raise InputError(
                "the plant is unstable, and only one that settles can be reduced; if A is sampled, give dt"
            )
        largest = np.maximum(largest, size)
        settled = (size <= _SETTLED * largest).all()
        if settled or sample % 2 ** (sample // _EVENLY).bit_length() == 0:
            kept[sample] = steady - to_go
        if settled:
            return kept
    raise InputError(
        f"the plant does not settle in {MOST_PERIODS:,} periods; if it is stable, raise --period"
    )
