"""An output's course, as a fit foretells it from the inputs alone."""

from collections.abc import Sequence

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from gateway.control.arrays import Floats, Integers
from gateway.identification.grid import Stretch


def step_of(rises: Floats, knots: Integers, times: Floats) -> Floats:
    """(..., inputs, times), from rises of shape (..., inputs · knots)."""
    widths = np.append(np.diff(knots), np.inf)
    shares = np.clip(times - knots[:, None], 0, widths[:, None]) / np.append(widths[:-1], 1)[:, None]
    return np.asarray(rises.reshape(*rises.shape[:-1], -1, len(knots)) @ shares)


class Simulator:
    """Simulates one output from the recorded inputs, for any step responses."""

    def __init__(self, stretches: Sequence[Stretch]) -> None:
        self._rows = [len(stretch.time) for stretch in stretches]
        self._sizes = [next_fast_len(2 * rows, real=True) for rows in self._rows]
        self._spectra = [
            rfft(stretch.inputs.T, size) for stretch, size in zip(stretches, self._sizes, strict=True)
        ]

    def __call__(self, rises: Floats, knots: Integers) -> list[Floats]:
        """For each stretch."""
        by_input = rises.reshape(-1, len(knots))
        widths = np.append(np.diff(knots), max(self._rows))
        impulse = np.repeat(by_input / np.append(widths[:-1], 1), widths, axis=1)
        return [
            np.append(0.0, irfft((rfft(impulse[:, :rows], size) * spectrum).sum(axis=0), size)[: rows - 1])
            for rows, size, spectrum in zip(self._rows, self._sizes, self._spectra, strict=True)
        ]


def without_offset(values: Floats, *, trend: bool) -> Floats:
    """Less their mean, or less their straight line."""
    basis = np.vander(np.linspace(-1, 1, len(values)), 1 + trend)
    return np.asarray(values - basis @ np.linalg.lstsq(basis, values)[0])
