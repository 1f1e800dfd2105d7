"""`dmc-gateway forget`."""

from typing import Annotated

import typer

from gateway.cli.common.options import DEFAULT_CONFIG, ConfigArgument, StateDirOption, comma_separated
from gateway.cli.common.output import print_table
from gateway.errors import GatewayError, InputError
from gateway.safe_text import printable


def forget(
    path: ConfigArgument = DEFAULT_CONFIG,
    state_dir: StateDirOption = None,
    tags: Annotated[
        list[str] | None, typer.Option("--tags", metavar="A,B", help="Tags, or prefixes such as lab.T1.")
    ] = None,
    everything: Annotated[bool, typer.Option("--all", help="Forget every stored write.")] = False,
) -> None:
    """Forget stored writes, so that the config's values count again.

    The audit trail is kept. Stop the gateway first. Without --tags or --all it only lists what is stored.
    """
    from gateway.runtime.store.offline import forget_writes, stored_writes
    from gateway.runtime.store.state_dir import InUseError, keep_daemons_out, require_used, used_state_dir

    folder, wanted = used_state_dir(path, state_dir), comma_separated(tags)
    if wanted and everything:
        raise InputError("give --tags or --all, and not both")
    require_used(folder)
    if not (wanted or everything):
        print_table(["tag", "stored write"], stored_writes(folder).items())
        print("Nothing was forgotten; choose with --tags or --all.")
        return
    try:
        with keep_daemons_out(folder):
            stored = stored_writes(folder)
            chosen = list(stored) if everything else _matching(wanted, list(stored))
            forget_writes(folder, chosen)
    except InUseError as error:
        raise GatewayError(f"{error.fact}; stop it first, or write the value that you want") from None
    for name in chosen:
        print(printable(f"{name}: forgot {stored[name]}"))
    if not chosen:
        print("No write is stored.")


def _matching(wanted: list[str], stored: list[str]) -> list[str]:
    from gateway.schema import did_you_mean

    chosen: list[str] = []
    for prefix in wanted:
        found = [name for name in stored if f"{name}.".startswith(f"{prefix}.")]
        if not found:
            fix = did_you_mean(prefix, stored) if stored else "none is stored at all"
            raise InputError(
                printable(f"--tags: no write to {prefix[:200]} is stored, so nothing was forgotten; {fix}")
            )
        chosen += found
    return list(dict.fromkeys(chosen))
