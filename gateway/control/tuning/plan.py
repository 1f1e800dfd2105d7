"""The move plan without its limits: a least-squares problem, whose first move is linear in the errors."""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from gateway.control.arrays import Floats
from gateway.control.basis.move_basis import MoveBasis
from gateway.control.tuning.regimes import Regime


class LinearPlan:
    """The move plan of one regime, without its limits.

    `step` is the regime's scaled step response (periods, CVs, MVs), well past the horizon.
    """

    def __init__(self, regime: Regime, step: Floats, cycles: tuple[int, ...]) -> None:
        self.cycles = cycles
        self._regime = regime
        basis, horizon = MoveBasis.blocked(cycles), len(regime.weight)
        dynamic = basis.dynamic_matrix(step[:horizon] @ regime.strong) * regime.weight[:, :, None, None]
        self._tracking = dynamic.reshape(regime.weight.size, -1)
        levels = basis.levels(horizon)
        self._curvature = self._tracking.T @ self._tracking + np.kron(regime.pull, levels.T @ levels)
        self._pull = np.kron(regime.pull, levels.sum(axis=0)[:, None])
        self._count = len(step)
        self._padded = next_fast_len(len(step), real=True)
        self._spectrum = rfft(step, self._padded, axis=0)

    def first_move(self, move_weights: Floats) -> tuple[Floats, Floats]:
        """K, and the first move per unit of distance from the MVs' targets.

        K is (horizon + 1, MVs, CVs): the first move per unit of error j periods ahead, from j = 0.
        """
        regime, size = self._regime, len(self.cycles)
        hessian = self._curvature + np.diag(np.repeat(move_weights**2, size))
        hessian += np.diag(1e-10 * hessian.diagonal() + 1e-300)
        rows = np.linalg.solve(hessian, np.eye(len(hessian))[:, ::size])
        gains = np.zeros((*regime.reference.shape, len(move_weights)))
        gains[1:] = (self._tracking @ rows).reshape(*regime.weight.shape, -1) * regime.weight[:, :, None]
        # A reference trajectory forgives a share of the error at its start.
        gains[regime.start, np.arange(len(regime.start))] -= (gains * regime.reference[:, :, None]).sum(
            axis=0
        )
        return gains.transpose(0, 2, 1), rows.T @ self._pull

    def past_moves(self, first: Floats) -> Floats:
        """Σⱼ Kⱼ · S(j + i) for i = 1, 2, …, as (periods, MVs, MVs)."""
        product = rfft(first, self._padded, axis=0).conj() @ self._spectrum
        return np.asarray(irfft(product, self._padded, axis=0)[: self._count - len(first)])
