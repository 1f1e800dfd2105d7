"""From a controller's keys to its `Design`: fills in horizon and moves, and refuses what cannot work."""

from collections.abc import Mapping, Sequence

import numpy as np

from gateway.config.problems import Problems
from gateway.config.sections import ControllerSection, CvSection, MvSection, SplineSection
from gateway.control.arrays import NEGLIGIBLE
from gateway.control.basis.move_basis import MoveBasis
from gateway.control.basis.splines import Spline
from gateway.control.design import (
    CvDesign,
    Design,
    GainSchedule,
    default_move_cycles,
    default_settling,
    integrating_outputs,
    model_length,
    periods_in,
)
from gateway.control.models.conditioning import ILL_CONDITIONED, condition_number
from gateway.control.models.responses import Model

MOST_PERIODS = 100_000
MOST_VARIABLES = 2000  # MVs times moves
MOST_COEFFICIENTS = 40_000_000  # in the step response or in the dynamic matrix: 320 MB
MOST_SPLINE_PERIODS = 2000  # up to the last knot; each adds two hard rows for every MV


def make_design(
    section: ControllerSection,
    model: Model | GainSchedule,
    mvs: Sequence[MvSection],
    cvs: Mapping[str, CvSection],
    key: str,
    problems: Problems,
) -> Design | None:
    period = section.period
    schedule, models = (model, model.models) if isinstance(model, GainSchedule) else (None, (model,))
    settling = (
        periods_in(section.settling_time, period)
        if section.settling_time
        else default_settling(models, period)
    )
    if section.spline is None:
        basis, cycles = None, _move_cycles(section, settling, key, problems)
    elif basis := _spline_basis(section, section.spline, key, problems):
        cycles = list(range(len(basis.moves)))
    else:
        return None
    variables = len(mvs) * (basis.size if basis else len(cycles))
    horizon = periods_in(section.horizon, period) if section.horizon else settling + cycles[-1]
    if horizon <= cycles[-1]:
        problems.error(f"{key}.horizon", f"it must reach past the last move, at {cycles[-1] * period:g} s")
        return None
    if excess := _excess(models, max(model_length(models, period), horizon), horizon, variables):
        problems.error(key, excess)
        return None
    if 2 * len(mvs) * len(cycles) * variables > MOST_COEFFICIENTS:
        problems.error(
            key, "the MVs' limits take too many coefficients; give fewer knots, or end them sooner"
        )
        return None
    # Unfiltered, a ramp correction multiplies the noise by the horizon.
    filters = integrating_outputs(models) * horizon * period / 20
    return Design(
        models[0],
        period,
        horizon,
        basis or MoveBasis.blocked(cycles),
        mv_span=np.array([mv.span for mv in mvs]),
        concern=np.array([cv.concern or cv.span / 100 for cv in cvs.values()]),
        filters=np.array(
            [own if cv.filter is None else cv.filter for cv, own in zip(cvs.values(), filters, strict=True)]
        ),
        solver=section.solver,
        cv_designs=tuple(
            _cv_design(cv, period, horizon, f"{key}.cv.{name}", problems) for name, cv in cvs.items()
        ),
        schedule=schedule,
        max_condition=section.max_condition,
        target_filter=section.target_filter,
        target_pull=section.target_pull,
    )


def _cv_design(cv: CvSection, period: float, horizon: int, key: str, problems: Problems) -> CvDesign:
    times = {
        "limit_window": (cv.limit_window or [])[:1],
        "coincidence": cv.coincidence,
        "funnel_time": [cv.funnel_time],
    }
    for name, seconds in times.items():
        if periods_in(max(seconds, default=0), period) > horizon:
            problems.error(
                f"{key}.{name}", f"it lies beyond the horizon ({horizon * period:g} s); shorten it"
            )
    if cv.funnel_time and (cv.reference_time or cv.coincidence):
        problems.error(
            f"{key}.funnel_time", "a funnel takes the place of reference_time and coincidence; choose"
        )
    if cv.limit_window and cv.limit_window != sorted(cv.limit_window):
        problems.error(f"{key}.limit_window", "give its start, or [start, end]")
    delays = [
        cv.sample_delay,
        cv.lab.delay if cv.lab else 0,
        *(term.delay for term in (cv.estimator.terms if cv.estimator else ())),
    ]
    if max(delays) > MOST_PERIODS * period:
        problems.error(
            key, f"a delay is longer than the limit of {MOST_PERIODS:,} periods; lengthen the period"
        )
    window = [*(periods_in(seconds, period) for seconds in cv.limit_window or ()), horizon]
    return CvDesign(
        (window[0], window[1]) if cv.limit_window else None,
        cv.limit_weight,
        cv.reference_time / period,
        tuple(periods_in(seconds, period) for seconds in cv.coincidence),
        cv.funnel_time / period,
        round(cv.sample_interval / period),
        round(cv.sample_delay / period),
        cv.error_warning or 0.03 * cv.span,
    )


def _move_cycles(section: ControllerSection, settling: int, key: str, problems: Problems) -> list[int]:
    if section.move_times is None:
        if section.moves:
            return list(range(section.moves))
        return default_move_cycles(min(settling, periods_in(section.horizon or 1e9, section.period)))
    if section.moves:
        problems.error(key, "give moves or move_times, not both")
    exact = np.array(section.move_times) / section.period
    cycles = np.round(exact)
    if cycles[0] != 0 or (np.diff(cycles) <= 0).any() or np.abs(exact - cycles).max() > 1e-6:
        problems.error(
            f"{key}.move_times", f"give rising multiples of the period ({section.period:g}), from 0"
        )
        return [0]
    return [int(cycle) for cycle in cycles]


def _excess(models: Sequence[Model], length: int, horizon: int, variables: int) -> str:
    if length > MOST_PERIODS:
        return f"it looks {length:,} periods ahead, and the limit is {MOST_PERIODS:,}; lengthen the period"
    if variables > MOST_VARIABLES:
        return f"MVs times moves is {variables:,}, and the limit is {MOST_VARIABLES:,}; plan fewer moves"
    size = models[0].outputs * max(len(models) * length * models[0].inputs, horizon * variables)
    if size > MOST_COEFFICIENTS:
        return (
            f"it takes {size:,} coefficients, and the limit is {MOST_COEFFICIENTS:,}; "
            "lengthen the period or plan fewer moves"
        )
    return ""


def review_design(
    design: Design, mvs: Sequence[str], cvs: Sequence[str], key: str, problems: Problems
) -> None:
    """Report variables that the model leaves out, a horizon that is too short, and poor conditioning."""
    reach = np.abs(design.step[:, :, : len(mvs)]).max(axis=0)
    for name, effect in zip(mvs, reach.max(axis=0), strict=True):
        if not effect:
            problems.warn(f"{key}.mv.{name}", "the model gives it no effect on any CV; add its responses")
    seen = np.abs(design.mv_step).max(axis=(0, 2))
    counted = (np.abs(design.mv_step).max(axis=2) * design.time_weights()).any(axis=0)
    for name in np.array(cvs)[(seen > 0) & ~counted & design.time_weights().any(axis=0)]:
        problems.error(
            f"{key}.cv.{name}.coincidence", "every point lies within the dead time; give a later one"
        )
    horizon = f"the horizon ({design.horizon * design.period:g} s)"
    for name, whole, part in zip(cvs, reach.max(axis=1), seen, strict=True):
        if not whole:
            problems.warn(f"{key}.cv.{name}", "no MV moves it in the model, so it cannot be controlled")
        elif not part:
            problems.error(
                key, f"{horizon} ends within the dead time of {name}; raise horizon or settling_time"
            )
        elif part < 0.5 * whole and not design.integrating[cvs.index(name)]:
            problems.warn(key, f"{horizon} sees under half of {name}'s response; raise horizon")
    number = condition_number(design.mv_gain)
    if number > ILL_CONDITIONED and (design.max_condition or np.inf) > number:
        problems.warn(
            f"{key}.model",
            f"the gains are ill-conditioned (condition number {number:.3g}): "
            "small model errors cause large moves; set max_condition, or give fewer setpoints",
        )


def _spline_basis(
    section: ControllerSection, table: SplineSection, key: str, problems: Problems
) -> MoveBasis | None:
    if section.moves or section.move_times:
        problems.error(key, "a spline takes the place of moves and move_times; remove one or the other")
    try:
        spline = Spline(table.knots, table.tension, table.continuity, table.bias)
    except ValueError as error:
        problems.error(f"{key}.spline", str(error))
        return None
    if mistake := _out_of_reach(table.knots[-1], section):
        problems.error(f"{key}.spline.knots", mistake)
        return None
    if abs(spline.matrix([section.period])[0, 1:]).max() < NEGLIGIBLE:
        problems.error(
            f"{key}.spline", "it is flat over the first period, so no MV would ever move; lower its tension"
        )
        return None
    return MoveBasis.from_spline(spline, section.period)


def _out_of_reach(last: float, section: ControllerSection) -> str:
    periods = periods_in(last, section.period)
    if section.horizon and periods > periods_in(section.horizon, section.period):
        return (
            f"the last ({last:g} s) is beyond the horizon ({section.horizon:g} s); drop it or raise horizon"
        )
    if periods > MOST_SPLINE_PERIODS:
        return (
            f"the last is {periods:,} periods ahead, and the limit is {MOST_SPLINE_PERIODS:,}; "
            "end the spline sooner or lengthen the period"
        )
    return ""
