"""The `[controllers]` tables."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gateway.config.controllers.design import make_design, review_design
from gateway.config.controllers.model import has_model, read_model
from gateway.config.controllers.observer import read_profiles, with_observer
from gateway.config.controllers.step_test import make_recipe
from gateway.config.controllers.variables import DevicePoint, Variable, VariableReader
from gateway.config.devices import DeviceConfig
from gateway.config.document import Table
from gateway.config.problems import Problems
from gateway.config.sections import ControllerSection, CvSection, MvSection, ProfileSection, VariableSection
from gateway.control.arrays import Floats
from gateway.control.design import Design, default_move_weights
from gateway.control.settings import CV_OPTIONS, MV_OPTIONS, Options
from gateway.control.step_test.experiment import Recipe
from gateway.schema import did_you_mean
from gateway.tags import Mode

_KINDS = ("mv", "cv", "dv")


@dataclass(frozen=True)
class Heartbeat:
    """The point to which a controller writes its heartbeat, and the one at which the PLC echoes it."""

    point: DevicePoint
    echo: DevicePoint | None
    timeout: float


@dataclass(frozen=True)
class ControllerConfig:
    """One controller as its config describes it: checked, tied to its points, and with its design."""

    name: str
    section: ControllerSection
    design: Design
    mvs: list[Variable[MvSection]]
    cvs: list[Variable[CvSection]]
    dvs: list[Variable[VariableSection]]
    heartbeat: Heartbeat | None
    recipe: Recipe  # of its step test
    has_model: bool  # if not, the design's has no responses
    profiles: dict[str, ProfileSection]

    @property
    def sources(self) -> list[DevicePoint]:
        """Every point that it reads or writes."""
        sources = [
            source
            for variable in self.variables
            for source in (*variable.sources, *variable.signals.values())
        ]
        return sources + (
            [*filter(None, (self.heartbeat.point, self.heartbeat.echo))] if self.heartbeat else []
        )

    @cached_property
    def real_devices(self) -> list[str]:
        return [
            *dict.fromkeys(
                source.device.name for source in self.sources if not source.device.plugin.simulated
            )
        ]

    @property
    def start_mode(self) -> Mode:
        attended = self.real_devices and not self.section.allow_unattended_start
        return Mode.MANUAL if attended or not self.has_model else Mode[self.section.start_mode.upper()]

    @property
    def shed_after(self) -> float:
        given = self.section.shed_after
        return max(30.0, 3 * self.section.period) if given is None else given

    @property
    def variables(self) -> list[Variable[VariableSection]]:
        return [*self.mvs, *self.cvs, *self.dvs]

    @property
    def prefixes(self) -> list[list[str]]:
        """What the tags of the MVs, of the CVs and of the DVs start with."""
        return [
            [f"{self.name}.{variable.name}" for variable in group] for group in (self.mvs, self.cvs, self.dvs)
        ]

    @property
    def profile_prefixes(self) -> list[str]:
        return [f"{self.name}.{name}" for name in self.profiles]

    def weights(self) -> Floats:
        return _first_values(CV_OPTIONS, "weight", self.cvs)

    def move_weights(self) -> Floats:
        defaults = zip(self.mvs, default_move_weights(self.design, self.weights()), strict=True)
        return np.array([mv.section.given_or("move_weight", default) for mv, default in defaults])

    def max_moves(self) -> Floats:
        return _first_values(MV_OPTIONS, "max_move", self.mvs)


def _first_values(options: Options, name: str, variables: Iterable[Variable[VariableSection]]) -> Floats:
    option = options[name]
    assert option.default is not None
    return np.array([variable.section.given_or(name, option.default) for variable in variables])


def read_controllers(
    tables: Table, devices: Mapping[str, DeviceConfig | None], problems: Problems
) -> dict[str, ControllerConfig | None]:
    """None stands for a controller whose mistakes have been reported."""
    reader = VariableReader(devices, problems)
    controllers = {}
    for name, key, table in problems.named(tables, "controllers"):
        if name in devices:
            problems.error(key, "a device has this name too, and their tags would mix; rename one")
        controllers[name] = _read_controller(name, key, table, reader, problems)
    return controllers


def _read_controller(
    name: str, key: str, table: object, reader: VariableReader, problems: Problems
) -> ControllerConfig | None:
    section = problems.validate(ControllerSection, table, key)
    if not isinstance(table, dict):
        return None
    # Taken from the table itself, so that a missing period does not hide the variables' mistakes.
    tables: list[Table] = [table[kind] if isinstance(table.get(kind), dict) else {} for kind in _KINDS]
    mv, cv, dv = tables
    mvs = reader.read(MvSection, mv, f"{key}.mv")
    cvs = reader.read(CvSection, cv, f"{key}.cv")
    dvs = reader.read(VariableSection, dv, f"{key}.dv")
    heartbeat = _read_heartbeat(section, key, reader, problems) if section else None
    _check_names(mv, cv, dv, cvs, key, problems)
    profiles = read_profiles(section, [*mv, *cv, *dv], key, problems) if section else {}
    model, source = read_model(table, [*mv], [*cv], [*dv], section.period if section else 1.0, key, problems)
    complete = len(mvs) + len(cvs) + len(dvs) == len(mv) + len(cv) + len(dv)
    if not (section and model and mvs and cvs and complete):
        return None
    design = make_design(
        section, model, [mv.section for mv in mvs], {cv.name: cv.section for cv in cvs}, key, problems
    )
    if design and section.observer:
        design = with_observer(design, section.observer, source, [*mv, *dv], cvs, profiles, key, problems)
    if design is None or len(design.profiles) != len(section.profile):
        return None
    recipe = make_recipe(section, design, [mv.section for mv in mvs], key, problems)
    controller = ControllerConfig(
        name, section, design, mvs, cvs, dvs, heartbeat, recipe, has_model(table), profiles
    )
    if controller.has_model:
        review_design(design, [*mv], [*cv], key, problems)
    if controller.start_mode.name.lower() != section.start_mode:
        problems.warn(f"{key}.start_mode", _why_manual(controller))
    return controller


def _why_manual(controller: ControllerConfig) -> str:
    if not controller.has_model:
        return "the controller has no model, so it starts in manual; step-test and identify make one"
    return (
        f"{controller.real_devices[0]} is a real device, so the controller starts in manual; "
        f"allow_unattended_start = true lets it start in {controller.section.start_mode}"
    )


def _read_heartbeat(
    section: ControllerSection, key: str, reader: VariableReader, problems: Problems
) -> Heartbeat | None:
    keys = section.heartbeat
    for name, timeout in (("hmi_timeout", section.hmi_timeout), ("heartbeat.timeout", keys and keys.timeout)):
        if timeout and timeout < 2 * section.period:
            problems.error(
                f"{key}.{name}", f"it is checked once a cycle, so give at least {2 * section.period:g}"
            )
    if not (keys and (point := reader.find(keys.point, f"{key}.heartbeat.point"))):
        return None
    reader.take_over(point, f"{key}.heartbeat")
    echo = reader.find(keys.echo, f"{key}.heartbeat.echo") if keys.echo else None
    return Heartbeat(point, echo, keys.timeout or max(10.0, 3 * section.period))


def _check_names(
    mv: Table, cv: Table, dv: Table, cvs: list[Variable[CvSection]], key: str, problems: Problems
) -> None:
    for kind, found in (("mv", mv), ("cv", cv)):
        if not found:
            problems.error(key, f"it has no {kind.upper()}; add a table [{key}.{kind}.NAME]")
    for variable, count in Counter([*mv, *cv, *dv]).items():
        if count > 1:
            problems.error(key, f"more than one variable is named {variable!r}; rename one")
    for cv_variable in cvs:
        for other in cv_variable.section.pair_multipliers.keys() - {*mv, *dv}:
            problems.error(
                f"{key}.cv.{cv_variable.name}.pair_multipliers.{other}",
                f"there is no such MV or DV; {did_you_mean(other, [*mv, *dv])}",
            )
