"""What `simulate` prints for a person."""

from gateway.cli.common.output import print_table
from gateway.reports.simulation import tables
from gateway.reports.tables import Table
from gateway.safe_text import printable
from gateway.simulation.record import Run
from gateway.simulation.results import Rivals


def print_summary(run: Run, rivals: Rivals) -> None:
    print(f"Simulated {run.end:.12g} s in {run.cycles} cycles.")
    for record in run.records:
        if record.group.controller:
            print(f"\n{record.group.name}: {printable(tables.ending(record))}")
        _print(tables.variables_table(record))
        for table in tables.metrics_tables(record):
            print()
            _print(table)
    if rivals:
        print(f"\n{tables.comparison_basis(rivals)}")
        _print(tables.comparison_table(run, rivals))


def _print(table: Table) -> None:
    print_table(table.header, table.rows, table.numeric)
