"""A controller's `model`, or its `schedule` of models."""

from itertools import pairwise

import numpy as np

from gateway.config.document import Table
from gateway.config.problems import Problems
from gateway.config.sections import ModelSection, ScheduleSection
from gateway.control.design import GainSchedule
from gateway.control.models.responses import Model, Response, StepResponse
from gateway.schema import did_you_mean
from gateway.schema.models import ModelSource, build_model, model_mistakes


def has_model(table: Table) -> bool:
    return "model" in table or "schedule" in table


def read_model(
    table: Table, mvs: list[str], cvs: list[str], dvs: list[str], period: float, key: str, problems: Problems
) -> tuple[Model | GainSchedule | None, ModelSource | None]:
    """The model or the schedule, and what a model was made from.

    A controller that has neither gets a model without responses, and can be tested but not run.
    """
    if not has_model(table):
        if "settling_time" in table:
            return Model(len(cvs), len(mvs + dvs), {}), None
        problems.error(
            f"{key}.model", "give a model, or else a settling_time for the step test that finds one"
        )
        return None, None
    if "model" in table and "schedule" in table:
        problems.error(f"{key}.model", "give a model, or else a schedule of them")
        return None, None
    if "model" in table:
        section = problems.validate(ModelSection, {"model": table["model"]}, key)
        if section is None:
            return None, None
        return _checked(section.model, cvs, mvs + dvs, period, key, problems), section.model
    return _read_schedule(table, mvs, cvs, dvs, period, f"{key}.schedule", problems), None


def _read_schedule(
    table: Table, mvs: list[str], cvs: list[str], dvs: list[str], period: float, key: str, problems: Problems
) -> GainSchedule | None:
    if (schedule := problems.validate(ScheduleSection, table["schedule"], key)) is None:
        return None
    errors = len(problems.errors)
    if schedule.by not in (names := mvs + cvs + dvs):
        problems.error(
            f"{key}.by", f"there is no variable {schedule.by!r}; {did_you_mean(schedule.by, names)}"
        )
    positions = tuple(point.at for point in schedule.points)
    if any(first >= second for first, second in pairwise(positions)):
        problems.error(f"{key}.points", "list them in rising order of `at`")
    models = tuple(
        model
        for position, point in enumerate(schedule.points)
        if (model := _checked(point.model, cvs, mvs + dvs, period, f"{key}.points[{position}]", problems))
    )
    if len({model.slope.any(axis=1).tobytes() for model in models}) > 1:
        problems.error(f"{key}.points", "a CV integrates in some of the models only; make it all or none")
    return (
        GainSchedule(names.index(schedule.by), positions, models) if len(problems.errors) == errors else None
    )


def _checked(
    source: ModelSource, outputs: list[str], inputs: list[str], period: float, key: str, problems: Problems
) -> Model | None:
    mistakes = list(model_mistakes(source, outputs, inputs, period))
    model = build_model(source, outputs, inputs, period)
    for (row, column), response in model.responses.items():
        where = f"model.{outputs[row]}.{inputs[column]}"
        if not (response.settles or response.integrates):
            mistakes.append((where, "it is unstable; give a response that settles, or that ends in a ramp"))
        elif _cut_short(response):
            problems.warn(
                f"{key}.{where}", "its step is still moving at the end; lengthen it, or mark it integrating"
            )
    for where, message in mistakes:
        problems.error(f"{key}.{where}", message)
    return None if mistakes else model


def _cut_short(response: Response) -> bool:
    """Whether its last quarter makes over a sixth of its size; a straight line's makes a quarter."""
    if not isinstance(response, StepResponse) or response.integrates or len(response.coefficients) < 5:
        return False
    earlier, last = response.at(response.period * len(response.coefficients) * np.array([0.75, 1.0]))
    return bool(abs(last - earlier) > max(map(abs, response.coefficients)) / 6)
