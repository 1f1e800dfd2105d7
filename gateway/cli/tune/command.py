"""`dmc-gateway tune`."""

import math
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from gateway.cli.common.options import DEFAULT_CONFIG, ConfigArgument, Overrides, load
from gateway.errors import GatewayError, InputError

if TYPE_CHECKING:
    from gateway.config import Config


class TuneMethod(StrEnum):
    """How `tune` finds a tuning."""

    SEARCH = "search"
    SHRIDHAR_COOPER = "shridhar-cooper"


def tune(
    path: ConfigArgument = DEFAULT_CONFIG,
    controller: Annotated[str | None, typer.Option(metavar="NAME", help="Default: all with a model.")] = None,
    method: Annotated[
        TuneMethod, typer.Option(help="The fastest well-damped tuning, or the published rule.")
    ] = TuneMethod.SEARCH,
    model_error: Annotated[
        float, typer.Option(metavar="PERCENT", help="How wrong gains, time constants and dead times may be.")
    ] = 20.0,
    noise: Annotated[
        float, typer.Option(metavar="PERCENT", help="The CVs' noise: a standard deviation, of their ranges.")
    ] = 0.1,
    overrides: Overrides = None,
) -> None:
    """Print a tuning to paste into the config.

    It says what to expect of that tuning, and changes no file.
    """
    from gateway.cli.common.progress import Progress
    from gateway.cli.tune.text import advice_text
    from gateway.control.tuning.task import TuningError
    from gateway.tuning.advice import TuningRequest, advise

    _require_percent("--model-error", model_error, 90)
    _require_percent("--noise", noise, 100)
    config = load(path, overrides)
    request = TuningRequest(
        config, overrides or (), method is TuneMethod.SEARCH, model_error / 100, noise / 100
    )
    missed = []
    for position, name in enumerate(_chosen(config, controller)):
        try:
            with Progress(f"Tuning {name}") as progress:
                advice = advise(request, name, progress.show)
        except TuningError as error:
            raise InputError(f"{path}: controllers.{name}: {error}") from None
        print("\n" * bool(position) + advice_text(advice), end="", flush=True)
        if request.search and not advice.expected.well_damped:
            missed.append(name)
    if missed:
        raise GatewayError(
            f"{path}: no tuning was found that keeps {', '.join(missed)} well damped over a model error of "
            f"{model_error:g} %; the nearest is printed, with what may help"
        )


def _require_percent(flag: str, value: float, most: float) -> None:
    if not (math.isfinite(value) and 0 <= value <= most):
        raise InputError(f"{flag}: give a percentage from 0 to {most:g}, not {value:g}")


def _chosen(config: "Config", name: str | None) -> list[str]:
    from gateway.schema import did_you_mean

    if not config.controllers:
        raise InputError(f"{config.path}: it has no controller to tune; add a table [controllers.NAME]")
    if name is not None and name not in config.controllers:
        raise InputError(
            f"--controller: {config.path} has none named {name!r}; {did_you_mean(name, config.controllers)}"
        )
    asked = [*config.controllers] if name is None else [name]
    if not (modelled := [candidate for candidate in asked if config.controllers[candidate].has_model]):
        raise InputError(
            f"{config.path}: controllers.{asked[0]}: it has no model to tune; step-test and identify make one"
        )
    return modelled
