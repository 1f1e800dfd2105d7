"""30 × 60 and 100 × 200, beside the least that any controller must do and beside OSQP on the move QP."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.control import loops
from benchmarks.control.race import Race
from benchmarks.control.solvers import with_osqp
from benchmarks.rows import Row, median_and_worst

_TIGHT = {"eps_abs": 1e-6, "eps_rel": 1e-6, "polishing": True, "max_iter": 100_000}


def _beside_gain_product(race: Race) -> Row:
    """Without limits or targets, the first moves are one fixed matrix times the predicted errors."""
    design, problem = race.case.design, race.problem
    dynamic = design.basis.dynamic_matrix(problem.step).reshape(problem.stiffness.size, -1)
    hessian = dynamic.T @ dynamic + np.diag(np.repeat(problem.moving, design.basis.size))
    gain = np.linalg.solve(hessian, dynamic.T)[:: design.basis.size].copy()
    heat = race.run([partial(gain.dot, situation.error.ravel()) for situation in race.situations])
    return Row(
        f"{race.case.name}: step, times slower",
        median_and_worst(heat.ours),
        f"gain product: {median_and_worst(heat.theirs)}",
        1 / heat.ratio,
        ("≤", 80),
    )


def rows() -> Iterator[Row]:
    race = Race(loops.large(30, cycles=240))
    yield race.accuracy()
    yield _beside_gain_product(race)
    heat = race.run(race.solving(with_osqp(race.condensed.program)))
    yield race.row("default OSQP", heat, race.first_moves(heat.results), 2, agrees=False)

    race = Race(loops.large(100, cycles=40))
    yield race.accuracy()
    heat = race.run(race.solving(with_osqp(race.condensed.program, patience=(60, 8), **_TIGHT)))
    yield race.row("tight OSQP", heat, race.first_moves(heat.results), 2)
    yield Row(
        f"{race.case.name}: worst step, times faster",
        median_and_worst(heat.ours),
        f"tight OSQP: {median_and_worst(heat.theirs)}",
        heat.theirs.max() / heat.ours.max(),
        ("≥", 1),
    )
