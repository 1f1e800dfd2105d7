"""How well a candidate simulates the data that it has not seen."""

import numpy as np

from gateway.identification.fit.equations import FOLDS, runs_of
from gateway.identification.fit.initial_fit import Groundwork, Surveyor
from gateway.identification.fit.selection import Candidate
from gateway.identification.fit.simulator import without_offset


def validation_errors(surveyor: Surveyor, chosen: Candidate, ground: Groundwork) -> tuple[float, float]:
    """The RMSE less each fold's offset, or an integrator's straight line; and less that line in any case."""
    runs = [(n, run) for n, each in enumerate(surveyor.stretches) for run in runs_of(each, surveyor.output)]
    stretch, row = np.hstack(
        [[np.full(run.stop - run.start, n), np.arange(run.start, run.stop)] for n, run in runs]
    )
    misfits = []
    for fold, rises in enumerate(chosen.by_fold):
        courses = surveyor.simulator(rises, ground.equations.knots)
        own = np.arange(len(row)) * FOLDS // len(row) == fold
        for n in np.unique(stretch[own]):
            misfit = surveyor.stretches[n].outputs[:, surveyor.output] - courses[n]
            misfits.append(misfit[row[own & (stretch == n)]])
    error, without_trend = (
        float(np.sqrt(np.mean(np.concatenate([without_offset(each, trend=trend) for each in misfits]) ** 2)))
        for trend in (ground.fit.integrating, True)
    )
    return error, without_trend
