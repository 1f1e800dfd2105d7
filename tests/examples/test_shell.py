"""The Shell fractionator's five cases and three failures, against optima found apart from the controller."""

from functools import cache

import numpy as np
import pytest
from scipy.optimize import linprog

from gateway.tags import Mode
from rigs.configs import EXAMPLES
from rigs.trends import simulated

MVS = ("u1", "u2", "u3")
# The book's gains from u1, u2, u3, d1 and d2 to y1, y2 and y7, and how far each may be off.
GAIN = np.array([[4.05, 1.77, 5.88, 1.2, 1.44], [5.39, 5.72, 6.9, 1.52, 1.83], [4.38, 4.42, 7.2, 1.14, 1.26]])
SPREAD = np.array(
    [[2.11, 0.39, 0.59, 0.12, 0.16], [3.29, 0.57, 0.89, 0.13, 0.13], [3.11, 0.73, 1.33, 0.18, 0.18]]
)
CASES = {
    "case-1": ((0.5, 0.5), (0, 0, 0, 0, 0)),
    "case-2": ((-0.5, -0.5), (-1, -1, -1, 1, 1)),
    "case-3": ((-0.5, -0.5), (1, -1, 1, 1, 1)),
    "case-4": ((0.5, -0.5), (1, 1, 1, 1, 1)),
    "case-5": ((-0.5, -0.5), (-1, 1, 0, 0, 0)),
}
KNOWN_OPTIMA = {  # u1, u2, u3, y7
    "case-1": (0.006, -0.036, -0.218, -0.5),
    "case-2": (0.5, 0.055, 0.078, -0.082),
    "case-3": (0.5, -0.168, -0.215, -0.084),
    "case-4": (0.434, -0.152, -0.341, -0.5),
    "case-5": (0.5, 0.057, 0.039, 0.007),
}
FAILURES = {"u1-stuck": "u1", "u2-stuck": "u2", "y1-failed": "y1"}
CASCADE_IAE = 587  # of a plain optimizer over a DMC with 10 moves and unit weights
LAST_HOURS = slice(-60, None)


@cache
def shell(scenario):
    return simulated(EXAMPLES / "shell.toml", scenario)


def optimum(case, dead=None):
    """The values at the least u3 with y1 = y2 = 0 and y7 ≥ −0.5. A dead MV stays at 0; a dead CV is free."""
    disturbances, errors = CASES[case]
    gain = GAIN + SPREAD * errors
    moved, load = gain[:, :3], gain[:, 3:] @ disturbances
    held = [1] if dead == "y1" else [0, 1]
    bounds = [(0, 0) if mv == dead else (-0.5, 0.5) for mv in MVS]
    best = linprog([0, 0, 1], -moved[2:], 0.5 + load[2:], moved[held], -load[held], bounds).x
    return dict(zip([*MVS, "y1", "y2", "y7"], [*best, *(moved @ best + load)], strict=True))


@pytest.mark.parametrize("case", CASES)
def test_the_linear_program_finds_the_known_optimum(case):
    best = optimum(case)
    assert [best[name] for name in (*MVS, "y7")] == pytest.approx(KNOWN_OPTIMA[case], abs=6e-4)


@pytest.mark.parametrize("case", CASES)
def test_each_case_settles_on_its_true_optimum_with_the_one_tuning(case):
    ours = shell(case)
    assert ours.always_in_auto
    assert "controllers" not in ours.simulation.scenario.changes
    for name, value in optimum(case).items():
        assert ours[name][LAST_HOURS] == pytest.approx(value, abs=0.01), name


@pytest.mark.parametrize("scenario", [*CASES, *FAILURES])
def test_no_hard_limit_is_broken(scenario):
    ours = shell(scenario)
    assert max(ours.peak(mv) for mv in MVS) <= 0.5
    assert max(np.abs(ours.moves(mv)).max() for mv in MVS) <= 0.05 + 1e-12


def test_the_summed_iae_is_below_the_simple_cascades():
    assert sum(shell(case).iae(cv) for case in CASES for cv in ("y1", "y2")) / 60 < CASCADE_IAE


@pytest.mark.parametrize(("scenario", "dead"), FAILURES.items())
def test_after_a_failure_it_rests_on_the_best_that_is_left_and_names_the_loss(scenario, dead):
    ours = shell(scenario)
    assert ours.simulation.state("shell") is Mode.AUTO
    for name, value in optimum("case-1", dead).items():
        assert ours[name][LAST_HOURS] == pytest.approx(value, abs=0.01), name
    assert ours.tag(f"shell.{dead}.explanation") == "switched off"
    assert not ours.tag("shell.y2.given_up")


@pytest.mark.parametrize("scenario", ["u1-stuck", "u2-stuck"])
def test_with_an_mv_stuck_the_last_rank_is_given_up_for_the_compositions(scenario):
    ours = shell(scenario)
    assert (ours.tag("shell.y7.given_up"), ours.tag("shell.y7.given_up_for")) == (True, 4)
    assert ours.tag("shell.y7.explanation").startswith("setpoint given up for y")


def test_a_stuck_mv_that_costs_a_setpoint_says_which_and_for_what():
    # Stuck at 0, an MV costs only heat recovery. Stuck here, y1 = y2 = 0 would take y7 below its limit.
    ours = shell("u1-stuck-open")
    assert ours["y7"][LAST_HOURS] == pytest.approx(-0.5, abs=0.01)
    assert max(np.ptp(ours[mv][LAST_HOURS]) for mv in MVS) < 1e-3
    assert ours.tag("shell.y7.explanation") == "held by its low limit"
    for cv in ("y1", "y2"):
        assert (ours.tag(f"shell.{cv}.given_up"), ours.tag(f"shell.{cv}.given_up_for")) == (True, 1)
        assert "y7 low limit (rank 1)" in ours.tag(f"shell.{cv}.explanation")
