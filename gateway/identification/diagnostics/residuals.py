"""What a fit leaves unexplained, and how that correlates with the inputs."""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from gateway.control.arrays import Floats
from gateway.identification.result import Identification


def residuals(found: Identification, output: int) -> list[Floats]:
    """Measured less predicted, for each stretch. NaN in gaps and in excluded ranges."""
    return [
        stretch.counted(output) - prediction
        for stretch, prediction in zip(found.stretches, found.outputs[output].predictions, strict=True)
    ]


def centred(parts: list[Floats]) -> Floats:
    """End to end, each less its own mean, with 0 for NaN."""
    return np.concatenate(
        [np.nan_to_num(part - np.nansum(part) / max(np.isfinite(part).sum(), 1)) for part in parts]
    )


def correlations(residual: Floats, inputs: Floats, lags: int) -> Floats:
    """(inputs, lags + 1): Σ e(t) · u(t − k) for k from 0, in standard errors. `inputs` is (inputs, rows).

    Drift and long steps make chance correlations far larger than 1 / √rows, so the variance is Bartlett's,
    Σ R_e(k) · R_u(k) / rows, over the lagged products R, tapered to 0 at twice `lags`.
    """
    size = next_fast_len(len(residual) + 2 * lags + 1, real=True)
    of_residual, of_inputs = rfft(residual, size), rfft(inputs, size)
    taper = np.append(1.0, 2 * np.linspace(1, 0, 2 * lags + 1)[1:])
    own, theirs = (
        irfft(np.abs(spectrum) ** 2, size)[..., : len(taper)] for spectrum in (of_residual, of_inputs)
    )
    error = np.sqrt(np.maximum(theirs @ (own * taper), 0) / len(residual))[:, None]
    products = irfft(of_residual * of_inputs.conj(), size)[:, : lags + 1]
    return np.asarray(np.divide(products, error, out=np.zeros_like(products), where=error > 0))
