"""`dmc-gateway simulate`."""

import json
import os
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gateway.cli.common.interrupts import between_steps, interruptible
from gateway.cli.common.options import (
    DEFAULT_CONFIG,
    ConfigArgument,
    Overrides,
    SummaryFormat,
    load,
    require_positive,
)
from gateway.cli.common.output import print_table
from gateway.errors import InputError
from gateway.safe_text import printable

if TYPE_CHECKING:
    from gateway.config import Config
    from gateway.config.scenarios import Scenario
    from gateway.reports.tables import TextTable
    from gateway.simulation.record import Run
    from gateway.simulation.results import Baselines


def simulate(
    path: ConfigArgument = DEFAULT_CONFIG,
    scenario: Annotated[
        str | None, typer.Option(metavar="NAME", help="One of the config's scenarios.")
    ] = None,
    duration: Annotated[
        float | None, typer.Option(metavar="S", help="Seconds. Default: the scenario's, or two horizons.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Write every cycle's tags to this file.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="HTML", help="Write plots and metrics to this one file.")
    ] = None,
    plan_at: Annotated[
        float | None,
        typer.Option(metavar="S", help="When the report shows the plan. Default: as the targets jump most."),
    ] = None,
    compare: Annotated[
        bool, typer.Option("--compare", help="Also run Ziegler-Nichols and IMC PI on a single loop.")
    ] = False,
    form: Annotated[SummaryFormat, typer.Option("--format", help="Of the summary.")] = SummaryFormat.TABLE,
    overrides: Overrides = None,
) -> None:
    """Run a config without servers or waiting.

    Every device must be simulated. It prints a summary.
    """
    from gateway.cli.common.output import replacing
    from gateway.simulation.pi_baseline import pi_baselines
    from gateway.simulation.record import Run
    from gateway.simulation.results import as_json
    from gateway.simulation.simulation import Simulation

    require_positive("--duration", duration)
    config = load(path, overrides)
    _check_files(path, out, report)
    simulation = Simulation(config, _scenario(config, scenario), duration)
    _check_plan_time(plan_at, report, simulation.duration)
    run = Run(simulation, plotted=bool(report), plan_at=plan_at)
    baselines = {
        baseline.tuning: Run(baseline, plotted=bool(report))
        for baseline in (pi_baselines(simulation) if compare else ())
    }
    with interruptible(), ExitStack() as stack:
        # Opened first, so that a bad path does not cost a long run.
        page = report and stack.enter_context(replacing(report))
        _run_all([run, *baselines.values()], out)
        if page:
            from gateway.reports.simulation.page import simulation_report

            page.write(simulation_report(run, baselines))
    if form is SummaryFormat.JSON:
        print(json.dumps(as_json(run, baselines), indent=2))
        return
    _print_summary(run, baselines)
    if scenario is None and config.scenarios:
        print(f"\nNo scenario was run. --scenario takes: {', '.join(config.scenarios)}")


def _scenario(config: "Config", name: str | None) -> "Scenario":
    from gateway.config.scenarios import Scenario
    from gateway.schema import did_you_mean

    if name is not None and name not in config.scenarios:
        raise InputError(
            f"--scenario: {config.path} has none named {name!r}; {did_you_mean(name, config.scenarios)}"
        )
    return Scenario() if name is None else config.scenarios[name]


def _check_files(config: Path, out: Path | None, report: Path | None) -> None:
    for flag, path in (("--out", out), ("--report", report)):
        if path and path.exists() and path.samefile(config):
            raise InputError(f"{flag}: {path} is the config itself; name another file")
    if out and report and os.path.realpath(out) == os.path.realpath(report):
        raise InputError(f"--report: --out writes {report} too; name another file")


def _check_plan_time(plan_at: float | None, report: Path | None, duration: float) -> None:
    if plan_at is not None and report is None:
        raise InputError("--plan-at: only a report shows a plan; add --report FILE")
    if plan_at is not None and not 0 <= plan_at <= duration:
        raise InputError(f"--plan-at: give a time within the run, 0 to {duration:g} s, not {plan_at:g}")


def _run_all(runs: Sequence["Run"], out: Path | None) -> None:
    """The CSV is of the first."""
    from gateway.cli.common.output import replacing
    from gateway.cli.common.progress import Progress
    from gateway.reports.simulation.tag_csv import CsvRecord

    with ExitStack() as stack:
        csv = out and CsvRecord(stack.enter_context(replacing(out)), runs[0].simulation.table)
        progress = stack.enter_context(Progress("Simulating"))
        for done, run in enumerate(runs):
            for now in between_steps(run.simulation.cycles()):
                run.add(now)
                if csv and not done:
                    csv.add(now)
                progress.show((done + now / run.simulation.duration) / len(runs))


def _print_summary(run: "Run", baselines: "Baselines") -> None:
    from gateway.reports.simulation import tables

    print(f"Simulated {run.end:.12g} s in {run.cycles} cycles.")
    for record in run.records:
        if record.group.controller:
            print(f"\n{record.group.name}: {printable(tables.ending(record))}")
        _print(tables.variables_table(record))
        for table in tables.metrics_tables(record):
            print()
            _print(table)
    if baselines:
        print(f"\n{tables.comparison_basis(baselines)}")
        _print(tables.comparison_table(run, baselines))


def _print(table: "TextTable") -> None:
    print_table(table.header, table.rows, table.numeric)
