"""The values with which a config starts a controller's writable tags."""

from collections.abc import Iterator

from gateway.config.controllers.controller import ControllerConfig
from gateway.config.sections import CvSection, LimitedSection, MvSection
from gateway.tags import Value


def initial_values(controller: ControllerConfig) -> dict[str, Value | None]:
    """By tag name. None is a value that the config leaves to the plant, such as a missing setpoint."""
    own: dict[str, dict[str, Value | None]] = {
        variable.name: {"on": variable.section.on, "gain_multiplier": variable.section.gain_multiplier}
        for variable in controller.variables
    }
    moves = zip(
        controller.mvs, controller.max_moves().tolist(), controller.move_weights().tolist(), strict=True
    )
    for mv, max_move, move_weight in moves:
        own[mv.name].update(_of_mv(mv.section), max_move=max_move, move_weight=move_weight)
    for cv, weight in zip(controller.cvs, controller.weights().tolist(), strict=True):
        own[cv.name].update(_of_cv(cv.section), weight=weight)
    for name, profile in controller.profiles.items():
        own[name] = profile.model_dump(include={"on", "rank", "low", "high"}, exclude_none=True)
    values = {f"{controller.name}.{name}.{field}": own[name][field] for name in own for field in own[name]}
    return {f"{controller.name}.mode": int(controller.start_mode)} | values


def _of_limited(section: LimitedSection) -> Iterator[tuple[str, Value | None]]:
    yield from zip(("low", "high"), section.limits, strict=True)
    yield "cost", section.cost
    yield "quadratic_cost", section.quadratic_cost
    nearest_zero = min(max(0.0, section.range[0]), section.range[1])
    yield "cost_centre", nearest_zero if section.cost_centre is None else section.cost_centre


def _of_mv(section: MvSection) -> Iterator[tuple[str, Value | None]]:
    yield from _of_limited(section)
    yield "resting_value", section.resting_value
    yield "resting_on", section.resting_value is not None
    yield "resting_rank", section.resting_rank
    yield "test_on", section.test_on
    yield "test_size", section.test_size or section.span / 5


def _of_cv(section: CvSection) -> Iterator[tuple[str, Value | None]]:
    yield from _of_limited(section)
    yield "setpoint", section.setpoint
    yield "setpoint_on", section.setpoint is not None
    yield from (
        (name, getattr(section, name) or 0) for name in ("rank", "low_rank", "high_rank", "setpoint_rank")
    )
    yield from ((f"pair_multiplier.{name}", value) for name, value in section.pair_multipliers.items())
    if section.lab:
        yield "lab_delay", section.lab.delay
