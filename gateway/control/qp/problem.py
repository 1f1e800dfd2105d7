"""The problem that every solver is given, and the test that every answer must pass.

    minimise    ½ xᵀ·hessian·x + gradientᵀ·x + ½ Σ over soft rows of violation² / softness
    subject to  lower ≤ rows·x ≤ upper on the hard rows, which are those of softness 0

A row's violation is the distance of rows·x from [lower, upper]. Callers scale x and the rows to about 1.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, cast

import numpy as np

from gateway.control.arrays import Floats, all_finite, clipped, largest, some

TOLERANCE = 1e-6
_LARGE = 100_000  # coefficients in the rows
_LEAST_SIZE = 1e-2  # of the gradient that a residual is measured against


class SolverError(Exception):
    """No answer passed the check."""


class DeadlineError(Exception):
    """The time for this cycle's solves is over."""


TimeLeft = Callable[[], float]
"""Seconds until the deadline. The controller has no clock of its own."""


def unlimited() -> float:
    return math.inf


@dataclass(frozen=True)
class QpMatrices:
    """The part of a QP that seldom changes, which solvers factorise."""

    hessian: Floats  # (n, n), positive semidefinite; zeros for an LP
    rows: Floats  # (m, n)
    softness: Floats  # (m,)

    @property
    def is_large(self) -> bool:
        return self.rows.size > _LARGE

    @cached_property
    def values_at(self) -> Callable[[Floats], Floats]:
        """rows·x. A large plant's rows are mostly zeros, which would push all else from the cache."""
        if not self.is_large or 3 * np.count_nonzero(self.rows) > self.rows.size:
            return self.rows.dot
        from scipy.sparse import csr_array

        return cast(Callable[[Floats], Floats], csr_array(self.rows).dot)


@dataclass(frozen=True, slots=True)
class QpVectors:
    """The part of a QP that changes every cycle. All of it is finite."""

    gradient: Floats  # (n,)
    lower: Floats  # (m,)
    upper: Floats  # (m,)


@dataclass(frozen=True, slots=True)
class Solution:
    """A solver's answer."""

    x: Floats  # (n,)
    multipliers: Floats  # (m,): positive where the upper bound holds the row, negative for the lower


class Solver(Protocol):
    """What each solver's class offers. It is made once for the matrices, and then solves for many vectors."""

    def __init__(self, qp: QpMatrices) -> None: ...

    def solve(self, vectors: QpVectors, time_left: TimeLeft) -> Solution:
        """The solver's answer, unchecked. Raises `SolverError` if it has none.

        Cut short, it raises `DeadlineError`, and the next solve goes on from where it was.
        """


def time_limit(time_left: TimeLeft) -> float:
    """As solvers want it: finite and above 0."""
    if (seconds := time_left()) <= 0:
        raise DeadlineError
    return min(seconds, 1e9)


def check_vectors(qp: QpMatrices, vectors: QpVectors) -> None:
    """Refuse what solvers take without complaint and then call solved."""
    count, size = qp.rows.shape
    if (vectors.gradient.shape, vectors.lower.shape, vectors.upper.shape) != ((size,), (count,), (count,)):
        raise SolverError("the problem's parts differ in size")
    width = vectors.upper - vectors.lower
    if not (all_finite(vectors.gradient) and all_finite(width)):
        raise SolverError("the problem holds a number that is not finite")
    if some(width < 0.0):
        raise SolverError("a lower bound is above its upper bound")


def check_solution(qp: QpMatrices, vectors: QpVectors, solution: Solution) -> None:
    """Raise `SolverError` unless the Karush–Kuhn–Tucker conditions hold, with λ the multipliers:

        hessian·x + gradient + rowsᵀ·λ = 0
        r = clip(r + λ, lower, upper),  where r = rows·x − softness·λ

    The second says at once that r is within its bounds, and that λ is 0 unless r is at the bound of its sign.
    """
    x, multipliers = solution.x, solution.multipliers
    if not (all_finite(x) and all_finite(multipliers)):
        raise SolverError("the answer is not finite")
    slack = qp.softness * multipliers
    value = qp.values_at(x) - slack
    misfit = np.abs(value - clipped(value + multipliers, vectors.lower, vectors.upper))
    if some(misfit > TOLERANCE) and some(misfit > TOLERANCE * (1 + np.abs(slack))):
        raise SolverError(f"the answer misses a bound by {misfit.max():.1e}")
    [active] = multipliers.nonzero()
    of_constraints = multipliers.take(active).dot(qp.rows.take(active, axis=0))
    residual = largest(np.abs(qp.hessian.dot(x) + vectors.gradient + of_constraints))
    if residual <= TOLERANCE * _LEAST_SIZE:
        return
    size = max(np.abs(vectors.gradient).max(), np.abs(multipliers[qp.softness > 0]).max(initial=0))
    if not residual <= TOLERANCE * size:
        raise SolverError(f"the answer is not optimal (residual {residual:.1e})")
