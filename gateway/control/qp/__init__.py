"""Quadratic and linear programs: one problem type, an adapter for each solver, and a check on them all."""

from gateway.control.qp.fallback import FallbackChain, SolverName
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
    "SolverName",
    "TimeLeft",
    "unlimited",
]
