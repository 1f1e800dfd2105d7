import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from subprocess import PIPE

import numpy as np
import pytest

from gateway.control.qp import (
    DeadlineError,
    FallbackChain,
    QpMatrices,
    QpVectors,
    Solution,
    SolverError,
    interior_point,
    unlimited,
)
from gateway.control.qp.problem import check_solution
from gateway.control.qp.solvers import SOLVERS, load_solver
from rigs.control import sabotage
from tests.support import wait_until

every_solver = pytest.mark.parametrize("name", SOLVERS)


def qp(hessian, rows, softness=0.0):
    return QpMatrices(np.array(hessian, float), np.array(rows, float), np.zeros(len(rows)) + softness)


def vectors(gradient, lower, upper):
    return QpVectors(*(np.array(part, float) for part in (gradient, lower, upper)))


# Least x² + y² − 2x − 4y with x + y ≤ 1 lies at (0, 1), where the row's multiplier is 2.
QP = qp(2 * np.eye(2), [[1, 1], [1, 0]])
QP_VECTORS = vectors([-2, -4], [-9, -9], [1, 9])


@every_solver
def test_a_qp_is_solved_with_its_multipliers(name):
    solution = FallbackChain(QP, [name]).solve(QP_VECTORS)
    assert solution.x == pytest.approx([0, 1], abs=1e-7)
    assert solution.multipliers == pytest.approx([2, 0], abs=1e-7)


@pytest.mark.parametrize("name", [name for name in SOLVERS if name != "lazy_daqp"])
def test_an_lp_is_solved(name):
    lp = qp(np.zeros((2, 2)), [[1, 0], [0, 1], [1, 1]])
    assert FallbackChain(lp, [name]).solve(vectors([-1, -2], [0, 0, 0], [1, 1, 1.5])).x == pytest.approx(
        [0.5, 1], abs=1e-7
    )


@every_solver
def test_a_soft_row_gives_way_by_its_softness(name):
    # Least 2x² + (1 − 3x)² lies at 3/11.
    assert FallbackChain(qp([[4]], [[3]], 0.5), [name]).solve(vectors([0], [1], [9])).x == pytest.approx(
        3 / 11, abs=1e-7
    )


@every_solver
def test_a_kept_workspace_follows_bounds_that_meet_and_part_again(name):
    solver = load_solver(name)(qp([[1]], [[1]]))
    for lower, upper, expected in [(1, 1, 1), (-2, 2, 0), (-3, -3, -3), (0.5, 4, 0.5)]:
        assert solver.solve(vectors([0], [lower], [upper]), unlimited).x == pytest.approx(expected, abs=1e-7)


@every_solver
def test_an_infeasible_problem_is_an_error(name):
    with pytest.raises(SolverError, match=name):
        FallbackChain(qp([[1]], [[1], [1]]), [name]).solve(vectors([0], [0, 2], [1, 3]))


@every_solver
@pytest.mark.parametrize(
    "bad",
    [
        vectors([np.nan, 0], [-9, -9], [1, 9]),
        vectors([0, 0], [2, -9], [1, 9]),
        vectors([0], [-9, -9], [1, 9]),
    ],
)
def test_data_that_solvers_would_call_solved_is_refused(name, bad):
    chain = FallbackChain(QP, [name])
    chain.solve(QP_VECTORS)
    with pytest.raises(SolverError):
        chain.solve(bad)


@pytest.mark.parametrize(
    ("x", "multipliers"),
    [([1, 2], [0, 0]), ([0, 0], [0, 0]), ([-1, 0], [4, 0]), ([0.001, 0.999], [2, 0]), ([np.nan, 1], [2, 0])],
)
def test_the_check_refuses_an_answer_that_is_infeasible_or_not_optimal(x, multipliers):
    with pytest.raises(SolverError):
        check_solution(QP, QP_VECTORS, Solution(np.array(x, float), np.array(multipliers, float)))


def test_a_wrong_answer_goes_to_the_next_solver(monkeypatch):
    sabotage(monkeypatch, "daqp")
    assert FallbackChain(QP, ["daqp", "osqp"]).solve(QP_VECTORS).x == pytest.approx([0, 1], abs=1e-7)


def crowded(random, size=30, count=900):
    rows = random.normal(size=(count, size)) / size**0.5
    root = random.normal(size=(size, size)) / size**0.5
    return qp(root @ root.T + np.eye(size), rows, 0.1 * (np.arange(count) >= 60))


def test_lazy_rows_give_the_whole_problems_answer_through_drift_and_jumps(monkeypatch):
    random, guesses, guess = np.random.default_rng(0), [], interior_point.warm_start
    monkeypatch.setattr(interior_point, "warm_start", lambda *given: guesses.append(1) or guess(*given))
    problem = crowded(random)
    lazy, plain = FallbackChain(problem, ["lazy_daqp"]), FallbackChain(problem, ["daqp"])
    gradient, counts = random.normal(size=30), []
    for cycle in range(120):
        gradient = 0.9 * gradient + 0.4 * random.normal(size=30)
        width = np.full(900, 0.02 if 30 <= cycle < 40 else 1.5)
        expected = plain.solve(given := vectors(gradient, -width, width))
        assert lazy.solve(given).x == pytest.approx(expected.x, abs=1e-8)
        counts.append(np.count_nonzero(expected.multipliers))
    assert min(counts) < 20 < 150 < max(counts)
    assert guesses


def test_a_deadline_after_the_guess_does_not_make_the_next_solve_guess_again(monkeypatch):
    random, guesses, guess = np.random.default_rng(0), [], interior_point.warm_start

    def poor_guess(*given):
        """Leaves DAQP more iterations than it is allowed before a guess."""
        guesses.append(guess(*given))
        return replace(guesses[-1], multipliers=np.zeros(900))

    monkeypatch.setattr(interior_point, "warm_start", poor_guess)
    problem, width = crowded(random), np.full(900, 0.02)
    lazy, given = (
        FallbackChain(problem, ["lazy_daqp"]),
        vectors(random.normal(size=30), -width, width),
    )
    with pytest.raises(DeadlineError):
        lazy.solve(given, lambda: 0.0 if guesses else 60.0)
    assert lazy.solve(given).x == pytest.approx(FallbackChain(problem, ["daqp"]).solve(given).x, abs=1e-8)
    assert len(guesses) == 1


def test_rows_too_stiff_to_factorise_still_give_a_guess():
    rows, given = np.array([[1e10, 1e10]]), vectors([-1, -1], [-1], [1])
    assert np.isfinite(interior_point.warm_start(rows, np.zeros(1), given, unlimited).x).all()


def test_lazy_rows_end_at_an_answer_that_is_not_a_number(monkeypatch):
    looks = iter([60.0] * 20).__next__  # a loop without end runs out of these
    nonsense = Solution(np.full(2, np.nan), np.zeros(2))
    monkeypatch.setattr(load_solver("daqp"), "solve", lambda *given: looks() and nonsense)
    with pytest.raises(SolverError, match="not finite"):
        FallbackChain(QP, ["lazy_daqp"]).solve(QP_VECTORS)


def test_the_guess_names_the_rows_that_bind():
    random = np.random.default_rng(1)
    problem = replace(crowded(random), hessian=np.eye(30))
    given = vectors(5 * random.normal(size=30), -np.ones(900), np.ones(900))
    exact = np.sign(FallbackChain(problem, ["daqp"]).solve(given).multipliers)
    guessed = np.sign(interior_point.warm_start(problem.rows, problem.softness, given, unlimited).multipliers)
    assert np.count_nonzero(exact) > 50
    assert np.count_nonzero(guessed != exact) <= 3


@every_solver
@pytest.mark.parametrize("seconds", [0.0, 1e-9])
def test_a_solve_is_cut_short_at_its_deadline_and_the_next_is_whole(name, seconds):
    random = np.random.default_rng(2)
    problem = crowded(random, 12, 100) if name == "highs" else crowded(random, 60, 600)
    width = np.full(len(problem.rows), 0.1)
    given = vectors(random.normal(size=len(problem.hessian)), -width, width)
    chain = FallbackChain(problem, [name, "daqp"])
    with pytest.raises(DeadlineError):
        chain.solve(given, lambda: seconds)
    assert chain.solve(given).x == pytest.approx(FallbackChain(problem, ["daqp"]).solve(given).x, abs=1e-6)


def test_osqp_prints_nothing(capfd):
    FallbackChain(QP, ["osqp"]).solve(vectors([0, 0], [-9, -9], [9, 9]))
    assert capfd.readouterr() == ("", "")


def test_ctrl_c_gets_through_an_osqp_solve():
    script = """
import numpy as np
from gateway.control.qp import FallbackChain, QpMatrices, QpVectors, osqp
random = np.random.default_rng(0)
lp = QpMatrices(np.zeros((150, 150)), random.normal(size=(400, 150)), np.zeros(400))
chain = FallbackChain(lp, ["osqp"])
print("this LP keeps it iterating for many seconds", flush=True)
chain.solve(QpVectors(100 * random.normal(size=150), -np.ones(400), np.ones(400)))
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=PIPE, stderr=PIPE) as child:

        def ticks():
            return int(Path(f"/proc/{child.pid}/stat").read_text().split()[13])

        try:
            child.stdout.readline()
            before = ticks()
            wait_until(lambda: ticks() > before + 50, "the solve to be under way")
            child.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in child.communicate(timeout=60)[1]
        finally:
            child.kill()
