"""From a controller's config to a tuning task, and from a tuning back to the config's keys."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import tomlkit
from numpy.typing import NDArray
from tomlkit.items import Item

from gateway.config import ControllerConfig
from gateway.config.document import Table
from gateway.config.initial_values import initial_values
from gateway.control.settings import CvSettings, CycleSettings, MvSettings
from gateway.control.tuning.task import Task, Tuning


@dataclass(frozen=True, slots=True)
class Key:
    """One key of the config, with the value that a tuning gives it."""

    table: tuple[str, ...]
    name: str
    value: float | list[float]

    @property
    def item(self) -> Item:
        """The value in TOML, to twelve digits: three periods of 0.1 s are then 0.3 s."""
        if isinstance(self.value, list):
            return tomlkit.item([tomlkit.value(f"{number:.12g}") for number in self.value])
        return tomlkit.value(f"{self.value:.12g}")

    @property
    def override(self) -> str:
        """As `--set` takes it."""
        return f"{'.'.join(self.table)}.{self.name}={self.item.as_string().replace(' ', '')}"


def task_of(controller: ControllerConfig, model_error: float, noise: float) -> Task:
    """`noise` is a share of each CV's range."""
    sections = [cv.section for cv in controller.cvs]
    limited = np.array([section.limits != section.range for section in sections])
    spans = np.array([section.span for section in sections])
    return Task(controller.design, _starting_settings(controller), limited, noise * spans, model_error)


def _starting_settings(controller: ControllerConfig) -> CycleSettings:
    values = initial_values(controller)
    mvs, cvs, dvs = controller.prefixes

    def gather(prefixes: Sequence[str], field: str) -> NDArray[Any]:
        return np.array([0.0 if (value := values[f"{name}.{field}"]) is None else value for name in prefixes])

    inputs = [variable.name for variable in (*controller.mvs, *controller.dvs)]
    pairs = [[cv.section.pair_multipliers.get(name, 1.0) for name in inputs] for cv in controller.cvs]
    return CycleSettings(
        MvSettings(**{field.name: gather(mvs, field.name) for field in fields(MvSettings)}),
        CvSettings(**{field.name: gather(cvs, field.name) for field in fields(CvSettings)}),
        gather(dvs, "on").astype(bool),
        gain_multiplier=np.outer(gather(cvs, "gain_multiplier"), gather(mvs + dvs, "gain_multiplier"))
        * pairs,
    )


def keys_of(tuning: Tuning, controller: ControllerConfig, table: Table) -> Iterator[Key]:
    """Every move weight, and whatever else differs from the config, whose own table is `table`."""
    design, own = controller.design, ("controllers", controller.name)
    if tuning.period != design.period:
        yield Key(own, "period", tuning.period)
    if (tuning.period, tuning.horizon, [*tuning.cycles]) != (
        design.period,
        design.horizon,
        design.basis.cycles,
    ):
        # The default horizon follows the moves, so it is pinned along with them.
        yield Key(own, "horizon", tuning.horizon * tuning.period)
        # A config may have only one of these two keys.
        if tuning.cycles == tuple(range(len(tuning.cycles))) and "move_times" not in table:
            yield Key(own, "moves", len(tuning.cycles))
        else:
            yield Key(own, "move_times", [cycle * tuning.period for cycle in tuning.cycles])
    for mv, weight in zip(controller.mvs, tuning.move_weights, strict=True):
        yield Key((*own, "mv", mv.name), "move_weight", float(weight))
    for cv, seconds, present in zip(controller.cvs, tuning.filters, design.filters, strict=True):
        if seconds != present:
            yield Key((*own, "cv", cv.name), "filter", float(seconds))
