"""The MVs' limits and max_move, at every period in which they may move."""

import numpy as np

from gateway.control.arrays import Flags, Floats, clipped
from gateway.control.cache import Cache
from gateway.control.design import Design
from gateway.control.settings import MvSettings


class MvConstraints:
    """The move plan's hard constraints: the MVs' limits and max_move.

    `rows` give each MV's levels, and then each MV's later moves: the first move is the first level too.
    """

    def __init__(self, design: Design, on: Flags) -> None:
        basis, mvs = design.basis, np.flatnonzero(on)
        moving, one_each = basis.cycles, np.eye(len(mvs))
        levels = basis.levels(design.horizon)[moving]
        self.rows = np.vstack([np.kron(one_each, levels), np.kron(one_each, basis.moves[moving[1:]])])
        self._mv = np.concatenate([np.repeat(mvs, len(moving)), np.repeat(mvs, len(moving) - 1)])
        self._span = design.mv_span[self._mv]
        self._moves_made = np.zeros(len(self.rows))  # by the time of each level; 0 for the moves' rows
        self._moves_made[: len(mvs) * len(moving)] = np.tile(np.arange(1, len(moving) + 1), len(mvs))
        self._is_spline = bool(basis.knots)
        self._extremes: Cache[tuple[Floats, Floats]] = Cache()

    def bounds(self, mv: Floats, limits: MvSettings) -> tuple[Floats, Floats]:
        """An MV outside its limits has to return as fast as it may, and no faster."""
        least, most = self._extremes.get(limits.max_move.tobytes(), lambda: self._room(limits.max_move))
        down = clipped((mv - limits.low).take(self._mv), least, most)
        up = clipped((limits.high - mv).take(self._mv), least, most)
        return -down / self._span, up / self._span

    def _room(self, max_move: Floats) -> tuple[Floats, Floats]:
        """The least and the most room that each row has in either direction, whatever the limits."""
        max_move, made = max_move[self._mv], self._moves_made
        # Later moves get a little slack, without which the feasible set would be a single point.
        least = -max_move * np.where(made > 1, 0.999 * made, 1.0)
        # A spline cannot always follow that return, but it can stand still. `plan` forces the first move.
        least *= not self._is_spline
        return np.where(made > 0, least, max_move), np.where(made > 1, np.inf, max_move)
