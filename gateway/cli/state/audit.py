"""`dmc-gateway audit`."""

import csv
import json
import sys
from collections import Counter
from dataclasses import asdict, fields
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gateway.cli.common.options import (
    DEFAULT_CONFIG,
    ConfigArgument,
    ListFormat,
    StateDirOption,
    comma_separated,
)
from gateway.cli.state.selection import Since, Tags, Until, span

if TYPE_CHECKING:
    from gateway.runtime.store.journal.audit import AuditEntry

_HEADER = ("Time (UTC)", "Kind", "Tag", "Old", "New", "User", "Role", "Via", "From", "Detail")


def audit(
    path: ConfigArgument = DEFAULT_CONFIG,
    state_dir: StateDirOption = None,
    tags: Tags = None,
    since: Since = None,
    until: Until = None,
    output: Annotated[
        ListFormat, typer.Option("--format", help="How to print the entries.")
    ] = ListFormat.TABLE,
) -> None:
    """List who wrote what, with refusals and events.

    The gateway need not be running.
    """
    from gateway.runtime.store.journal.audit import AuditEntry
    from gateway.runtime.store.state_dir import used_state_dir

    entries = _entries(used_state_dir(path, state_dir), *span(since, until), comma_separated(tags))
    if output is ListFormat.JSON:
        print(json.dumps([_as_json(entry) for entry in entries], indent=2))
    elif output is ListFormat.CSV:
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(field.name for field in fields(AuditEntry))
        writer.writerows(map(_cell, _as_record(entry).values()) for entry in entries)
    else:
        _print_table([_HEADER, *map(_as_row, entries)])


def _entries(folder: Path, start: float, end: float, tags: list[str]) -> list["AuditEntry"]:
    """Oldest first. An entry that several of the tags match comes once."""
    from gateway.runtime.store.journal.audit import read_audit
    from gateway.runtime.store.journal.refusals import clean

    found: Counter[AuditEntry] = Counter()
    for tag in tags or [""]:
        found |= Counter(read_audit(folder, start, end, clean(tag)))
    return sorted(found.elements(), key=lambda entry: entry.time)


def _stamp(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def _as_record(entry: "AuditEntry") -> dict[str, object]:
    return asdict(entry) | {"time": _stamp(entry.time), "last_time": _stamp(entry.last_time)}


def _as_json(entry: "AuditEntry") -> dict[str, object]:
    return _as_record(entry) | {"old": _typed(entry.old), "new": _typed(entry.new)}


def _typed(text: str) -> object:
    """A finite number or a flag as such, nothing as None, and all else as text."""
    try:
        value = json.loads(text)
    except ValueError:
        return text or None
    return value if isinstance(value, int | float) and abs(value) <= sys.float_info.max else text


def _cell(value: object) -> object:
    from gateway.safe_text import csv_text

    return csv_text(value) if isinstance(value, str) and isinstance(_typed(value), str) else value


def _as_row(entry: "AuditEntry") -> tuple[str, ...]:
    from gateway.safe_text import printable

    repeats = f" ({entry.count} times, until {_stamp(entry.last_time)})" if entry.count > 1 else ""
    who = (entry.user, entry.role, entry.protocol, entry.address)
    cells = (_stamp(entry.time), entry.kind, entry.tag, entry.old, entry.new, *who, entry.detail + repeats)
    return tuple(map(printable, cells))


def _print_table(rows: list[tuple[str, ...]]) -> None:
    # Not rich's table, which takes minutes over a full trail.
    widths = [min(40, max(map(len, column))) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
