"""From a controller's keys to the recipe of its step test."""

from pathlib import Path

import numpy as np

from gateway.config.document import Table
from gateway.config.problems import Problems
from gateway.config.sections import ControllerSection, MvSection
from gateway.control.design import Design, default_settling
from gateway.control.step_test.experiment import Recipe

_LEAST_PERIODS = 10  # in a settling time, so that the shortest hold lasts a cycle
_MOST_SETTLINGS = 400


def make_recipe(
    section: ControllerSection, design: Design, mvs: list[MvSection], key: str, problems: Problems
) -> Recipe:
    keys, period = section.test, section.period
    settling = section.settling_time or period * default_settling(design.models, period)
    settling = max(settling, _LEAST_PERIODS * period)
    if keys.duration and not settling <= keys.duration <= _MOST_SETTLINGS * settling:
        problems.error(
            f"{key}.test.duration",
            f"give 1 to {_MOST_SETTLINGS} settling times, {settling:g} to {_MOST_SETTLINGS * settling:g} s",
        )
    centres = np.array([np.nan if mv.test_centre is None else mv.test_centre for mv in mvs])
    patience = settling / 2 if keys.patience is None else keys.patience
    return Recipe(
        period, settling, keys.signal == "prbs", keys.seed, keys.duration, patience, centres, design.concern
    )


def _is_missing(path: Path) -> bool:
    """Any other trouble with the path is for the config's own checks to report."""
    try:
        path.stat()
    except (OSError, ValueError) as error:
        return isinstance(error, FileNotFoundError)
    return False


def without_unwritten_models(document: Table, folder: Path) -> tuple[Table, dict[str, Path]]:
    """The document less each `model` that names a file yet to be made, and those files by controller."""
    controllers = document.get("controllers")
    if not isinstance(controllers, dict):
        return document, {}
    unwritten = {
        name: path
        for name, table in controllers.items()
        if isinstance(table, dict)
        and isinstance(table.get("model"), str)
        and _is_missing(path := folder / table["model"])
    }
    stripped = {name: {k: v for k, v in controllers[name].items() if k != "model"} for name in unwritten}
    return document | {"controllers": controllers | stripped}, unwritten
