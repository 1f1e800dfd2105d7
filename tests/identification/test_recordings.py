"""Real TCLab boards, from rawlings-group/mlid_2024. Run as a module, this prints the scores."""

from itertools import product

import numpy as np
import pytest

from gateway.identification.identify import identify
from gateway.identification.record import Record
from gateway.identification.result import FitMethod, IdentifyOptions
from rigs.configs import ROOT
from tests.identification.plants import response

DATA = ROOT.parent / "shared" / "data"
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason=f"the recordings are not in {DATA}")


def foretold(name, share=0.7, method=FitMethod.AUTO):
    """Fitted on the first `share`: each output's gains, and its misfit over the last 30 %.

    The whole record is simulated from the inputs at 5 s, with one offset from its first 70 %.
    """
    rows = np.loadtxt(DATA / name, delimiter=",", skiprows=1)
    seen = rows[: int(share * len(rows))]
    found = identify(
        [Record(name, seen[:, 0], seen[:, 1:3], seen[:, 3:])],
        ["Q1", "Q2"],
        ["T1", "T2"],
        IdentifyOptions(5, method),
    )
    rows = rows[::5]
    split, gains, misfits = int(0.7 * len(rows)), [], []
    for position, fit in found.outputs.items():
        simulated = sum(response(pair.step, rows[:, 1 + n] - rows[0, 1 + n]) for n, pair in fit.pairs.items())
        misfit = rows[:, 3 + position] - simulated
        gains.append([pair.gain for pair in fit.pairs.values()])
        misfits.append(misfit[split:] - misfit[:split].mean())
    return np.array(gains), np.array(misfits)


def rmse(misfits):
    return np.sqrt(np.mean(misfits**2, axis=1))


def scores(name):
    return rmse(foretold(name)[1])


def test_the_prbs_recording_is_foretold_within_0_80():
    assert np.mean(scores("kuntz_prbs.csv")) <= 0.80


def test_the_2022_recording_is_foretold_better_than_by_arx_or_subspace_methods():
    assert np.mean(scores("kuntz_2022.csv")) < np.mean([0.95, 1.20])


if __name__ == "__main__":
    for file in ("kuntz_2022.csv", "kuntz_prbs.csv"):
        for share, method in product((0.7, 1), (FitMethod.AUTO, FitMethod.LOW_ORDER)):
            gains, misfits = foretold(file, share, method)
            print(
                f"{file}, {method} on {share:.0%}: RMSE {rmse(misfits).round(2)}, "
                f"mean {rmse(misfits).mean():.2f}; mean misfit {misfits.mean(axis=1).round(2)}; "
                f"gains {gains.ravel().round(2)}"
            )
