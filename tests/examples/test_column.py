"""What `max_condition` buys on the high-purity column, and what it costs."""

import numpy as np
import pytest

from rigs.configs import EXAMPLES
from rigs.trends import simulated

COLUMN = EXAMPLES / "column.toml"
UNGUARDED = "controllers.column.max_condition=1000"


def ends(run):
    return run["top"][-1], run["bottom"][-1]


def test_a_change_in_the_strong_direction_is_met_in_full():
    assert ends(simulated(COLUMN, "strong")) == pytest.approx((0.8, 1), abs=1e-3)


@pytest.mark.parametrize("scenario", ["weak", "weak-gain-error"])
def test_of_a_change_in_the_weak_direction_only_the_strong_part_is_made_whatever_the_gain_error(scenario):
    run = simulated(COLUMN, scenario)
    strong = np.linalg.svd([[0.878, 0.864], [1.082, 1.096]])[0][:, 0]
    assert ends(run) == pytest.approx(strong * strong[0], abs=0.005)
    assert max(run.travel("reflux"), run.travel("boilup")) < 3
    assert run.tag("column.top.given_up")
    assert "max_condition" in run.tag("column.top.explanation")


def test_without_the_threshold_both_setpoints_are_met_with_huge_moves():
    run = simulated(COLUMN, "weak", UNGUARDED)
    assert ends(run) == pytest.approx((1, 0), abs=1e-3)
    assert (run["reflux"][-1], run["boilup"][-1]) == pytest.approx((39.9, -39.4), abs=0.05)


def test_without_the_threshold_a_gain_error_throws_both_compositions_far_out():
    run = simulated(COLUMN, "weak-gain-error", UNGUARDED)
    assert min(run.peak("top"), run.peak("bottom")) > 1.8
