"""The `dmc-gateway` command. Each command's module imports its heavy parts only when it runs."""

import logging
import os
import sys
from importlib import import_module
from importlib.metadata import version
from typing import Annotated

import typer

from gateway.errors import GatewayError, InputError
from gateway.runtime.process.streams import is_journal, limit_exit, with_priority

# In the order of `--help`, each with its module, whose function of the same name it runs.
COMMANDS = {
    "init": "setup.init",
    "check": "setup.check",
    "run": "run",
    "tags": "setup.tags",
    "simulate": "simulate",
    "step-test": "step_test.command",
    "identify": "identify.command",
    "reduce": "reduce",
    "tune": "tune.command",
    "read": "live.read",
    "write": "live.write",
    "watch": "live.watch",
    "user": "security.user",
    "cert": "security.cert",
    "history": "state.history",
    "audit": "state.audit",
    "forget": "state.forget",
    "accept-map": "state.accept_map",
    "safe-state": "safe_state",
    "unit": "setup.unit",
}


def _print_version(asked: bool) -> None:
    if asked:
        print(f"dmc-gateway {version('dmc-gateway')}")
        raise typer.Exit


def _root(
    _version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Optimizing Dynamic Matrix Control, operated over OPC UA and Modbus. Start with `init`, then `run`."""


def _app() -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    for name, home in COMMANDS.items():
        module = import_module(f"gateway.cli.{home}")
        function = getattr(module, name.replace("-", "_"))
        app.command(name, context_settings=getattr(module, "CONTEXT", None))(function)
    return app


def main() -> None:
    # The matrices are small: more BLAS threads only add memory and make the cycle time uneven.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    code = 1
    try:
        _app()(prog_name="dmc-gateway")
    except SystemExit as end:
        code = end.code if isinstance(end.code, int) else 1
        raise
    except GatewayError as error:
        code = 2 if isinstance(error, InputError) else 1
        print(with_priority(str(error), logging.ERROR) if is_journal(2) else error, file=sys.stderr)
        sys.exit(code)
    finally:
        limit_exit(code)
