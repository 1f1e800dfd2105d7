"""A shortcut to the targets for as long as the active set stays: the same goals bind, the same are given up.

Within such a critical region x is linear in the problem's data. So are the KKT conditions, which
are checked in full every time. Each goal must be on its side of its bound, and at every level (a stage, the
cost, the movement) the objective's gradient must be balanced by

- rows that an earlier level has pinned, with any multipliers, and
- limits of earlier stages that x is on, each pushing back. One that does is pinned from then on.
"""

import numpy as np

from gateway.control.arrays import (
    NEGLIGIBLE,
    Flags,
    Floats,
    Integers,
    every,
    null_space,
    row_lengths,
    some,
    unit_rows,
)
from gateway.control.targets.terms import Sensitivity, Terms

_TOUCHING = 1e-8  # in spans, for a solver's answer
_ROUNDING = 1e-9  # in spans, or as a share of the magnitudes that a multiplier sums
_NOISE = 1e-15  # of the magnitudes in a sum: what floating point may lose
_SAME = 1e-6  # in spans, or as a share of the lightest term
_SMALL = 1e-3  # in spans: the least distance that a term's rounding is judged by


def active_set(terms: Terms, values: Floats) -> tuple[Flags, Flags]:
    """The goals that are on their bounds at these values of the terms, and those that are past them."""
    violation = terms.goals.violation(values[terms.distances])
    return np.abs(violation) <= _TOUCHING, violation > _TOUCHING


class CriticalRegion:
    """The data for which one active set is optimal, and the optimum there as a linear map."""

    def __init__(self, terms: Terms, values: Floats) -> None:
        """That of an optimum at which the terms have these `values`."""
        held, lost = active_set(terms, values)
        self._slopes, self._distances = terms.slopes, terms.distances
        self._sensitivity = _sensitivity(terms, held, lost)
        self._least = np.where(lost & ~terms.goals.exact, _ROUNDING, np.where(held, -_ROUNDING, -np.inf))
        self._most = np.where(lost, np.inf, _ROUNDING)
        self._balance, self._floor = _KktConditions(terms, held, lost, values).conditions()

    def solve(self, start: Floats) -> tuple[Floats, Floats] | None:
        """x and the terms there, if the optimum lies in this region."""
        x = self._sensitivity.dot(start)
        values = start + self._slopes.dot(x)
        distance = values[self._distances]
        inside = every(distance <= self._most) and every(distance >= self._least)
        return (x, values) if inside and every(self._balance.dot(values) >= self._floor) else None

    def confirms(self, start: Floats, x: Floats) -> bool:
        """False for an optimum that is too degenerate to be proved so."""
        found = self.solve(start)
        return found is not None and not some(np.abs(found[0] - x) > _SAME)


def _sensitivity(terms: Terms, held: Flags, lost: Flags) -> Floats:
    sensitivity, indices = Sensitivity(terms, held, lost), np.arange(len(terms.slopes))
    taken, _ = sensitivity.take(unit_rows(terms.cost_lines[terms.costs.quadratic > 0])[0])
    if taken.size:
        gradient = (terms.cost_lines @ taken).T
        inverse = np.linalg.pinv(gradient @ terms.slopes[terms.marginals] @ taken, rcond=1e-15)
        sensitivity.matrix -= taken @ inverse @ gradient @ sensitivity.terms(indices[terms.marginals])
    sensitivity.matrix -= sensitivity.free @ sensitivity.free.T @ sensitivity.terms(indices[terms.movements])
    return sensitivity.matrix


class _KktConditions:
    """The conditions under which an active set is optimal, as inequalities on the terms."""

    def __init__(self, terms: Terms, held: Flags, lost: Flags, values: Floats) -> None:
        self._terms, self._values = terms, values
        self._lost, self._unpinned = lost, held & ~terms.goals.exact
        self._free = np.eye(terms.rows.shape[1])
        self._rows: list[Floats] = []
        self._floors: list[Floats] = []

    def conditions(self) -> tuple[Floats, Floats]:
        """(matrix, floor): it holds where matrix · terms ≥ floor."""
        terms, goals, indices = self._terms, self._terms.goals, np.arange(len(self._values))
        for stage in goals.stages(self._lost | goals.exact):
            lost = np.flatnonzero(stage & self._lost)
            earlier = goals.stage < goals.stage[stage][0]
            self._level(lost, terms.rows[lost], terms.importance[lost] ** 2, earlier)
            self._pin(terms.rows[stage])
        all_goals = np.ones(len(goals.stage), dtype=bool)
        rows, lengths = unit_rows(terms.cost_lines)
        self._level(indices[terms.marginals], rows, lengths, all_goals)
        self._pin(rows[terms.costs.quadratic > 0])
        self._level(
            indices[terms.movements],
            terms.slopes[terms.movements],
            np.ones(len(self._free)),
            all_goals,
            last=True,
        )
        return np.vstack([np.zeros((0, len(indices))), *self._rows]), np.concatenate([[], *self._floors])

    def _level(
        self, chosen: Integers, rows: Floats, weights: Floats, earlier: Flags, last: bool = False
    ) -> None:
        """The gradient is Σ weight · term · row, over the `chosen` terms and their unit `rows`."""
        pulls = self._reduced(rows).T
        if not pulls.any():
            return
        values = self._values[chosen]
        sizes = np.abs(values) + row_lengths(self._terms.slopes[chosen]) * (1 if last else _SMALL)
        limits = np.flatnonzero(self._unpinned & earlier)
        multipliers, rest = self._share(pulls, weights, limits)
        pushing = multipliers @ values > 100 * _ROUNDING * (np.abs(multipliers) @ sizes)
        if not (last or pushing.all()):
            limits = limits[pushing]
            multipliers, rest = self._share(pulls, weights, limits)
        self._require(chosen, multipliers, (-1 if last else 1) * _ROUNDING * (np.abs(multipliers) @ sizes))
        rest = rest[rest.any(axis=1)]
        # Heavy terms that cancel must not hide the lightest. Where their noise would, nothing passes.
        magnitudes, lightest = np.abs(rest) @ sizes, (weights * sizes)[pulls.any(axis=0)].min()
        tolerance = np.minimum(_ROUNDING * magnitudes, _SAME * lightest) - _NOISE * magnitudes
        for signed in (rest, -rest):
            self._require(chosen, signed, -tolerance)
        self._unpinned[limits] = False
        self._pin(self._terms.rows[limits])

    def _share(self, pulls: Floats, weights: Floats, limits: Integers) -> tuple[Floats, Floats]:
        """For a unit of each term: the limits' multipliers, and the gradient that they leave unbalanced."""
        normals = self._reduced(self._terms.rows[limits]).T
        multipliers = -np.linalg.pinv(normals, rcond=NEGLIGIBLE) @ pulls
        rest = pulls + normals @ multipliers
        # Rounding goes before the weights come, or a heavy term's would hide a light term.
        for matrix in (multipliers, rest):
            matrix[np.abs(matrix) < _ROUNDING] = 0.0
        return multipliers * weights, rest * weights

    def _require(self, chosen: Integers, matrix: Floats, floor: Floats) -> None:
        rows = np.zeros((len(matrix), len(self._values)))
        rows[:, chosen] = matrix
        self._rows.append(rows)
        self._floors.append(floor)

    def _reduced(self, rows: Floats) -> Floats:
        reduced: Floats = rows @ self._free
        reduced[row_lengths(reduced) <= NEGLIGIBLE] = 0.0
        return reduced

    def _pin(self, rows: Floats) -> None:
        if (reduced := self._reduced(rows)).any():
            self._free = self._free @ null_space(unit_rows(reduced)[0])
