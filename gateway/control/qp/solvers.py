"""The one table of solvers, from which the config's choices and each order of trying them follow."""

from dataclasses import dataclass
from importlib import import_module

from gateway.control.qp.problem import Solver


@dataclass(frozen=True)
class SolverEntry:
    """Where a solver's class is, and how the move plan uses it."""

    module: str  # in this package
    class_name: str
    reserve: str | None = None  # tried if it fails. Only a solver that has one can be a config's `solver`
    when_large: str | None = None  # takes its turn in a large problem


SOLVERS = {
    "daqp": SolverEntry("daqp", "DaqpSolver", reserve="osqp", when_large="lazy_daqp"),
    "osqp": SolverEntry("osqp", "OsqpSolver", reserve="daqp"),
    "lazy_daqp": SolverEntry("lazy_daqp", "LazyDaqpSolver"),
    "highs": SolverEntry("highs", "HighsSolver"),
}

DEFAULT_SOLVER = "daqp"
MOVE_PLAN_CHOICES = tuple(name for name, entry in SOLVERS.items() if entry.reserve)
TARGET_SOLVERS = ("daqp", "highs")


def load_solver(name: str) -> type[Solver]:
    """Imported on first use: the reserve solvers would add half a second to every start."""
    entry = SOLVERS[name]
    solver: type[Solver] = getattr(import_module(f"{__package__}.{entry.module}"), entry.class_name)
    return solver


def move_plan_solvers(choice: str, *, large: bool) -> list[str]:
    """In the order in which they are tried."""
    order = filter(None, [choice, SOLVERS[choice].reserve])
    return [(SOLVERS[name].when_large or name) if large else name for name in order]
