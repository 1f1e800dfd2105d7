"""Finite impulse responses with a smoothness penalty that grows with the lag, after Dayal and MacGregor.

    minimise  Σ residual²  +  smoothing · Σ k^growth · (h(k + 1) − h(k))²

Beyond the settling time h is 0, or an integrator's slope.
"""

import numpy as np

from gateway.control.arrays import Floats
from gateway.identification.fit.equations import Equations


class Smoother:
    """All fits of one settling time, in periods. The inputs have equal spread, so one smoothing suits all."""

    def __init__(self, equations: Equations, settling: int, growth: float, *, integrating: bool) -> None:
        self._equations, knots = equations, equations.knots
        count = min(max(1, int(np.searchsorted(knots, settling))), len(knots) - 1)
        self.settling = int(knots[count])
        widths = np.diff(knots)[:count]
        # The unknowns become the changes of h, each divided by its likely size, so the penalty is their norm.
        apart = (widths + np.append(widths[1:], widths[-1])) / 2
        sizes = np.sqrt(apart / knots[1 : count + 1].astype(float) ** growth)
        one = np.zeros((len(knots), count + integrating))
        one[:count, :count] = widths[:, None] * np.triu(np.ones((count, count))) * sizes
        if integrating:
            one[:, -1] = np.append(np.diff(knots), 1) * np.linalg.norm(sizes)
        self._expand = np.kron(np.eye(equations.inputs), one)
        self._grams = self._expand.T @ equations.grams[:, :-1, :-1] @ self._expand
        self._pulls = equations.grams[:, :-1, -1] @ self._expand
        self._whole = self._spectrum(None)
        self.scale = float(self._whole[0].max())
        """The smoothing at which the penalty weighs as much as the data do where they are strongest."""

    def fit(self, smoothing: Floats, without: int | None = None) -> Floats:
        """(smoothings, rises): the fits to all the data, or to all folds but one."""
        values, vectors, pull = self._whole if without is None else self._spectrum(without)
        return np.asarray((pull / (values + smoothing[:, None])) @ (self._expand @ vectors).T)

    def spread(self, smoothing: float) -> Floats:
        """F such that the rises' covariance is the noise's variance times Fᵀ·F."""
        values, vectors, _ = self._whole
        return np.asarray((self._expand @ vectors / np.sqrt(values + smoothing)).T)

    def _spectrum(self, without: int | None) -> tuple[Floats, Floats, Floats]:
        used = np.arange(len(self._grams)) != without
        values, vectors = np.linalg.eigh(self._grams[used].sum(axis=0))
        return np.maximum(values, 0), vectors, self._pulls[used].sum(axis=0) @ vectors
