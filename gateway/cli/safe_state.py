"""`dmc-gateway safe-state`."""

import sys
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gateway.background import Background
from gateway.cli.common.options import DEFAULT_CONFIG, ConfigArgument, Overrides, StateDirOption
from gateway.errors import GatewayError, InputError
from gateway.safe_text import printable

if TYPE_CHECKING:
    from gateway.config.document import Table
    from gateway.runtime.safe_state import Outcome

_CHECKING_TIME = 20.0  # seconds, for the whole config once the plant is safe
_MOMENT = 2.0  # for the same if a device has failed, whose plugin may hang again


def safe_state(
    path: ConfigArgument = DEFAULT_CONFIG,
    state_dir: StateDirOption = None,
    everything: Annotated[
        bool, typer.Option("--all", help="Set every output, whether or not the gateway owned it.")
    ] = False,
    overrides: Overrides = None,
) -> None:
    """Leave the plant safe after a gateway has died.

    Each MV that it owned goes to its on_stop, and heaters go off. It prefers the config that the gateway ran
    on, which the state directory keeps, and leaves the plant of a live gateway alone.
    """
    from gateway.config.outputs import LooseDocument
    from gateway.runtime.process.logs import configure_logging
    from gateway.runtime.safe_state import SafeState
    from gateway.runtime.store.state_dir import InUseError, keep_daemons_out, used_state_dir

    configure_logging("warning", background=True)
    folder = used_state_dir(path, state_dir)
    try:
        with keep_daemons_out(folder):
            source = _source(path, folder, overrides or (), named=state_dir is not None)
            outcome = SafeState(LooseDocument(*source), folder, everything=everything).run()
    except InUseError as error:
        raise GatewayError(
            f"{error.fact}, so its plant is left alone; stopping it makes the plant safe"
        ) from None
    _report(outcome, _mistakes(source, _MOMENT if outcome.failures else _CHECKING_TIME))


def _source(path: Path, folder: Path, overrides: Sequence[str], *, named: bool) -> tuple[Path, "Table"]:
    """The config may have been edited since the daemon started, and a typo must not keep a heater on."""
    from gateway.config.document import read_document
    from gateway.runtime.store.state_dir import kept_config

    kept = kept_config(folder)
    # A directory that nobody named outranks neither --set nor, if it is a simulation's, the file.
    if kept and (named or not (overrides or _is_simulation(*kept))):
        return kept
    try:
        return path, read_document(path, overrides)
    except InputError as error:
        raise InputError(f"Nothing was made safe, because the config cannot be read: {error}") from None


def _is_simulation(path: Path, document: "Table") -> bool:
    from gateway.config.outputs import LooseDocument
    from gateway.device.discovery import load_device_type
    from gateway.runtime.field.closing import LOADING_TIME

    types = [table.get("type", "") for table in LooseDocument(path, document).devices.values()]
    looks = [Background("plugin", partial(load_device_type, name)) for name in types]

    def one_is_real() -> bool:
        with suppress(BaseException):  # one that does not load may be real
            return not all(look.result().simulated for look in looks if look.done)
        return True

    return all(look.wait(LOADING_TIME, unless=one_is_real) for look in looks) and not one_is_real()


def _mistakes(source: tuple[Path, "Table"], seconds: float) -> list[str]:
    """A plugin that raises or hangs has been reported already."""
    from gateway.config import salvage_config

    checking = Background("checking", partial(salvage_config, *source))
    with suppress(BaseException):
        if checking.wait(seconds):
            return list(dict.fromkeys(checking.result()[1].errors))
    return []


def _report(outcome: "Outcome", mistakes: list[str]) -> None:
    for name in outcome.made_safe:
        print(printable(f"{name}: safe"))
    for name in outcome.owed_nothing:
        print(printable(f"{name}: nothing to set; the gateway owned no output of it that has a safe value"))
    if outcome.failures:
        raise GatewayError("\n".join([*map(printable, outcome.failures.values()), *mistakes]))
    if mistakes:
        print("Only the sound parts of the config were used:", file=sys.stderr)
        raise InputError("\n".join(mistakes))
    if not (outcome.made_safe or outcome.owed_nothing):
        print("Every device is simulated, so there is nothing to do.")
