"""`dmc-gateway run`."""

import shlex
import shutil
import sys
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from gateway.cli.common.options import DEFAULT_CONFIG, ConfigArgument, Overrides, StateDirOption, check_speed
from gateway.runtime.process.streams import is_journal

if TYPE_CHECKING:
    from gateway.config import Config
    from gateway.runtime.daemon import Endpoints


def run(
    path: ConfigArgument = DEFAULT_CONFIG,
    speed: Annotated[
        float, typer.Option(metavar="X", help="Run X times as fast as real time; simulated devices only.")
    ] = 1.0,
    state_dir: StateDirOption = None,
    overrides: Overrides = None,
) -> None:
    """Run the gateway.

    SIGTERM or Ctrl-C stops it, and leaves the outputs safe.
    """
    from gateway.runtime.process.signals import stop_event

    stopping = stop_event()

    import structlog

    from gateway.config import load_config
    from gateway.runtime.daemon import run_daemon
    from gateway.runtime.process.logs import configure_logging
    from gateway.runtime.store.state_dir import state_dir_of

    check_speed(speed)
    configure_logging("warning", background=True)
    config = load_config(path, overrides or ())
    check_speed(speed, config.real_devices)
    configure_logging(config.log.level, config.log.format, background=True)
    for warning in config.warnings:
        structlog.get_logger().warning("config", problem=warning)
    folder = state_dir_of(path, state_dir)
    run_daemon(config, stopping, partial(_greet, config), folder, speed)


def _greet(config: "Config", endpoints: "Endpoints") -> None:
    """The text is for a person at a terminal. A service's log has the addresses already."""
    if not (is_journal(1) or is_journal(2)):
        print(_welcome(config, endpoints), flush=True)


def _welcome(config: "Config", endpoints: "Endpoints") -> str:
    # Under `make run` the command is not on the path, and the hints should work as they are pasted.
    command = "dmc-gateway" if shutil.which("dmc-gateway") == sys.argv[0] else shlex.quote(sys.argv[0])
    lines = ["", "dmc-gateway is running. Ctrl-C stops it."]
    hints = []
    if endpoints.opcua:
        lines.append(f"  OPC UA      opc.tcp://{endpoints.opcua}")
        usual = config.path == DEFAULT_CONFIG and endpoints.opcua == "127.0.0.1:4840"
        url = "" if usual else f" --url {shlex.quote(endpoints.opcua)}"
        url += " --user NAME" * config.opcua.secure
        hints.append(f"watch{url}")
        hints += [f"write{url} {example}" for example in _things_to_write(config)[:1]]
    if endpoints.modbus:
        lines.append(f"  Modbus TCP  {endpoints.modbus}, unit 1")
    if config.modbus.enabled and (rtu := config.modbus.rtu):
        lines.append(f"  Modbus RTU  {rtu.serial_port}, unit {rtu.unit_ids[0]}")
    hints.append("tags" if config.path == DEFAULT_CONFIG else f"tags {shlex.quote(str(config.path))}")
    return "\n".join([*lines, "In another terminal, try:", *(f"  {command} {hint}" for hint in hints), ""])


def _things_to_write(config: "Config") -> list[str]:
    """None on a real plant, where a pasted line could move it."""
    return [
        f"{controller.name}.{cv.name}.setpoint "
        f"{min(cv.section.setpoint + cv.section.span / 20, cv.section.limits[1]):g}"
        for controller in config.controllers.values()
        for cv in controller.cvs
        if cv.section.setpoint is not None and not config.real_devices
    ]
