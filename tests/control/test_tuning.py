"""What tuning claims, against the real controller on plants that are simulated independently."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from gateway.control.basis.move_basis import MoveBasis
from gateway.control.controller import Controller
from gateway.control.design import CvDesign, GainSchedule
from gateway.control.models.responses import Model, StepResponse, TransferFunction
from gateway.control.tuning import search as search_module
from gateway.control.tuning.assessment import Assessor
from gateway.control.tuning.figures import JITTER, OVERSHOOT
from gateway.control.tuning.first_order import first_order as read_first_order
from gateway.control.tuning.mismatch import Mismatch, corners, retimed
from gateway.control.tuning.search import search
from gateway.control.tuning.shridhar_cooper import shridhar_cooper
from gateway.control.tuning.task import Task, TuningError
from rigs.control import design_for, first_order, readings, settings_for

SMALL = 0.01  # a step that reaches no max_move
SQUARE = np.array([[1.0, 0.5], [-0.4, 0.8]]), np.array([[8.0, 12], [6, 10]]), np.array([[2.0, 3.5], [1, 0]])
ONE = np.array([[2.0]]), 10.0, 3.0


def task_for(model, cv=(), mv=(), error=0.2, noise=0.1, limited=False, **fields):
    design = design_for(model, **fields)
    settings = settings_for(design, mv, {"setpoint": 0} | dict(cv))
    return Task(design, settings, np.full(model.outputs, limited), np.full(model.outputs, noise), error)


def level(rate=0.1, lag=3.0, delay=2.0):
    return Model(1, 1, {(0, 0): TransferFunction((rate,), (lag, 1.0, 0.0), delay)})


def close_loop(task, tuning, plant, cycles, setpoint=0.0, load=0.0, noise=0.0):
    """The CVs and the moves from the cycle of the step on, through `Controller`."""
    design = replace(task.design, basis=MoveBasis.blocked(tuning.cycles), filters=tuning.filters)
    resting = replace(task.settings, mv=replace(task.settings.mv, move_weight=tuning.move_weights))
    stepped = replace(resting, cv=replace(resting.cv, setpoint=resting.cv.setpoint + setpoint))
    step, moves = plant.step(design.period, cycles), np.zeros((cycles, plant.inputs))
    cv = load + noise * np.random.default_rng(1).standard_normal((cycles + 1, plant.outputs))
    controller, mv = Controller(design), np.zeros(plant.inputs)
    controller.step(readings(mv, np.zeros(plant.outputs)), replace(resting, optimize=False))
    for cycle in range(cycles):
        moves[cycle] = controller.step(readings(mv, cv[cycle]), stepped).plan.mv[0] - mv
        mv = mv + moves[cycle]
        cv[cycle + 1 :] += step[: cycles - cycle] @ moves[cycle]
    return cv[:-1], moves


def tune(task):
    assessor = Assessor(task)
    tuning = search(assessor)
    return tuning, assessor.assess(tuning)


def options(**fields):
    return {"cv_designs": (CvDesign(**fields),) * 2}


FAT = first_order([[1.0, 0.5, 0.3], [-0.4, 0.8, 1.0]], 8.0, [[2, 3.5, 0], [1, 0, 4]])
TALL = first_order([[1.0, 0.5], [-0.4, 0.8], [0.7, 0.7]], 8.0, [[2, 3.5], [1, 0], [0, 4]])
MIXED = Model(2, 3, {**FAT.responses, (0, 0): level().responses[0, 0], (0, 1): level(-0.05).responses[0, 0]})
LINEAR_CASES = {
    "square": task_for(first_order(*SQUARE), cv={"weight": [1, 3]}, filters=[4, 0]),
    "more MVs": task_for(FAT, mv_span=[100, 400, 150]),
    "a resting MV": task_for(FAT, mv={"resting_value": 0, "resting_on": [False, False, True]}),
    "an MV that is off": task_for(FAT, mv={"on": [True, False, True]}),
    "a CV without a setpoint": task_for(TALL, cv={"setpoint_on": [True, False, False]}),
    "integrating": task_for(level(), filters=[8]),
    "integrating beside settling": task_for(MIXED, filters=[10, 2]),
    "reference trajectories": task_for(first_order(*SQUARE), **options(reference_time=6.0)),
    "coincidence points": task_for(first_order(*SQUARE), **options(coincidence=(8, 20))),
    "a target filter": task_for(FAT, target_filter=10.0),
}


@pytest.mark.parametrize("task", LINEAR_CASES.values(), ids=LINEAR_CASES)
@pytest.mark.parametrize("cause", ["setpoint", "load"])
def test_the_analysis_foresees_every_move_of_the_controller_on_a_wrong_plant(task, cause):
    loop = Assessor(task).loops[0]
    mvs, model = loop.regime.mvs, retimed(task.design.model, 0.8, 1.2)
    gains = np.array([1.2, 0.8, 1.1])[: model.inputs]
    plant = Model(
        model.outputs,
        model.inputs,
        {
            pair: replace(response, num=(response.num[0] * gains[pair[1]],))
            for pair, response in model.responses.items()
        },
    )
    size = SMALL * np.eye(model.outputs)[0] * (1 if cause == "setpoint" else -1)
    _, moves = close_loop(task, task.present, plant, 60, **{cause: size})
    foreseen = loop.respond(loop.law(task.present), Mismatch(tuple(gains[mvs]), 0.8, 1.2)).moves
    foreseen = (
        SMALL * foreseen[:60, :, len(loop.regime.judged) * (cause == "load")] * task.design.mv_span[mvs]
    )
    assert foreseen == pytest.approx(moves[:, mvs], abs=1e-3 * np.abs(moves).max())


def random_plant(seed):
    random = np.random.default_rng(seed)
    cvs, mvs = [(1, 1), (2, 2), (2, 3), (1, 2)][seed % 4]
    gain = (2 * np.eye(cvs, mvs) + random.uniform(-0.8, 0.8, (cvs, mvs))) * 10 ** random.uniform(
        -0.3, 0.3, mvs
    )
    return gain, random.uniform(3, 12, gain.shape), random.uniform(0, 5, gain.shape)


@pytest.mark.parametrize("seed", range(4))
def test_a_random_plant_is_well_damped_at_the_corners_and_no_slower_than_it_need_be(seed):
    gain, lag, delay = random_plant(seed)
    task = task_for(first_order(gain, lag, delay))
    tuning, expected = tune(task)
    assert expected.well_damped
    step = SMALL * np.eye(len(gain))[0]
    for signs, lags in product(([1, 1, 1], [1, -1, 1]), (0.8, 1.2)):
        plant = first_order(gain * (1 + 0.2 * np.array(signs))[: gain.shape[1]], lag * lags, delay * 1.2)
        cv, _ = close_loop(task, tuning, plant, 100, setpoint=step)
        assert cv[:, 0].max() / SMALL - 1 <= OVERSHOOT
        assert cv[-1] == pytest.approx(step, abs=0.01 * SMALL)
    default = Assessor(task).assess(task.present)
    assert expected.mean_error_time < default.mean_error_time or not default.well_damped


def test_the_worst_overshoot_is_that_of_a_real_corner_and_a_lighter_weight_is_too_much():
    task = task_for(first_order(*ONE), noise=0)
    tuning, expected = tune(task)

    def overshoot(tuning):
        plants = [first_order(2.4, 10 * lag, 3 * delay) for lag, delay in product((0.8, 1.2), repeat=2)]
        return max(
            close_loop(task, tuning, plant, 60, setpoint=SMALL)[0].max() / SMALL - 1 for plant in plants
        )

    assert overshoot(tuning) == pytest.approx(expected.worst.overshoot, abs=1e-3)
    assert not Assessor(task).assess(replace(tuning, move_weights=tuning.move_weights / 1.3)).well_damped


def test_the_stated_margin_lies_between_a_stable_plant_and_an_unstable_one():
    task = task_for(first_order(*ONE), mv={"move_weight": 0.5})
    margin = Assessor(task).assess(task.present).margin

    def growth(error):
        plants = [first_order(2 * (1 + error), 10 * (1 - error), 3 * (1 + side * error)) for side in (1, -1)]
        moves = [np.abs(close_loop(task, task.present, plant, 160, load=1e-3)[1]) for plant in plants]
        return max(move[120:].max() / move[40:80].max() for move in moves)

    assert growth(margin) < 1 < growth(margin + 0.05)


def test_noise_is_kept_from_the_mv_at_the_cost_of_speed():
    task = task_for(first_order(0.5, 20.0, 1.0), noise=0.5)
    tuning, expected = tune(task)
    _, moves = close_loop(task, tuning, task.design.model, 800, noise=0.5)
    assert expected.jitter <= JITTER
    assert moves.std() / 10 == pytest.approx(expected.jitter, rel=0.1)
    assert expected.mean_error_time > 1.2 * tune(replace(task, noise=np.zeros(1)))[1].mean_error_time


def test_units_change_nothing():
    gain, lag, delay = SQUARE
    cv, mv = np.array([1e4, 1e-3]), np.array([1e-2, 1e5])
    scaled = task_for(
        first_order(gain * cv[:, None] / mv, lag, delay),
        mv={"max_move": 10 * mv},
        noise=0.1 * cv,
        concern=cv,
        mv_span=100 * mv,
    )
    (plain, expected), (other, also) = tune(task_for(first_order(*SQUARE))), tune(scaled)
    assert other.move_weights * mv == pytest.approx(plain.move_weights)
    assert also.mean_error_time == pytest.approx(expected.mean_error_time)


def test_a_level_with_a_wrong_rate_and_delay_returns_to_its_setpoint():
    task = task_for(level(), filters=[2])
    tuning, expected = tune(task)
    cv, _ = close_loop(task, tuning, level(0.12, 3.6, 2.4), 250, setpoint=SMALL)
    assert expected.well_damped
    assert cv.max() / SMALL - 1 <= OVERSHOOT
    assert cv[-1] == pytest.approx(SMALL, rel=0.01)


def test_a_cv_with_only_a_limit_is_brought_within_it_and_rests_on_a_wrong_plant():
    task = task_for(first_order(*ONE), cv={"setpoint_on": False, "high": 0}, limited=True)
    tuning, expected = tune(task)
    cv, moves = close_loop(task, tuning, first_order(2.4, 8.0, 3.6), 150, load=1.0)
    assert expected.well_damped
    assert cv[20:].max() <= 1e-3
    assert np.abs(moves[-20:]).max() < 1e-3


def test_with_more_setpoints_than_mvs_the_loop_settles_on_a_wrong_plant():
    task = task_for(TALL, cv={"setpoint_rank": [1, 1, 2]})
    tuning, expected = tune(task)
    cv, _ = close_loop(task, tuning, retimed(TALL, 0.8, 1.2), 100, setpoint=[SMALL, 0, 0])
    assert expected.well_damped
    assert cv[-1, :2] == pytest.approx([SMALL, 0], abs=0.01 * SMALL)


def test_a_schedule_is_tuned_for_the_most_delicate_of_its_models():
    mild, delicate = first_order(1.0, 10.0, 1.0), first_order(4.0, 8.0, 5.0)
    tuning, expected = tune(task_for(mild, schedule=GainSchedule(1, (0.0, 1.0), (mild, delicate))))
    alone, plant = task_for(delicate, horizon=tuning.horizon), first_order(4.8, 6.4, 6.0)
    assert expected.well_damped
    for candidate, damped in ((tuning, True), (tune(task_for(mild))[0], False)):
        assert (
            close_loop(alone, candidate, plant, 80, setpoint=SMALL)[0].max() / SMALL - 1 <= OVERSHOOT
        ) == damped


def test_no_tuning_suits_a_high_purity_column_unless_its_model_is_nearly_exact():
    column = first_order([[0.878, -0.864], [1.082, -1.096]], 15.0, 1.0)
    assert not tune(task_for(column, noise=0))[1].well_damped
    assert tune(task_for(column, noise=0, error=0.002))[1].well_damped


def test_step_coefficients_are_tuned_like_the_function_that_they_sample():
    model = first_order(*ONE)
    sampled = Model(1, 1, {(0, 0): StepResponse(1.0, tuple(model.step(1.0, 120)[:, 0, 0]))})
    assert tune(task_for(sampled))[1].mean_error_time == pytest.approx(
        tune(task_for(model))[1].mean_error_time, rel=0.05
    )


def test_other_moves_replace_a_single_one_that_is_slow():
    task = task_for(first_order(1.0, 20.0, 1.0), basis=MoveBasis.blocked([0]))
    assert search(Assessor(task), [(0, 1, 3, 8)]).cycles == (0, 1, 3, 8)


def test_a_search_without_work_to_spend_still_finds_a_well_damped_tuning(monkeypatch):
    task = task_for(first_order(*SQUARE))
    full, hurried = Assessor(task), Assessor(task)
    search(full)
    monkeypatch.setattr(search_module, "WORK", 0.0)
    tuning = search(hurried)
    assert hurried.work < full.work / 2
    assert hurried.assess(tuning).well_damped


def test_the_corners_are_all_of_them_for_few_mvs_and_bounded_for_many():
    assert len(corners(np.ones((2, 3)), 0.2)) == 2**3 * 4
    assert len(corners(np.random.default_rng(0).normal(size=(60, 30)), 0.2)) == 32


def test_the_rule_for_one_loop_by_hand():
    tuning = shridhar_cooper(task_for(first_order(4.5, 440.0, 120.0), period=10.0))
    assert (tuning.period, tuning.horizon, tuning.cycles) == (44, 54, (0, 1, 2, 3))
    assert tuning.move_weights**2 == pytest.approx([4 / 500 * 35.5 * 4.5**2], rel=5e-3)


def test_the_rule_for_several_loops_by_hand():
    model = first_order([[2.0, 1.0], [0.0, 3.0]], [[10, 20], [1, 10]], [[4, 6], [0, 2]])
    tuning = shridhar_cooper(task_for(model, cv={"weight": [1, 2]}))
    # T = 1, so k = 5, 7 and 3, P = 107, M = 27, and 2 − (M − 1)/2 = −11.
    squares = 27 / 500 * np.array([4 * (102 - 15 - 11), (100 - 30 - 11) + 36 * (104 - 15 - 11)])
    assert (tuning.period, tuning.horizon, len(tuning.cycles)) == (1, 107, 27)
    assert tuning.move_weights == pytest.approx(np.sqrt(squares), rel=5e-3)


def test_the_rule_refuses_an_integrator():
    with pytest.raises(TuningError, match="use the search"):
        shridhar_cooper(task_for(level(), filters=[8]))


def test_sampled_coefficients_are_read_as_their_lag_and_dead_time():
    fit = read_first_order(StepResponse(1.0, tuple(TransferFunction.from_lags(-3, [40], 12).step(1.0, 600))))
    assert (fit.gain, fit.lag, fit.delay) == pytest.approx((-3, 40, 12), rel=2e-3)
