"""`dmc-gateway identify`."""

import json
import math
import os
import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gateway.cli.common.interrupts import interruptible
from gateway.cli.common.options import SummaryFormat
from gateway.errors import InputError

if TYPE_CHECKING:
    from gateway.cli.identify.destinations import Destinations
    from gateway.identification.study import Study


class MethodName(StrEnum):
    """The choices of `--method`. The numerics' own enum would load NumPy for every command."""

    AUTO = "auto"
    FIR = "fir"
    LOW_ORDER = "low-order"


def identify(
    data: Annotated[
        list[Path],
        typer.Argument(metavar="DATA", help="Text or .xlsx. Several are fitted together.", readable=False),
    ],
    inputs: Annotated[
        list[str],
        typer.Option(metavar="A,B", help="Columns by name or by number from 1. NAME=COLUMN renames one."),
    ],
    outputs: Annotated[list[str], typer.Option(metavar="C,D", help="Columns, given as for --inputs.")],
    period: Annotated[float, typer.Option(metavar="S", help="Of the model, in seconds.")],
    out: Annotated[Path, typer.Option(metavar="MODEL", help="Write the model to this JSON file.")],
    report: Annotated[
        Path | None, typer.Option(metavar="HTML", help="Write plots and figures to this one file.")
    ] = None,
    write_config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a new config that runs the model, simulated.")
    ] = None,
    form: Annotated[SummaryFormat, typer.Option("--format", help="Of the summary.")] = SummaryFormat.TABLE,
    method: Annotated[MethodName, typer.Option(help="auto takes what validates best.")] = MethodName.AUTO,
    settling: Annotated[
        float | None, typer.Option(metavar="S", help="The responses' length. Default: from the data.")
    ] = None,
    smoothing: Annotated[
        float | None, typer.Option(metavar="W", help="Of an FIR; 0 is none. Default: from the data.")
    ] = None,
    growth: Annotated[
        float | None, typer.Option(metavar="POWER", help="An FIR's smoothing grows as the lag to this power.")
    ] = None,
    differenced: Annotated[
        bool, typer.Option("--differenced", help="Difference the data in place of fitting a noise filter.")
    ] = False,
    integrating: Annotated[
        list[str] | None,
        typer.Option(metavar="OUTPUTS|none", help="The outputs that ramp. Default: from the data."),
    ] = None,
    before: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[FILE:]INPUT=VALUE", help="Its value at rest before the first row. Repeatable."
        ),
    ] = None,
    exclude: Annotated[
        list[str] | None, typer.Option(metavar="[FILE:]FROM..TO", help="Leave these times out. Repeatable.")
    ] = None,
    weight: Annotated[
        list[str] | None,
        typer.Option(metavar="[FILE:]FROM..TO=W", help="Weigh these times by W in place of 1. Repeatable."),
    ] = None,
    time: Annotated[
        str | None, typer.Option(metavar="COL|none", help="The time column; none is one row a period.")
    ] = None,
    time_unit: Annotated[
        str | None, typer.Option(metavar="ms|s|min|h|d", help="Of times that are plain numbers.")
    ] = None,
    day_first: Annotated[
        bool | None, typer.Option("--day-first/--month-first", help="How to read a date such as 03/04/2026.")
    ] = None,
    decimal: Annotated[str | None, typer.Option(metavar=".|,", help="The decimal mark.")] = None,
    encoding: Annotated[str | None, typer.Option(metavar="NAME", help="Such as cp1251.")] = None,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="Of a workbook; or its number.")] = None,
    restarts: Annotated[
        bool, typer.Option("--restarts", help="Time that starts again begins another test.")
    ] = False,
) -> None:
    """Fit a model to recorded data.

    It prints the gains with their uncertainty, and writes a model file.
    """
    from dataclasses import replace

    from gateway.cli.identify.columns import Columns
    from gateway.cli.identify.data import read_data
    from gateway.cli.identify.destinations import Destinations
    from gateway.cli.identify.marks import Marks
    from gateway.identification.datafiles import ReadOptions
    from gateway.identification.result import FitMethod, IdentifyOptions

    _check_numbers(period, settling, smoothing, growth)
    _check_method(method, smoothing, growth)
    destinations = Destinations(out, report, write_config)
    _check_data(data)
    destinations.check(data)
    columns = Columns.parse(inputs, outputs)
    reading = ReadOptions(
        time=time,
        time_unit=time_unit,
        day_first=day_first,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        restarts=restarts,
    )
    options = IdentifyOptions(period, FitMethod(method), settling, smoothing, differenced=differenced)
    with interruptible():
        marks = Marks(before or (), exclude or (), weight or ())
        read = read_data(data, columns, period, reading, marks, for_config=bool(write_config))
        _tell("note", read.notes)
        options = replace(
            options,
            growth=options.growth if growth is None else growth,
            integrating=read.integrating(integrating),
        )
        study = read.study(options)
        _tell("warning", study.found.warnings)
        destinations.write(study)
    _print_summary(study, form, destinations)


def _check_numbers(
    period: float, settling: float | None, smoothing: float | None, growth: float | None
) -> None:
    from gateway.identification.fit.output_fit import MOST_COEFFICIENTS

    _require_within("--period", period, 0.01, 86_400, " s")
    _require_within("--settling", settling, 2 * period, MOST_COEFFICIENTS * period, " s at this --period")
    _require_within("--smoothing", smoothing, 0, 1e12)
    _require_within("--growth", growth, 0, 6)


def _require_within(flag: str, value: float | None, least: float, most: float, unit: str = "") -> None:
    if value is not None and not (math.isfinite(value) and least <= value <= most):
        raise InputError(f"{flag}: give a number from {least:g} to {most:g}{unit}, not {value:g}")


def _check_method(method: MethodName, smoothing: float | None, growth: float | None) -> None:
    for flag, value in (("--smoothing", smoothing), ("--growth", growth)):
        if value is not None and method is MethodName.LOW_ORDER:
            raise InputError(f"{flag}: only an FIR is smoothed; leave it out, or use --method fir")


def _check_data(data: list[Path]) -> None:
    """`--inputs Q1 Q2` makes Q2 a data file."""
    for path in data if len(data) > 1 else ():
        if not path.suffix and not os.path.lexists(path):
            raise InputError(
                f"{path}: there is no such file; if it is a column, join columns with commas: --inputs A,B"
            )


def _tell(kind: str, lines: list[str]) -> None:
    from gateway.safe_text import printable

    for line in lines:
        print(f"{kind}: {printable(line)}", file=sys.stderr)


def _print_summary(study: "Study", form: SummaryFormat, destinations: "Destinations") -> None:
    from gateway.cli.common.output import print_table
    from gateway.identification.model_file import model_figures
    from gateway.reports.identification.tables import gains_table, outputs_table

    if form is SummaryFormat.JSON:
        print(json.dumps(model_figures(study), indent=2))
        return
    for table in (gains_table(study), outputs_table(study)):
        print_table(table.header, table.rows, table.numeric)
        print()
    print(destinations.advice())
