"""What a record cannot tell, however it is fitted."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from gateway.control.arrays import Floats
from gateway.identification.grid import Stretch

_ALONE = 0.01  # the least share of an input's movement that the others must leave unexplained


def movements(stretches: Sequence[Stretch]) -> Floats:
    """(rows, inputs): each change over a few periods, so that a row of jitter hides no likeness."""
    moves = []
    for stretch in stretches:
        padded = np.vstack([np.zeros((8, stretch.inputs.shape[1])), stretch.inputs])
        moves.append(padded[8:] - padded[:-8])
    moved = np.vstack(moves)
    return np.asarray(moved * (np.abs(moved) > 1e-9 * np.abs(moved).max(axis=0)))


def moved_together(moves: Floats) -> list[list[int]]:
    """Groups of inputs, none of which is still, whose effects cannot be told apart."""
    unit = moves / np.linalg.norm(moves, axis=0)
    inverse = np.linalg.inv(unit.T @ unit + 1e-10 * np.eye(unit.shape[1]))
    size = np.sqrt(np.diag(inverse))
    tied = size**-2 < _ALONE
    linked = np.outer(tied, tied) & (np.abs(inverse) > 0.3 * np.outer(size, size))
    _, labels = connected_components(linked, directed=False)
    return [np.flatnonzero(labels == label).tolist() for label in dict.fromkeys(labels[tied])]


def independent(moves: Floats, candidates: Sequence[int]) -> list[int]:
    """As many of the candidates as still add something to those before them."""
    chosen: list[int] = []
    for column in candidates:
        rest = moves[:, column] - moves[:, chosen] @ np.linalg.lstsq(moves[:, chosen], moves[:, column])[0]
        if rest @ rest >= _ALONE / 4 * (moves[:, column] @ moves[:, column]):
            chosen.append(column)
    return chosen


def watched_for(stretches: Sequence[Stretch], column: int) -> int:
    """The most periods for which the data follow any move of this input."""
    moved = [stretch.inputs[:, column] != 0 for stretch in stretches]
    return max(len(flags) - int(flags.argmax()) for flags in moved if flags.any())


def most_turns(stretches: Sequence[Stretch]) -> int:
    """The most times that any one input turned round."""
    turns = np.zeros(stretches[0].inputs.shape[1], dtype=int)
    for stretch in stretches:
        for column, moves in enumerate(np.diff(stretch.inputs, axis=0).T):
            signs = np.sign(moves[np.abs(moves) > 1e-6 * np.abs(moves).max()])
            turns[column] += np.count_nonzero(np.diff(signs))
    return int(turns.max())
