"""`dmc-gateway step-test`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from gateway.cli.common.interrupts import signals_held
from gateway.cli.common.options import (
    DEFAULT_CONFIG,
    ConfigArgument,
    Overrides,
    StateDirOption,
    check_speed,
    require_positive,
)


class SignalName(StrEnum):
    """The kind of test signal."""

    STEPS = "steps"
    PRBS = "prbs"


def step_test(
    path: ConfigArgument = DEFAULT_CONFIG,
    controller: Annotated[
        str | None, typer.Option(metavar="NAME", help="Needed if there are several.")
    ] = None,
    mvs: Annotated[
        str | None, typer.Option(metavar="A,B", help="The MVs to step. Default: those with test_on.")
    ] = None,
    signal: Annotated[SignalName | None, typer.Option(help="Default: the config's, or steps.")] = None,
    size: Annotated[
        str | None, typer.Option(metavar="X|A=X,B=Y", help="Of the steps, in each MV's unit.")
    ] = None,
    duration: Annotated[
        float | None, typer.Option(metavar="S", help="Seconds. Default: from the settling time.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="CSV", help="A new file. Default: named after the time.")
    ] = None,
    speed: Annotated[
        float | None, typer.Option(metavar="X", help="Pace simulated devices at X times real time.")
    ] = None,
    yes: Annotated[bool, typer.Option("--yes", help="Move a real plant without asking.")] = False,
    state_dir: StateDirOption = None,
    overrides: Overrides = None,
) -> None:
    """Step the MVs and record the response, for `identify`. It needs no model."""
    require_positive("--duration", duration)
    # Threads that NumPy starts inherit the mask, so none of them can take a signal meant for a safe stop.
    with signals_held():
        from gateway.cli.step_test.run import run_test
        from gateway.cli.step_test.setup import StepTestOptions, load_subject
        from gateway.runtime.store.state_dir import state_dir_of

        subject = load_subject(path, overrides or (), controller, signal, duration)
    if speed is not None:
        check_speed(speed, subject.config.real_devices)
    run_test(subject, StepTestOptions(mvs, size, out, speed, yes, state_dir_of(path, state_dir)))
