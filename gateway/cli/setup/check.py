"""`dmc-gateway check`."""

from typing import TYPE_CHECKING

from gateway.cli.common.options import DEFAULT_CONFIG, ConfigArgument, Overrides, StateDirOption, load

if TYPE_CHECKING:
    from gateway.config import ControllerConfig


def check(
    path: ConfigArgument = DEFAULT_CONFIG, state_dir: StateDirOption = None, overrides: Overrides = None
) -> None:
    """Report every mistake in a config.

    Of a valid one it shows the tuning in force, and what a restart would do to the stored state. It touches
    no device and changes nothing.
    """
    from gateway.cli.setup.restart_preview import print_preview

    config = load(path, overrides)
    print(f"{path} is valid: {len(config.tags)} tags.")
    for name, device in config.devices.items():
        print(f"Device {name}: {device.settings.type}, {'simulated' if device.plugin.simulated else 'real'}")
    for name, controller in config.controllers.items():
        design = controller.design
        planned = "spline knots" if design.basis.knots else "moves"
        seconds = design.basis.knots or [cycle * design.period for cycle in design.basis.cycles]
        times = [f"{time:g}" for time in seconds]
        shown = ", ".join(times if len(times) <= 10 else [*times[:3], "...", times[-1]])
        print(f"Controller {name}: every {design.period:g} s, starts in {controller.start_mode.name.lower()}")
        if not controller.has_model:
            print("  no model, so manual and test only; step-test and identify make one")
            continue
        print(f"  horizon {design.horizon * design.period:g} s, {planned} at {shown} s")
        for mv, weight, move in zip(
            controller.mvs, controller.move_weights(), controller.max_moves(), strict=True
        ):
            print(f"  MV {mv.name}: move_weight {weight:.3g}, max_move {move:g}")
        for cv, weight, concern in zip(controller.cvs, controller.weights(), design.concern, strict=True):
            print(f"  CV {cv.name}: weight {weight:.3g}, concern {concern:g}")
        _print_conditioning(controller)
    print_preview(config, state_dir)


def _print_conditioning(controller: "ControllerConfig") -> None:
    """Of the first model, with all variables on. An integrating CV counts by its rate."""
    from gateway.cli.common.output import print_table
    from gateway.control.models.conditioning import condition_number, relative_gains

    gain = controller.design.mv_gain
    print(f"  condition number {condition_number(gain):.4g}, relative gains:")
    rows = zip(controller.cvs, relative_gains(gain), strict=True)
    print_table(
        ["", *(mv.name for mv in controller.mvs)],
        ([f"    {cv.name}", *(f"{relative:z.2f}" for relative in row)] for cv, row in rows),
        right=range(1, 1 + len(controller.mvs)),
    )
