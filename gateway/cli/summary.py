"""What `simulate` prints for a person."""

from gateway.cli.output import print_table
from gateway.reports import results
from gateway.reports.record import Run
from gateway.reports.tables import Table
from gateway.safe_text import printable


def print_summary(run: Run, rivals: results.Rivals) -> None:
    print(f"Simulated {run.end:.12g} s in {run.cycles} cycles.")
    for record in run.records:
        if record.group.controller:
            print(f"\n{record.group.name}: {printable(results.ending(record))}")
        _print(results.variables_table(record))
        for table in results.metrics_tables(record):
            print()
            _print(table)
    if rivals:
        print(f"\n{results.comparison_basis(rivals)}")
        _print(results.comparison_table(run, rivals))


def _print(table: Table) -> None:
    print_table(table.header, table.rows, table.numeric)
