"""`python -m benchmarks [PART ...]` prints every comparison of docs/performance.md, or those of some parts.

It exits with 1 if the answers of two sides disagree. A missed target is marked in the table.
"""

import argparse
import os
import platform
import sys
from importlib import import_module
from pathlib import Path

from benchmarks.rows import DisagreementError, Row, figure
from gateway.cli.common.output import print_table
from gateway.runtime.process.logs import configure_logging

PARTS = {
    "small": "control.small",
    "large": "control.large",
    "live": "control.live",
    "reactor": "control.reactor",
    "load": "serving.load",
    "reads": "serving.reads",
    "scaling": "serving.scaling",
}


def machine() -> str:
    names = (line for line in Path("/proc/cpuinfo").read_text().splitlines() if line.startswith("model name"))
    processor = next(names, platform.machine()).rpartition(": ")[2]
    return f"{os.cpu_count()} cores of {processor}, Python {platform.python_version()}"


def stolen_and_all_ticks() -> tuple[int, int]:
    ticks = [int(word) for word in Path("/proc/stat").read_text().split()[1:9]]
    return ticks[-1], sum(ticks)


def cells(row: Row) -> tuple[str, ...]:
    ratio = "" if row.ratio is None else figure(row.ratio)
    target = f"{row.target[0]} {row.target[1]:,g}" if row.target else ""
    return row.work, row.ours, row.beside, ratio, target, row.verdict


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks", description="Speed and scale, beside the peers.")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; default: all")
    parts = parser.parse_args().parts or list(PARTS)
    if unknown := [part for part in parts if part not in PARTS]:
        parser.error(f"there is no part {unknown[0]!r}; choose from {', '.join(PARTS)}")
    configure_logging("error")
    rows, agreed, before = [], True, stolen_and_all_ticks()
    for part in parts:
        print(f"{part} ...", file=sys.stderr)
        try:
            for row in import_module(f"benchmarks.{PARTS[part]}").rows():
                print(f"  {row.work}: {cells(row)[3]} {row.verdict}", file=sys.stderr)
                rows.append(row)
        except DisagreementError as error:
            print(f"{part}: {error}", file=sys.stderr)
            agreed = False
    stolen, ticks = (now - then for now, then in zip(stolen_and_all_ticks(), before, strict=True))
    print(f"{machine()}; {stolen / ticks:.0%} of the time stolen by a host. Times are median / worst.\n")
    print_table(("Work", "Ours", "Beside", "Ratio", "Target", ""), map(cells, rows), right=(3, 4))
    return 0 if agreed else 1


if __name__ == "__main__":  # the load's clients are spawned, and import this module
    sys.exit(main())
