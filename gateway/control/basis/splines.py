"""Kochanek–Bartels splines: a curve through values at fixed knots, which is linear in those values."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from gateway.control.arrays import Floats

# From (start, end, slope at the start, slope at the end) of a cubic on 0 … 1 to its powers, lowest first.
_HERMITE = np.array([[1.0, 0, 0, 0], [0, 0, 1, 0], [-3, 3, -2, -1], [2, -2, 1, 1]])


class Spline:
    """A Kochanek–Bartels spline, which is linear in its values at the knots.

    Cubics between `knots`, which are seconds that rise from 0. It is 0 before them and level after them.

    With a and b the slopes of the chords before and after a knot, the curve's slope there is

        arriving:  (1 − tension) / 2 · ((1 + bias)(1 − continuity) · a + (1 − bias)(1 + continuity) · b)
        leaving:   (1 − tension) / 2 · ((1 + bias)(1 + continuity) · a + (1 − bias)(1 − continuity) · b)

    At either end the one chord stands for both. Each of the three is from −1 to 1: a number, or one for each
    knot. Bad arguments raise `ValueError`, here and in the methods.
    """

    def __init__(
        self,
        knots: ArrayLike,
        tension: float | Sequence[float] = 0.0,
        continuity: float | Sequence[float] = 0.0,
        bias: float | Sequence[float] = 0.0,
    ) -> None:
        self.knots = finite_list("knots", knots)
        if len(self.knots) < 2 or self.knots[0] != 0 or np.diff(self.knots).min() < 1e-6:
            raise ValueError("knots must rise from 0, at least a microsecond apart; give two or more")
        shape = {"tension": tension, "continuity": continuity, "bias": bias}
        self.cubics = _cubics(
            self.knots, *(_per_knot(*parameter, len(self.knots)) for parameter in shape.items())
        )
        """(intervals, 4, knots): u = Σₚ sᵖ · cubics[i, p] · values, as s goes from 0 to 1 over interval i."""

    def matrix(self, times: ArrayLike) -> Floats:
        """(times, knots): the curve at `times`, in seconds and in any order, is matrix · values."""
        at, knots = finite_list("times", times), self.knots
        interval = np.clip(np.searchsorted(knots, at, side="right") - 1, 0, len(knots) - 2)
        share = np.clip((at - knots[interval]) / np.diff(knots)[interval], 0, 1)
        matrix = np.einsum("tp,tpk->tk", share[:, None] ** np.arange(4), self.cubics[interval])
        matrix[at < 0] = 0
        return np.asarray(matrix)

    def fit(self, times: ArrayLike, samples: ArrayLike) -> Floats:
        """(knots,): the values that minimise Σ (curve(time) − sample)², in the samples' unit."""
        matrix, wanted = self.matrix(times), finite_list("samples", samples)
        if len(wanted) != len(matrix):
            raise ValueError(f"there are {len(wanted)} samples for {len(matrix)} times; give one for each")
        values, _, rank, _ = np.linalg.lstsq(matrix, wanted)
        if rank < len(self.knots):
            raise ValueError(
                f"the samples decide only {rank} of {len(self.knots)} knots; sample near each, or use fewer"
            )
        return np.asarray(values, dtype=float)


def finite_list(name: str, numbers: ArrayLike) -> Floats:
    array = np.array(numbers, dtype=float)
    if array.ndim != 1 or not np.isfinite(array).all():
        raise ValueError(f"{name} must be a flat list of finite numbers")
    return array


def _per_knot(name: str, given: float | Sequence[float], count: int) -> Floats:
    """(knots, 1)"""
    values = np.array(given, dtype=float)
    if values.shape not in ((), (count,)):
        raise ValueError(
            f"{name} is a list of {values.size} for {count} knots; give a number, or one for each"
        )
    if not (np.abs(values) <= 1).all():
        raise ValueError(f"{name} must be from -1 to 1")
    return np.broadcast_to(values, count)[:, None]


def _cubics(knots: Floats, tension: Floats, continuity: Floats, bias: Floats) -> Floats:
    values, lengths = np.eye(len(knots)), np.diff(knots)[:, None]
    chords = np.diff(values, axis=0) / lengths
    before = (1 - tension) / 2 * (1 + bias) * np.vstack([chords[:1], chords])
    after = (1 - tension) / 2 * (1 - bias) * np.vstack([chords, chords[-1:]])
    arriving = (1 - continuity) * before + (1 + continuity) * after
    leaving = (1 + continuity) * before + (1 - continuity) * after
    ends = np.stack([values[:-1], values[1:], leaving[:-1] * lengths, arriving[1:] * lengths], axis=1)
    return np.asarray(_HERMITE @ ends)
