"""Products with the dynamic matrix, which takes planned moves to what they add to the CVs."""

import numpy as np

from gateway.control.arrays import Floats
from gateway.control.basis.move_basis import MoveBasis

_CACHED = 100_000  # coefficients that a processor's cache holds


class DynamicMatrix:
    """The dynamic matrix of DMC, as its products.

    Its columns are the step responses again, each shifted to a move. So a large one is never built.
    """

    def __init__(self, basis: MoveBasis, step: Floats) -> None:
        """`step` is (horizon, CVs, MVs)."""
        horizon, cvs, mvs = step.shape
        self._shape = horizon, cvs
        self._moves = basis.moves[basis.cycles]
        self._shifts = [cycle * cvs for cycle in basis.cycles]
        self._whole = step.size * basis.size <= _CACHED or len(self._shifts) > 2 * basis.size
        if self._whole:
            self._columns = basis.dynamic_matrix(step).reshape(horizon * cvs, mvs * basis.size).T.copy()
        else:
            self._columns = step.reshape(horizon * cvs, mvs).T  # no copy, as the predictor has just read it

    def forward(self, coefficients: Floats) -> Floats:
        """(horizon, CVs), from (MVs, basis variables)."""
        if self._whole:
            total: Floats = coefficients.ravel().dot(self._columns)
        else:
            total = np.zeros(self._columns.shape[1])
            for shift, response in zip(
                self._shifts, self._moves @ coefficients.T @ self._columns, strict=True
            ):
                total[shift:] += response[: len(total) - shift]
        return total.reshape(self._shape)

    def back(self, errors: Floats) -> Floats:
        """The transpose: MVs × basis variables from horizon × CVs, both flat."""
        if self._whole:
            total: Floats = self._columns.dot(errors)
            return total
        shifted = np.zeros((len(self._shifts), len(errors)))
        for shift, row in zip(self._shifts, shifted, strict=True):
            row[: len(row) - shift] = errors[shift:]
        return (self._columns @ shifted.T @ self._moves).ravel()
