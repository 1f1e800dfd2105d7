"""A controller's `observer`, and the limits on profiles that it makes possible."""

from dataclasses import replace

from gateway.config.controllers.design import MOST_COEFFICIENTS
from gateway.config.controllers.variables import Variable
from gateway.config.problems import Problems
from gateway.config.sections import ControllerSection, CvSection, ObserverSection, ProfileSection
from gateway.control.design import Design, ObserverDesign
from gateway.control.models.state_space import StateSpace
from gateway.control.profiles import ProfileLimit, RowChoice
from gateway.schema import did_you_mean
from gateway.schema.models import ModelFile, ModelSource

MOST_PROFILES = 3  # that have Modbus addresses
_MOST_POINTS_AHEAD = 2_000_000  # points times periods
_NOT_WITH_OBSERVER = ("filter", "sample_interval", "sample_delay", "gain_multiplier", "pair_multipliers")


def read_profiles(
    section: ControllerSection, taken: list[str], key: str, problems: Problems
) -> dict[str, ProfileSection]:
    """`taken` are the names of the controller's variables."""
    profiles = {}
    for name, where, table in problems.named(section.profile, f"{key}.profile"):
        if name in taken:
            problems.error(
                where, "a variable has this name too, and their tags would mix; rename the variable"
            )
        elif profile := problems.validate(ProfileSection, table, where):
            profiles[name] = profile
    if section.profile and section.observer is None:
        problems.error(f"{key}.profile", f"nothing estimates the profile; add a table [{key}.observer]")
    if len(profiles) > MOST_PROFILES:
        problems.error(f"{key}.profile", f"there are {len(profiles)}, and the limit is {MOST_PROFILES}")
    return profiles


def with_observer(
    design: Design,
    section: ObserverSection,
    source: ModelSource | None,
    inputs: list[str],
    cvs: list[Variable[CvSection]],
    profiles: dict[str, ProfileSection],
    key: str,
    problems: Problems,
) -> Design | None:
    """`inputs` are the names of the MVs and the DVs."""
    whole = source.state_space if isinstance(source, ModelFile) else None
    if whole is None:
        problems.error(
            f"{key}.observer", "it needs a model file with a state_space, which `dmc-gateway reduce` makes"
        )
        return None
    errors = len(problems.errors)
    if abs(whole.period - design.period) > 1e-9 * design.period:
        problems.error(
            f"{key}.period",
            f"the model is sampled every {whole.period:g} s; give that period, or run reduce with this one",
        )
    _check_disturbances(
        section.disturbances, whole, inputs, len(cvs), f"{key}.observer.disturbances", problems
    )
    for cv in cvs:
        for name in _NOT_WITH_OBSERVER:
            if name in cv.section.model_fields_set:
                problems.error(f"{key}.cv.{cv.name}.{name}", "the observer cannot use it; take it out")
    for name in profiles.keys() - whole.profiles.keys():
        problems.error(
            f"{key}.profile.{name}",
            f"the model has no such profile; {did_you_mean(name, list(whole.profiles))}",
        )
    if len(problems.errors) > errors:
        return None
    observer = ObserverDesign(
        whole.part(inputs + section.disturbances, [cv.name for cv in cvs]),
        len(section.disturbances),
        section.offset_time or design.horizon * design.period,
        section.process_noise,
        section.measurement_noise,
    )
    limits = tuple(_limit(whole, name, profile) for name, profile in profiles.items())
    design = replace(design, observer=observer, profiles=limits)
    if excess := _excess(design, len(whole.a)):
        problems.error(key, excess)
        return None
    return design


def _check_disturbances(
    names: list[str], model: StateSpace, inputs: list[str], sensors: int, key: str, problems: Problems
) -> None:
    for index, name in enumerate(names):
        if name not in model.inputs:
            problems.error(key, f"the model has no input {name!r}; {did_you_mean(name, model.inputs)}")
        elif name in inputs:
            problems.error(key, f"{name} is measured, as an MV or a DV; list only inputs that are not")
        elif name in names[:index]:
            problems.error(key, f"{name} is listed twice; take one out")
    if len(names) > sensors:
        problems.error(key, f"{sensors} CVs cannot tell {len(names)} disturbances apart; list fewer")


def _limit(model: StateSpace, name: str, section: ProfileSection) -> ProfileLimit:
    return ProfileLimit(
        model.profiles[name],
        (1,) * (section.high is not None) + (-1,) * (section.low is not None),
        section.concern or (section.range[1] - section.range[0]) / 100,
        section.weight,
        section.linear_weight,
        section.decay,
        RowChoice(section.rows),
        section.selection,
        section.margin,
    )


def _excess(design: Design, states: int) -> str:
    variables = len(design.mv_span) * design.basis.size
    if design.horizon * states * max(states, variables) > MOST_COEFFICIENTS:
        return "the observer takes too many coefficients; shorten the horizon, or reduce to fewer modes"
    for limit in design.profiles:
        if (count := design.horizon * len(limit.profile.rest)) > _MOST_POINTS_AHEAD:
            return (
                f"a profile has {count:,} points in the horizon, and the limit is {_MOST_POINTS_AHEAD:,}; "
                "shorten the horizon"
            )
        rows = design.horizon * len(limit.points) * len(limit.sides)
        if limit.rows is not RowChoice.LAZY and rows * variables > MOST_COEFFICIENTS:
            return f'the {rows:,} rows of a profile take too many coefficients; give rows = "lazy"'
    return ""
