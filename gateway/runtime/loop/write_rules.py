"""The checks on a write that involve more than one tag."""

from collections.abc import Callable
from functools import partial

from gateway.config import Config, ControllerConfig
from gateway.tags import Mode, Reason, Refusal, TagTable, Value, WriteRefusedError

Values = Callable[[str], Value | None]


def add_rules(config: Config, table: TagTable) -> None:
    for controller in config.controllers.values():
        _add_observer_rules(controller, table)
        if not controller.has_model:
            table.add_rule(f"{controller.name}.mode", partial(_needs_no_model, f"{controller.name}.mode"))
        for variable in (*controller.mvs, *controller.cvs):
            prefix = f"{controller.name}.{variable.name}"
            for limit in ("low", "high"):
                table.add_rule(f"{prefix}.{limit}", partial(_limits_in_order, prefix))
        for mv in controller.mvs:
            prefix = f"{controller.name}.{mv.name}"
            table.add_rule(
                f"{prefix}.resting_on", partial(_has_aim, f"{prefix}.resting_on", f"{prefix}.resting_value")
            )
            for size in (f"{prefix}.max_move", f"{prefix}.test_size"):
                table.add_rule(size, partial(_above_zero, size))
            table.add_rule(f"{prefix}.output", partial(_not_being_moved, controller.name, prefix))
            table.add_rule(f"{prefix}.output", partial(_device_listens, mv.device.name, f"{prefix}.output"))
        for cv in controller.cvs:
            prefix = f"{controller.name}.{cv.name}"
            table.add_rule(
                f"{prefix}.setpoint_on", partial(_has_aim, f"{prefix}.setpoint_on", f"{prefix}.setpoint")
            )
    for device in config.devices.values():
        for point in device.points:
            table.add_rule(
                f"{device.name}.{point}", partial(_device_listens, device.name, f"{device.name}.{point}")
            )


def _add_observer_rules(controller: ControllerConfig, table: TagTable) -> None:
    for prefix in controller.prefixes[1] if controller.design.observer else ():
        table.add_rule(f"{prefix}.gain_multiplier", partial(_stays_one, f"{prefix}.gain_multiplier"))
    for prefix, limit in zip(controller.profile_prefixes, controller.design.profiles, strict=True):
        for side in ("low", "high") if len(limit.sides) == 2 else ():
            table.add_rule(f"{prefix}.{side}", partial(_limits_in_order, prefix))


def _needs_no_model(tag: str, value: Values) -> None:
    if value(tag) in (Mode.ADVISORY, Mode.AUTO):
        raise WriteRefusedError(
            tag, Refusal.WRONG_STATE, "the controller has no model; step-test and identify make one"
        )


def _limits_in_order(prefix: str, value: Values) -> None:
    low, high = value(f"{prefix}.low"), value(f"{prefix}.high")
    if isinstance(low, float) and isinstance(high, float) and low > high:
        raise WriteRefusedError(prefix, Refusal.OUT_OF_RANGE, f"low ({low:g}) would be above high ({high:g})")


def _stays_one(tag: str, value: Values) -> None:
    if value(tag) != 1:
        raise WriteRefusedError(
            tag, Refusal.WRONG_STATE, "with an observer, only an MV's or a DV's may change"
        )


def _above_zero(tag: str, value: Values) -> None:
    if value(tag) == 0:
        raise WriteRefusedError(
            tag, Refusal.OUT_OF_RANGE, "it must be above 0; to hold the MV, switch it off"
        )


def _not_being_moved(controller: str, prefix: str, value: Values) -> None:
    # By `mode` and not `state`, which follows a cycle later: an operator who has just asked for manual
    # need not wait, and one who has just asked for auto has given the MV away.
    mode = value(f"{controller}.mode")
    wanted = mode == Mode.AUTO or (mode == Mode.TEST and value(f"{prefix}.test_on"))
    if wanted and value(f"{controller}.reason") == Reason.NONE and value(f"{prefix}.on"):
        left = "auto" if mode == Mode.AUTO else "test"
        raise WriteRefusedError(
            f"{prefix}.output",
            Refusal.WRONG_STATE,
            f"the controller is moving it; leave {left} or switch the MV off",
        )


def _device_listens(device: str, tag: str, value: Values) -> None:
    # None, before the first scan, passes: a scenario may set an input at time 0.
    if value(f"{device}.connected") is False or value(f"{device}.interlock"):
        raise WriteRefusedError(
            tag, Refusal.WRONG_STATE, f"{device} takes no writes: {value(f'{device}.problem')}"
        )


def _has_aim(switch: str, aim: str, value: Values) -> None:
    if value(switch) and value(aim) is None:
        raise WriteRefusedError(switch, Refusal.WRONG_STATE, f"write {aim} first")
