"""`dmc-gateway history`."""

import csv
import itertools
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from gateway.cli.common.options import DEFAULT_CONFIG, ConfigArgument, StateDirOption, comma_separated
from gateway.cli.state.selection import Since, Tags, Until, span
from gateway.errors import InputError


def history(
    path: ConfigArgument = DEFAULT_CONFIG,
    state_dir: StateDirOption = None,
    tags: Tags = None,
    since: Since = None,
    until: Until = None,
    out: Annotated[Path | None, typer.Option(metavar="CSV", help="Instead of standard output.")] = None,
) -> None:
    """Export the recorded cycles as CSV.

    The gateway need not be running.
    """
    from gateway.cli.common.output import replacing
    from gateway.runtime.store.database.files import reading
    from gateway.runtime.store.database.formats import HISTORY
    from gateway.runtime.store.history.reader import Export
    from gateway.runtime.store.state_dir import used_state_dir

    folder, (start, end) = used_state_dir(path, state_dir), span(since, until)
    with reading(folder, HISTORY) as connection:
        export = Export(connection, start, end)
        names = _chosen(comma_separated(tags), export.names())
        rows = export.rows(names)
        if (first := next(rows, None)) is None:
            raise InputError(f"{folder}: no cycle is recorded for that time; widen --since and --until")
        with replacing(out) if out else nullcontext(sys.stdout) as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(["time", *names])
            for time, values in itertools.chain([first], rows):
                writer.writerow(
                    [time, *(int(value) if isinstance(value, bool) else value for value in values)]
                )
    if export.damaged_blocks:
        print(f"warning: {export.damaged_blocks} damaged blocks of cycles were left out", file=sys.stderr)


def _chosen(asked: Sequence[str], recorded: list[str]) -> list[str]:
    from gateway.schema import did_you_mean

    names = []
    for word in asked:
        if not (found := [name for name in recorded if f"{name}.".startswith(f"{word}.")]):
            raise InputError(f"--tags: {word[:100]!r} has no history; {did_you_mean(word, recorded)}")
        names += found
    return list(dict.fromkeys(names)) or recorded
