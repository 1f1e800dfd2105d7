"""The matrix that takes the QP's variables to an MV's future moves."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gateway.control.arrays import Floats, Integers
from gateway.control.basis.splines import Spline

# A mix of knots that shows this little at the periods' ends, beside the mix that shows most, is left out.
_UNSEEN = 1e-6


@dataclass(frozen=True)
class MoveBasis:
    """How the QP's variables become an MV's future moves.

    One MV's move k periods from now is `moves[k] · z`. Every MV has a z of its own.
    """

    moves: Floats  # (periods up to the last move, variables)
    knots: tuple[float, ...] = ()  # in seconds, if the moves follow a spline

    @classmethod
    def blocked(cls, cycles: Sequence[int]) -> "MoveBasis":
        """One move at each of `cycles`, which rise from 0. With none left out, the moves are free."""
        moves = np.zeros((cycles[-1] + 1, len(cycles)))
        moves[list(cycles), np.arange(len(cycles))] = 1.0
        return cls(moves)

    @classmethod
    def from_spline(cls, spline: Spline, period: float) -> "MoveBasis":
        """Over period k the MV is held at spline((k + 1) · period), whose first knot is its present value.

        z stands for the other knots, in orthogonal mixes. Knots within a period of each other would
        otherwise make the QP singular, and very uneven ones would make it ill-conditioned.
        """
        periods = max(1, math.ceil(spline.knots[-1] / period - 1e-9))
        levels = spline.matrix(period * np.arange(1, periods + 1))[:, 1:]
        shapes, sizes, _ = np.linalg.svd(levels / _column_sizes(levels), full_matrices=False)
        shapes = shapes[:, sizes > _UNSEEN * sizes[0]]
        return cls(np.diff(shapes / _column_sizes(shapes), axis=0, prepend=0), tuple(spline.knots.tolist()))

    @property
    def size(self) -> int:
        return int(self.moves.shape[1])

    @property
    def cycles(self) -> list[int]:
        """Those in which the MV may move."""
        return [int(cycle) for cycle in np.flatnonzero(self.moves.any(axis=1))]

    def levels(self, horizon: int) -> Floats:
        """(horizon, variables): the MV's distance from its present value, k periods from now."""
        return np.cumsum(self.moves, axis=0)[np.minimum(np.arange(horizon), len(self.moves) - 1)]

    def dynamic_matrix(self, step: Floats) -> Floats:
        """(horizon, CVs, MVs, variables), from step responses of shape (horizon, CVs, MVs)."""
        horizon = len(step)
        matrix = np.zeros((*step.shape, self.size))
        for cycle, variable in zip(*np.nonzero(self.moves[:horizon]), strict=True):
            matrix[cycle:, :, :, variable] += self.moves[cycle, variable] * step[: horizon - cycle]
        return matrix

    def dynamic_rows(self, step: Floats, ahead: Integers, cv: Integers) -> Floats:
        """`dynamic_matrix(step)[ahead, cv]`, without the rest of it."""
        rows = np.zeros((len(ahead), step.shape[2], self.size))
        for cycle in self.cycles:
            since = step[np.maximum(ahead - cycle, 0), cv] * (ahead >= cycle)[:, None]
            for variable in np.flatnonzero(self.moves[cycle]):
                rows[:, :, variable] += self.moves[cycle, variable] * since
        return rows


def _column_sizes(matrix: Floats) -> Floats:
    """The largest magnitude in each column, or 1 for a column that is only rounding error."""
    sizes = np.abs(matrix).max(axis=0)
    return np.where(sizes > 1e-12, sizes, 1.0)
