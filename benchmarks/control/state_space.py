"""The move plan in do-mpc, which wants a state-space model and has IPOPT solve for all of its states."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks.control.problem import Problem, Situation
from gateway.control.design import Design

_WIDE = 1e3


def with_do_mpc(problem: Problem) -> Callable[[Situation], Callable[[], np.ndarray]]:
    """Takes a situation, and returns the call that is timed, which gives the first move."""
    with warnings.catch_warnings(action="ignore"):  # about its optional features
        import casadi
        import do_mpc

    design, (horizon, cvs, mvs) = problem.design, problem.step.shape
    a, b, c = _sampled(design)
    model = do_mpc.model.Model("discrete")
    state = model.set_variable("_x", "state", len(a))
    move = model.set_variable("_u", "move", mvs)
    model.set_variable("_u", "slack", cvs)
    given = model.set_variable("_tvp", "given", 1 + 4 * cvs + 3 * mvs)
    model.set_expression("level", level := state[:mvs] + given[0] * move)
    following = casadi.sparsify(casadi.DM(a)) @ state + casadi.sparsify(casadi.DM(b)) @ level
    model.set_expression("output", casadi.sparsify(casadi.DM(c)) @ following)
    model.set_rhs("state", following)
    model.setup()
    # The model has made new symbols.
    move, slack, level, output = model.u["move"], model.u["slack"], model.aux["level"], model.aux["output"]
    _, stiffness, error, cv_low, cv_high, target, mv_low, mv_high = casadi.vertsplit(
        model.tvp["given"], np.cumsum([0, 1, *[cvs] * 4, *[mvs] * 3]).tolist()
    )

    mpc = do_mpc.controller.MPC(model)
    mpc.set_param(
        n_horizon=horizon, t_step=design.period, store_full_solution=False, store_lagr_multiplier=False
    )
    mpc.settings.supress_ipopt_output()
    cost = casadi.dot(problem.tracking, (output + error) ** 2) + casadi.dot(problem.moving, move**2)
    cost += casadi.dot(stiffness, slack**2) + casadi.sumsqr(casadi.DM(problem.pull) @ (level - target))
    mpc.set_objective(lterm=cost, mterm=casadi.DM(0))
    mpc.set_rterm(move=np.zeros(mvs))
    mpc.bounds["lower", "_u", "move"], mpc.bounds["upper", "_u", "move"] = -problem.max_move, problem.max_move
    excess = output + slack - cv_high, cv_low - output - slack, level - mv_high, mv_low - level
    mpc.set_nl_cons("limits", casadi.vertcat(*excess), ub=0)
    template = mpc.get_tvp_template()
    mpc.set_tvp_fun(lambda _: template)
    mpc.setup()
    mpc.set_initial_guess()
    moves, limited = np.isin(np.arange(horizon), design.basis.cycles)[:, None], problem.stiffness > 0

    def step(parameters: casadi.DM) -> np.ndarray:
        template.master = parameters
        return mpc.make_step(np.zeros((len(a), 1)))[:mvs, 0]

    def prepare(now: Situation) -> Callable[[], np.ndarray]:
        columns = [
            moves,
            np.where(limited, problem.stiffness, 1),
            now.error,
            np.where(limited, now.cv_low, -_WIDE),
            np.where(limited, now.cv_high, _WIDE),
            np.tile(now.mv_target, (horizon, 1)),
            np.where(moves, now.mv_low, -_WIDE),
            np.where(moves, now.mv_high, _WIDE),
        ]
        return partial(step, casadi.DM(np.pad(np.hstack(columns), ((0, 1), (0, 0))).ravel()))

    return prepare


def _sampled(design: Design) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Sparse a, b and c. The states are the past inputs, the latest first, and then those of the lags."""
    mvs, period, responses = design.model.inputs, design.period, design.model.responses
    delayed = mvs * (1 + int(max(response.delay for response in responses.values()) // period))
    size = delayed + sum(len(response.den) - 1 for response in responses.values())
    # The columns are those of b and then of a, so that an input `age` periods old is at age · MVs + its own.
    both, c = np.zeros((size, mvs + size)), np.zeros((design.model.outputs, size))
    both[:delayed, :delayed] = np.eye(delayed)
    start = delayed
    for (cv, mv), response in responses.items():
        age, part = divmod(response.delay, period)
        early, late = response.transition(part)[:-1], response.transition(period - part)[:-1]
        own = slice(start, start := start + len(late))
        both[own, mvs:][:, own] = late[:, :-1] @ early[:, :-1]
        both[own, int(age) * mvs + mv] = late[:, -1]
        both[own, int(age + 1) * mvs + mv] = late[:, :-1] @ early[:, -1]
        c[cv, own] = response.realization[1][:-1]
    return both[:, mvs:], both[:, :mvs], c
