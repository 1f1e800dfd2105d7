"""A model of what the inputs do not explain: sensor noise, disturbances and drift."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.signal import fftconvolve, lfilter

from gateway.control.arrays import Floats

_MOST_ROWS = 10_000  # that a search looks at


@dataclass(frozen=True, slots=True)
class NoiseFilter:
    """The filter that whitens an output's noise.

    (1 − q⁻¹)(1 − pole·q⁻¹) / (1 + a₁q⁻¹ + a₂q⁻²) is its transfer function.

    The default is plain differencing, which suits pure drift. The other terms undo it where noise prevails.
    """

    pole: float = 0.0
    denominator: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def forgetting(cls, periods: float) -> "NoiseFilter":
        """Passes all but what lasts longer than `periods`."""
        return cls(0.0, (-float(np.exp(-1 / periods)), 0.0))

    def __call__(self, values: Floats) -> Floats:
        """Along the first axis, from rest."""
        return np.asarray(lfilter([1, -1 - self.pole, self.pole], [1, *self.denominator], values, axis=0))

    def start_up(self, rows: int) -> Floats:
        """(rows, 2): all that the unknown past, an offset included, can add to the filter's output."""
        return np.asarray(lfilter([1], [1, *self.denominator], np.eye(rows, 2), axis=0))


def _from_point(point: Floats) -> NoiseFilter:
    """Every point gives a stable filter."""
    pole, first, second = np.tanh(np.clip(point, -5, 5))
    return NoiseFilter(float(pole), (float(-first * (1 - second)), float(-second)))


def fit_noise(runs: Sequence[Floats]) -> NoiseFilter:
    """The filter of greatest likelihood for these runs of residuals."""
    share = _MOST_ROWS / max(1, sum(map(len, runs)))
    runs = [run[: max(50, int(share * len(run)))] - run[0] for run in runs if len(run) > 10]
    if not any(run.any() for run in runs):
        return NoiseFilter()
    rows = sum(len(run) - 2 for run in runs)

    def negative_log_likelihood(point: Floats) -> float:
        """Less twice the restricted log-likelihood, per row."""
        noise, squares, volume = _from_point(point), 0.0, 0.0
        for run in runs:
            white, start = noise(run), noise.start_up(len(run))
            gram, overlap = start.T @ start, white @ start
            squares += float(white @ white - overlap @ np.linalg.solve(gram, overlap))
            volume += np.linalg.slogdet(gram)[1]
        return float(np.log(max(squares, 1e-300)) + volume / rows)

    starts = [(0, 0.5, 0), (0, 2.5, 0), (2, 2.5, -0.5), (2, 4, -1.5), (1, 4, 0)]
    best = sorted(map(np.array, starts), key=negative_log_likelihood)[:2]
    results = [
        minimize(negative_log_likelihood, start, method="L-BFGS-B", options={"maxiter": 25}) for start in best
    ]
    return _from_point(min(results, key=lambda result: result.fun).x)


def redundancy_of(residuals: Floats) -> float:
    """How many of these are worth one independent value.

    A fit takes out much of what is slow, so the likeness of neighbours counts too, beside long sums.
    """
    power, width = max(float(residuals @ residuals), 1e-300), max(1, len(residuals) // 4)
    sums = fftconvolve(residuals, np.ones(width))
    likeness = float(residuals[1:] @ residuals[:-1]) / power
    return float(
        np.clip(max(float(sums @ sums) / width / power, (1 + likeness) / (1.000001 - likeness)), 1, width)
    )
