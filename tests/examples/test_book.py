"""Examples 3.1 to 3.10 of Morari, Lee and García. docs/results.md says where ours differ."""

from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
import pytest
from scipy.optimize import minimize

from tests.examples.book import (
    COLUMN,
    DEAD_TIME,
    EVAPORATOR,
    FRACTIONATOR,
    INVERSE,
    LAG,
    PSEUDO_INVERSE,
    SECOND_ORDER,
    clipped,
    closed_loop,
    load,
    textbook_dmc,
)

UNIT_STEP = "cv.y.setpoint=1"
DISTURBANCE = ['at = 7, tag = "plant.d", value = 1']
GAIN_ERROR = ['at = 0, gain = "plant.u1", value = 1.2', 'at = 0, gain = "plant.u2", value = 0.8']
COLUMN_GAIN = np.array([[0.878, 0.864], [1.082, 1.096]])


@pytest.fixture
def run(tmp_path):
    return partial(closed_loop, tmp_path)


def falling(figures):
    return all(later < earlier for earlier, later in pairwise(figures))


def growth(values):
    """The swing over the last quarter of a run, as a multiple of that over the first."""
    quarter = len(values) // 4
    return np.ptp(values[-quarter:]) / np.ptp(values[:quarter])


def test_3_1_the_moves_are_those_of_the_books_listing(run):
    def constrained(matrix, wanted, inputs):
        return minimize(
            lambda moves: np.sum((matrix @ moves - wanted) ** 2),
            np.zeros(4),
            jac=lambda moves: 2 * (matrix @ moves - wanted) @ matrix,
            bounds=[(-0.05, 0.05)] * 4,
            constraints={"type": "ineq", "fun": lambda moves: 0.25 - (inputs + np.cumsum(moves)) ** 2},
            method="SLSQP",
            options={"ftol": 1e-16, "maxiter": 500},
        ).x[:1]

    time = np.arange(1, 113)
    step = (1 - (1 + time / 6) * np.exp(-time / 6))[:, None, None]
    _, expected = textbook_dmc(step, -0.4, p=12, m=4, weight=0, cycles=100, choose=constrained)
    limits = "mv.u.low=-0.5", "mv.u.high=0.5", "mv.u.max_move=0.05"
    ours = run(SECOND_ORDER, "cv.y.setpoint=-0.4", *limits, p=12, m=4)
    assert ours["u"][1:] == pytest.approx(expected[:, 0], abs=1e-3)
    assert (ours.peak("u"), np.abs(ours.moves("u")).max()) == pytest.approx((0.5, 0.05))
    assert ours["y"][-1] == pytest.approx(-0.4, abs=1e-4)


EVER_BOLDER = {
    "shorter horizon": [{"p": p, "m": 1} for p in (20, 10, 4)],
    "more moves": [{"p": 20, "m": m} for m in (1, 2)],
    "less move weight": [{"p": 20, "m": 5, "weight": weight} for weight in (10, 1, 0)],
}
ever_bolder = pytest.mark.parametrize("tunings", EVER_BOLDER.values(), ids=EVER_BOLDER)


@ever_bolder
def test_3_2_a_bolder_tuning_moves_more_and_arrives_sooner(run, tunings):
    runs = [run(DEAD_TIME, UNIT_STEP, **tuning) for tuning in tunings]
    assert falling([run.iae("y", 1) for run in runs])
    assert falling([-run.peak("u") for run in runs])
    assert [run["y"][-1] for run in runs] == pytest.approx([1] * len(runs), abs=1e-3)


def test_3_2_without_move_weight_the_response_is_perfect_after_the_dead_time(run):
    ours = run(DEAD_TIME, UNIT_STEP, p=20, m=5)
    assert ours["y"] == pytest.approx(1.0 * (ours.time > 14), abs=1e-4)


def test_3_2_unlike_the_books_the_mv_has_no_blip_where_a_truncated_model_would_end(run):
    ours = run(DEAD_TIME, UNIT_STEP, p=20, m=5)
    assert ours["u"][ours.time > 100] == pytest.approx(1 / 5.72, abs=1e-4)


def test_3_3_feedforward_without_move_weight_is_perfect(run):
    assert run(DEAD_TIME, p=20, m=5, events=DISTURBANCE).peak("y") < 1e-4


def test_3_3_feedback_alone_cannot_act_within_the_dead_time(run):
    ours = run(DEAD_TIME, "dv.d.on=false", p=20, m=5, events=DISTURBANCE)
    # It first shows at 28, so nothing can counter it until 42: 20 after it reaches the output.
    assert ours.peak("y") == pytest.approx(1.52 * (1 - np.exp(-20 / 25)), abs=1e-4)
    assert ours["y"][-1] == pytest.approx(0, abs=1e-4)


@ever_bolder
@pytest.mark.parametrize("measured", ["true", "false"])
def test_3_3_a_bolder_tuning_rejects_the_disturbance_better(run, tunings, measured):
    runs = [run(DEAD_TIME, f"dv.d.on={measured}", events=DISTURBANCE, **tuning) for tuning in tunings]
    assert falling([run.iae("y") for run in runs])


def test_3_4_an_inverse_response_takes_the_same_tuning_while_it_is_mild(run):
    tunings = [(20, 1, 0), (10, 1, 0), (10, 5, 0)], [(10, 5, 5), (10, 5, 1), (10, 5, 0)]
    for series in tunings:
        runs = [run(EVAPORATOR, UNIT_STEP, p=p, m=m, weight=weight) for p, m, weight in series]
        assert falling([run.iae("y", 1) for run in runs])
        assert [run["y"][-1] for run in runs] == pytest.approx([1] * 3, abs=1e-3)


def test_3_4_too_short_a_horizon_sends_the_mv_steadily_away(run):
    ours = run(EVAPORATOR, UNIT_STEP, p=3, m=1)
    assert falling(ours["u"][:8])
    assert ours["u"][-1] == pytest.approx(-1000)


def test_3_4_too_many_moves_lose_the_setpoint_and_a_move_weight_regains_it(run):
    # In the book the MV grows without bound. Here the solver's floor under the weights halts it.
    assert run(EVAPORATOR, UNIT_STEP, p=10, m=10)["y"][-1] < -5
    assert run(EVAPORATOR, UNIT_STEP, p=10, m=10, weight=1)["y"][-1] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(("p", "m"), [(2, 1), (5, 4)])
def test_3_5_a_pseudo_inverse_response_is_unstable_under_a_bold_tuning(run, p, m):
    assert run(PSEUDO_INVERSE, UNIT_STEP, p=p, m=m).peak("y") > 10


@pytest.mark.parametrize(("p", "m", "weight"), [(5, 1, 0), (5, 2, 0), (5, 4, 1)])
def test_3_5_it_is_stable_under_a_mild_one(run, p, m, weight):
    assert run(PSEUDO_INVERSE, UNIT_STEP, p=p, m=m, weight=weight)["y"][-10:] == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(("p", "m"), [(3, 1), (5, 4)])
def test_3_5_a_period_of_0_4_makes_the_boldest_tunings_perfect_though_the_mv_rings(run, p, m):
    ours = run(replace(PSEUDO_INVERSE, period=0.4), UNIT_STEP, p=p, m=m)
    assert ours["y"] == pytest.approx(1.0 * (ours.time > 1), abs=1e-3)
    # The ringing dies away with the sampled plant's zero, which is only just stable.
    moves = ours.moves("u")[5:]
    assert moves[1:] / moves[:-1] == pytest.approx(-np.exp(-0.2 / 16.7), abs=1e-3)


def test_3_6_planning_within_the_mv_limits_rejects_a_load_that_clipping_cannot(run):
    time = 0.3 * np.arange(1, 116)
    step = (1 + 2 * np.exp(-time) - 3 * np.exp(-time / 2))[:, None, None]
    change, _ = textbook_dmc(step, -0.5, p=15, m=15, weight=0, cycles=100, choose=clipped(-1, 1, 0.1))
    ours = run(
        INVERSE, "mv.u.low=-1", "mv.u.high=1", "mv.u.max_move=0.1", p=15, m=15, events=[load("y", 0.5)]
    )
    assert 0.5 + change[-1, 0] == pytest.approx(1.5, abs=0.01)
    assert ours["y"][-20:] == pytest.approx(0, abs=0.005)
    assert ours.peak("u") <= 1
    assert np.abs(ours.moves("u")).max() <= 0.1 + 1e-12


def on_the_limit(run, *keys):
    """Five moves: the book gives no tuning, and the fifteen of example 3.6 are unstable without MV limits."""
    return run(INVERSE, "cv.y.low=-0.3", "cv.y.high=0.3", *keys, p=15, m=5, events=[load("y", 0.3)])


def test_3_7_a_stiff_limit_within_the_inverse_response_stalls_the_controller(run):
    ours = on_the_limit(run, "cv.y.limit_weight=1000", "cv.y.limit_window=0.3")
    assert ours["y"][ours.time <= 5] == pytest.approx(0.3, abs=0.003)
    # The book's hard limit stalls it for ever. A soft one lets it creep away.
    assert ours["y"][-1] == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("window", [["cv.y.limit_window=1.5"], []], ids=["the book's", "the default"])
def test_3_7_a_window_past_the_inverse_response_gives_the_unconstrained_response(run, window):
    free = run(INVERSE, p=15, m=5, events=[load("y", 0.3)])
    assert on_the_limit(run, "cv.y.limit_weight=1000", *window)["y"] == pytest.approx(free["y"], abs=1e-4)
    assert free["y"][free.time >= 5] == pytest.approx(0, abs=0.01)


def with_unmodelled_delay(run, size, limit_weight):
    keys = "cv.y.low=-1", "cv.y.high=1", f"cv.y.limit_weight={limit_weight}"
    late = "y.u = { gain = 1, lags = [1], delay = 0.15 }"
    return run(LAG, *keys, p=1, m=1, weight=0.4, events=[load("y", size)], actual=late)["y"]


@pytest.mark.parametrize(("size", "stable"), [(1.6, True), (1.72, True), (1.74, False), (1.8, False)])
def test_3_8_a_stiff_limit_and_an_unmodelled_delay_are_unstable_for_loads_over_1_72(run, size, stable):
    change = growth(with_unmodelled_delay(run, size, limit_weight=1000))
    assert change < 1 if stable else change > 2


def test_3_8_the_default_limit_weight_is_no_cure_and_leaving_the_limit_out_of_the_plan_is(run):
    assert growth(with_unmodelled_delay(run, 1.8, limit_weight=10)) > 2
    assert growth(with_unmodelled_delay(run, 5, limit_weight=0)) < 0.2


def fractionator(run, period, *keys):
    limits = "mv.u2.low=-0.5", "mv.u2.high=0.5", "mv.u2.max_move=0.2", "cv.y1.low=-0.5", "cv.y1.high=0.5"
    loads = [load("y1", 1.2), load("y2", -0.5)]
    return run(replace(FRACTIONATOR, period=period), *limits, *keys, p=20, m=1, events=loads)


def assert_as_near_as_u2_allows(ours):
    """Both setpoints would need u2 = 0.62."""
    gain, rest = np.array([4.05, 5.39]), np.array([1.2, -0.5]) + 0.5 * np.array([1.77, 5.72])
    nearest = rest - gain * (gain @ rest) / (gain @ gain)
    assert (ours["y1"][-1], ours["y2"][-1], ours["u2"][-1]) == pytest.approx((*nearest, 0.5), abs=1e-3)


def test_3_9_a_limit_just_past_the_dead_time_diverges_at_a_period_of_4_and_not_of_6(run):
    stiff = "cv.y1.limit_weight=1000"
    assert fractionator(run, 4, stiff, "cv.y1.limit_window=[28, 28]").peak("y1") > 20
    assert_as_near_as_u2_allows(fractionator(run, 6, stiff, "cv.y1.limit_window=[30, 30]"))


@pytest.mark.parametrize("period", [4, 6])
def test_3_9_the_default_window_settles_at_either_period(run, period):
    assert_as_near_as_u2_allows(fractionator(run, period))


def column(run, setpoints, weight, *keys, events=(), cycles=40):
    aims = [f"cv.{cv}.setpoint={value}" for cv, value in zip(COLUMN.cvs, setpoints, strict=True)]
    return run(replace(COLUMN, cycles=cycles), *aims, *keys, p=20, m=5, weight=weight, events=events)


def test_the_column_is_decoupled_without_move_weight_and_slow_and_coupled_with_it(run):
    bold, calm = (column(run, (1, 0), weight) for weight in (0, 1))
    assert bold["y1"][1:] == pytest.approx(1, abs=0.005)
    assert bold.peak("y2") < 0.005
    assert calm["y1"][-1] < 0.5
    assert calm.peak("y2") > 0.4


def test_the_column_serves_the_cv_with_the_larger_weight(run):
    assert column(run, (1, 0), 1, "cv.y1.weight=100")["y1"][-1] == pytest.approx(1, abs=0.005)
    assert column(run, (1, 0), 1, "cv.y2.weight=100").peak("y2") < 0.005


def test_the_columns_speed_depends_on_the_direction_of_the_setpoint_change(run):
    def share_left(setpoints):
        ours = column(run, setpoints, 1)
        return np.hypot(ours["y1"][-1] - setpoints[0], ours["y2"][-1] - setpoints[1]) / np.hypot(*setpoints)

    assert min(share_left((1, 0)), share_left((0, 1))) > 0.5
    assert share_left((0.4, 0.6)) < 0.1


def test_the_column_is_sensitive_to_gain_errors_by_direction_and_less_so_with_a_little_move_weight(run):
    assert column(run, (1, 0), 0, events=GAIN_ERROR).peak("y1") > 10
    assert column(run, (0.4, 0.6), 0, events=GAIN_ERROR).peak("y1") < 1
    assert column(run, (1, 0), 0.01, events=GAIN_ERROR).peak("y1") < 3
    assert column(run, (1, 0), 0.01).iae("y1", 1) > 2 * column(run, (1, 0), 0).iae("y1", 1)


def test_3_10_clipping_drives_both_cvs_past_the_setpoints_and_planning_within_the_limits_does_not(run):
    step = (1 - np.exp(-5 * np.arange(1, 221) / 75))[:, None, None] * COLUMN_GAIN
    aim = np.array([1, 0])
    cut, _ = textbook_dmc(step, aim, p=20, m=5, weight=0.1, cycles=200, choose=clipped(-5, 10, 0.1))
    limits = [f"mv.{mv}.{key}" for mv in COLUMN.mvs for key in ("low=-5", "high=10", "max_move=0.1")]
    ours = column(run, aim, 0.1, *limits, cycles=200)
    assert cut[-1].min() > 1.3
    assert max(ours.peak("y1"), ours.peak("y2")) < 0.6
    assert np.hypot(ours["y1"][-1] - 1, ours["y2"][-1]) < 0.55 * np.linalg.norm(cut[-1] - aim)


def test_3_10_the_column_comes_to_rest_as_near_as_the_limits_allow(run):
    limits = [f"mv.{mv}.{key}" for mv in COLUMN.mvs for key in ("low=-5", "high=10", "max_move=0.1")]
    ours = column(run, (1, 0), 0.1, *limits, cycles=200)
    (best,) = np.linalg.lstsq(COLUMN_GAIN[:, :1], [1, 0] + 5 * COLUMN_GAIN[:, 1])[0]
    assert (ours["u1"][-1], ours["u2"][-1]) == pytest.approx((best, -5), abs=0.01)
