"""Runs a tuning method on one controller, and assesses the result beside the present tuning."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from gateway.config import Config, ConfigError, ControllerConfig, load_config
from gateway.config.document import Table
from gateway.control.design import Design, default_move_cycles, default_settling
from gateway.control.settings import CycleSettings
from gateway.control.tuning.assessment import Assessment, Assessor
from gateway.control.tuning.search import WORK, search
from gateway.control.tuning.shridhar_cooper import shridhar_cooper
from gateway.control.tuning.task import TuningError
from gateway.tuning.task import Key, keys_of, task_of


@dataclass(frozen=True)
class TuningRequest:
    """What `tune` is asked for."""

    config: Config
    overrides: Sequence[str]  # with which it was loaded
    search: bool  # or else the Shridhar-Cooper rule
    model_error: float  # a share
    noise: float  # a share of each CV's range


@dataclass(frozen=True)
class Advice:
    """A tuning for one controller, and what to expect of it beside the present one."""

    request: TuningRequest
    name: str
    keys: list[Key]
    period: float
    present: Assessment
    expected: Assessment
    cut_short: bool
    fatal_error: float  # in a single gain, as a share
    caveats: list[str]


def advise(
    request: TuningRequest, name: str, on_progress: Callable[[float], None] = lambda _: None
) -> Advice:
    """For the controller of that name. `on_progress` gets the share of the work that is done."""
    controller, table = request.config.controllers[name], request.config.document["controllers"][name]
    if controller.design.basis.knots:
        raise TuningError(
            "tune does not analyse spline moves; try move weights with simulate, or remove the spline table"
        )
    if controller.design.observer:
        raise TuningError("tune does not analyse an observer; try move weights with simulate")
    task = task_of(controller, request.model_error, request.noise)
    # The assessments after a search that uses up its work take about half as much again.
    assessor = Assessor(task, lambda work: on_progress(min(work / (1.5 * WORK), 0.99)))
    tuning = search(assessor, _other_moves(task.design, table)) if request.search else shridhar_cooper(task)
    cut_short = assessor.work > WORK
    keys = list(keys_of(tuning, controller, table))
    present = assessor.assess(task.present)
    expected = assessor.assess(tuning) if request.search else _as_pasted(request, name, keys)
    fatal_error = min(loop.regime.fatal_error for loop in assessor.loops)
    return Advice(
        request,
        name,
        keys,
        tuning.period,
        present,
        expected,
        cut_short,
        fatal_error,
        list(_caveats(controller, task.settings)),
    )


def _other_moves(design: Design, table: Table) -> list[tuple[int, ...]]:
    """A config that has `moves` is offered only other counts, so that one key replaces one key."""
    free = [tuple(range(count)) for count in (1, 2, 6)]
    if "moves" in table:
        return free
    return [
        tuple(default_move_cycles(min(default_settling(design.models, design.period), design.horizon))),
        *free,
    ]


def _as_pasted(request: TuningRequest, name: str, keys: Sequence[Key]) -> Assessment:
    """Another period changes every option that is counted in periods, so the config is read anew."""
    try:
        config = load_config(request.config.path, [*request.overrides, *(key.override for key in keys)])
    except ConfigError as error:
        first = str(error).splitlines()[0].removeprefix(f"{request.config.path}: ")
        raise TuningError(
            f"the rule's period and horizon do not suit this config ({first}); use the search"
        ) from None
    task = task_of(config.controllers[name], request.model_error, request.noise)
    return Assessor(task).assess(task.present)


def _caveats(controller: ControllerConfig, settings: CycleSettings) -> Iterator[str]:
    """What the config has and the linear analysis does not."""
    for key, treatment in (
        ("funnel_time", "a funnel is taken for a plain setpoint, which acts sooner"),
        ("sample_interval", "a held sample is taken for a delay of half the interval"),
        ("limit_window", "a limit is taken to hold over the whole horizon"),
        ("estimator", "the estimate is taken for a measurement"),
        ("lab", "corrections by the lab are left out"),
    ):
        if names := [cv.name for cv in controller.cvs if cv.section.on and getattr(cv.section, key)]:
            yield f"Outside the analysis: {key} of {', '.join(names)}; {treatment}. Check with `simulate`."
    if all(cv.section.setpoint is None for cv in controller.cvs):
        yield (
            "No CV has a setpoint, so the figures are for CVs held at their limits from both sides. "
            "A real limit only pushes, and a CV may end further inside it."
        )
    if any(group.cost.any() or group.quadratic_cost.any() for group in (settings.mv, settings.cv)):
        yield "Outside the analysis: costs, which choose the limits that bind. Check with `simulate`."
    if controller.design.max_condition:
        yield "Directions that max_condition gives up are not judged, and the rest only approximately."
    if controller.design.schedule:
        yield "Each scheduled model is tried at its own point. Passages between them are not analysed."
