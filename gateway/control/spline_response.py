"""The spline dynamic matrix: a transfer function's exact response to a spline, at any times."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm

from gateway.control.arrays import Floats
from gateway.control.basis.splines import Spline, finite_list
from gateway.control.models.responses import TIME_TOLERANCE, TransferFunction

__all__ = ["Spline", "TransferFunction", "response_matrix"]

_FACTORIALS = np.array([[1.0], [1], [2], [6]])


def response_matrix(plant: TransferFunction, spline: Spline, times: ArrayLike) -> Floats:
    """(times, knots): the output at `times`, in seconds and in any order, is matrix · the knots' values.

    The plant rests at 0 until time 0. A cubic is the free response of four integrators in a row, so with
    those added to the plant's state z, no hold and no quadrature is needed within an interval:

        z(s) = exp(G · s) · z(0),  with s from 0 to 1 and z = (x, u, du/ds, d²u/ds², d³u/ds³)
    """
    _check(plant)
    knots, (dynamics, output) = spline.knots, plant.realization
    at, order = finite_list("times", times) - plant.delay, len(output) - 1
    interval = np.searchsorted(knots, at + TIME_TOLERANCE, side="right") - 1
    matrix, state = np.zeros((len(at), len(knots))), np.zeros((order, len(knots)))
    for index, (length, cubic) in enumerate(zip(np.diff(knots), spline.cubics, strict=True)):
        joint = np.eye(order + 4, k=1)
        joint[: order + 1, : order + 1] = dynamics * length
        start = np.vstack([state, _FACTORIALS * cubic])
        for row in np.flatnonzero(interval == index):
            matrix[row] = output @ expm(joint * max(at[row] - knots[index], 0) / length)[: order + 1] @ start
        state = expm(joint)[:order] @ start
    held = np.vstack([state, np.eye(len(knots))[-1]])
    for row in np.flatnonzero(interval == len(knots) - 1):
        matrix[row] = output @ plant.transition(max(at[row] - knots[-1], 0)) @ held
    return matrix


def _check(plant: TransferFunction) -> None:
    num, den = finite_list("num", plant.num), finite_list("den", plant.den)
    if not (0 < len(num) <= len(den) and den[0]):
        raise ValueError("the plant must be proper; give a num no longer than den, and no leading 0 in den")
    if not 0 <= plant.delay < np.inf:
        raise ValueError(f"the plant's delay is {plant.delay:g}; give 0 or more seconds")
