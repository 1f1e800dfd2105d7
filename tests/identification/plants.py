"""Records of known plants, simulated apart from the code under test."""

import numpy as np
from scipy.signal import fftconvolve

from gateway.control.models.responses import TransferFunction
from gateway.identification.identify import identify
from gateway.identification.record import Record
from gateway.identification.result import IdentifyOptions

LAGS = [TransferFunction.from_lags(1.5, [20, 4], 3), TransferFunction.from_lags(-0.8, [12], 6.5)]


def steps(seed, rows, inputs=2, hold=30):
    random = np.random.default_rng(seed)
    holds = random.integers(hold // 2, 2 * hold, (inputs, rows))
    return np.column_stack([np.repeat(np.resize([0.0, 2.0], rows), lengths)[:rows] for lengths in holds])


def response(step, u):
    """From rest at zero input. `step` may be shorter than the record."""
    padded = np.concatenate([[0], step, np.full(len(u), step[-1])])[: len(u)]
    return fftconvolve(np.diff(u, prepend=0), padded)[: len(u)]


def output(plant, u, seed=0, noise=0.03, drift=0.002):
    random = np.random.default_rng(seed)
    clean = sum(response(pair.step(1, len(u)), column) for pair, column in zip(plant, u.T, strict=False))
    return 50 + clean + noise * random.normal(size=len(u)) + drift * np.cumsum(random.normal(size=len(u)))


def record(u, y, **fields):
    return Record("test.csv", np.arange(float(len(u))), u, y[:, None], **fields)


def fitted(*records, period=1, **options):
    return identify(
        records, ["a", "b", "c"][: records[0].inputs.shape[1]], ["y"], IdentifyOptions(period, **options)
    )


def gains(found):
    return [pair.gain for pair in found.outputs[0].pairs.values()]
