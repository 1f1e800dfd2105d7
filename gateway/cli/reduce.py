"""`dmc-gateway reduce`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gateway.cli.common.options import Overrides, require_positive
from gateway.errors import InputError

if TYPE_CHECKING:
    from gateway.control.models.linear_plant import LinearPlant
    from gateway.control.reduction.pod import Reduction

_POOR = 0.1  # an error from which more modes are advised
_LOST = 0.5  # of an input's own response


def reduce(
    source: Annotated[
        Path,
        typer.Argument(metavar="SOURCE", help="A .npz or .mat file, or a config.", readable=False),
    ],
    period: Annotated[float, typer.Option(metavar="S", help="The controller's period, in seconds.")],
    out: Annotated[Path, typer.Option(metavar="MODEL", help="The model file to write.")],
    modes: Annotated[int | None, typer.Option(metavar="N", help="How many states to keep.")] = None,
    energy: Annotated[
        float | None,
        typer.Option(metavar="E", help="Keep the fewest states that hold this share. Default: 0.999999."),
    ] = None,
    device: Annotated[
        str | None, typer.Option(metavar="NAME", help="The config's simulated device to linearise.")
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Turn a large state-space model into a small one.

    It writes a model file, and says what was lost.
    """
    from gateway.cli.common.output import replacing
    from gateway.control.reduction.pod import DEFAULT_ENERGY, reduce_plant
    from gateway.reduction import model_text, read_plant

    _check_flags(period, modes, energy)
    if out.exists() and source.exists() and out.samefile(source):
        raise InputError(f"--out: {out} is the source itself; name another file")
    plant = read_plant(source, device, overrides or ())
    with replacing(out) as file:
        try:
            reduction = reduce_plant(plant, period, modes, energy or DEFAULT_ENERGY)
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
        file.write(model_text(reduction.model))
    _print_summary(plant, reduction)
    print(f"\nWrote {out}.")


def _check_flags(period: float, modes: int | None, energy: float | None) -> None:
    require_positive("--period", period)
    if not 1e-6 <= period <= 1e9:
        raise InputError(f"--period: give a number of seconds from 1e-6 to 1e9, not {period:g}")
    if modes is not None and energy is not None:
        raise InputError("--modes and --energy each set the model's size; give one of them")
    if modes is not None and modes < 1:
        raise InputError(f"--modes: give 1 or more, not {modes}")
    if energy is not None and not 0 < energy <= 1:
        raise InputError(f"--energy: give a share above 0 and up to 1, such as 0.9999, not {energy:g}")


def _print_summary(plant: "LinearPlant", reduction: "Reduction") -> None:
    from gateway.cli.common.output import print_table

    model = reduction.model
    print(
        f"Kept {len(model.a)} of {len(plant.b):,} states, with {100 * reduction.energy:.6f} % of the energy. "
        f"The model is stable, and the plant settles in {reduction.settling * model.period:g} s.\n"
    )
    errors = {
        **reduction.outputs,
        **{f"{name} (profile)": misfit for name, misfit in reduction.profiles.items()},
    }
    print_table(
        ("Error against the full model", "Worst", "At steady state"),
        [
            (name, f"{100 * misfit.worst:.2f} %", f"{100 * misfit.steady:.2f} %")
            for name, misfit in errors.items()
        ],
        right=(1, 2),
    )
    if poor := [name for name, misfit in errors.items() if misfit.worst > _POOR]:
        print(f"\nThe error is above {100 * _POOR:g} % for {', '.join(poor)}; more --modes would lower it.")
    for name, error in reduction.inputs.items():
        if error > _LOST:
            print(
                f"warning: the model loses most of the response to {name}, with an error of "
                f"{100 * error:.0f} % of it; give more --modes, or raise its input_scale",
                file=sys.stderr,
            )
