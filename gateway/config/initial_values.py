"""The values with which a config starts a controller's writable tags."""

from collections.abc import Iterable

from gateway.config.controllers.controller import ControllerConfig
from gateway.config.sections import CvSection, MvSection, VariableSection
from gateway.config.tag_declarations import CV_FIELDS, DV_FIELDS, MV_FIELDS, Field
from gateway.control.settings import CV_OPTIONS, MV_OPTIONS, Options
from gateway.tags import Value

Values = dict[str, Value | None]


def initial_values(controller: ControllerConfig) -> Values:
    """By tag name. None is a value that the config leaves to the plant, such as a missing setpoint."""
    own: dict[str, Values] = {}
    for mv, move_weight in zip(controller.mvs, controller.move_weights().tolist(), strict=True):
        own[mv.name] = _complete(MV_OPTIONS, _of_mv(mv.section, move_weight))
    for cv in controller.cvs:
        own[cv.name] = _complete(CV_OPTIONS, _of_cv(cv.section))
    for dv in controller.dvs:
        own[dv.name] = _with_defaults(dv.section, DV_FIELDS)
    for name, profile in controller.profiles.items():
        own[name] = profile.model_dump(include={"on", "rank", "low", "high"}, exclude_none=True)
    values = {f"{controller.name}.{name}.{field}": own[name][field] for name in own for field in own[name]}
    return {f"{controller.name}.mode": int(controller.start_mode)} | values


def _with_defaults(section: VariableSection, fields: Iterable[Field]) -> Values:
    return {
        field.name: section.given_or(field.name, field.default)
        for field in fields
        if field.default is not None
    }


def _of_mv(section: MvSection, move_weight: float) -> Values:
    return _with_defaults(section, MV_FIELDS) | {
        "move_weight": move_weight,
        "resting_value": section.resting_value,
        "resting_on": section.resting_value is not None,
    }


def _of_cv(section: CvSection) -> Values:
    values = _with_defaults(section, CV_FIELDS)
    values |= {"setpoint": section.setpoint, "setpoint_on": section.setpoint is not None}
    values |= {f"pair_multiplier.{name}": value for name, value in section.pair_multipliers.items()}
    if section.lab:
        values["lab_delay"] = section.lab.delay
    return values


def _complete(options: Options, values: Values) -> Values:
    """An option without a first value would reach the controller as NaN."""
    if missing := options.keys() - values.keys():
        raise NotImplementedError(f"the option {min(missing)} needs a default, or a rule in {__name__}")
    return values
