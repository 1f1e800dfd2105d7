"""Quadratic and linear programs: one problem type, an adapter for each solver, and a check on them all."""

from gateway.control.qp.fallback import Chain, SolverName
from gateway.control.qp.problem import (
    Data,
    DeadlineError,
    Program,
    Solution,
    SolverError,
    TimeLeft,
    unlimited,
)

__all__ = [
    "Chain",
    "Data",
    "DeadlineError",
    "Program",
    "Solution",
    "SolverError",
    "SolverName",
    "TimeLeft",
    "unlimited",
]
