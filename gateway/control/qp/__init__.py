"""Quadratic and linear programs: one problem type, a file for each solver, and a check on them all."""

from gateway.control.qp.fallback import FallbackChain
from gateway.control.qp.problem import (
    DeadlineError,
    QpMatrices,
    QpVectors,
    Solution,
    SolverError,
    TimeLeft,
    unlimited,
)

__all__ = [
    "DeadlineError",
    "FallbackChain",
    "QpMatrices",
    "QpVectors",
    "Solution",
    "SolverError",
    "TimeLeft",
    "unlimited",
]
