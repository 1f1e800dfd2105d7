"""A finished run as the tables that the summary and the page share."""

from collections.abc import Sequence

from gateway.reports.tables import TextTable, number
from gateway.simulation.frames import FrameRow, VariableKind
from gateway.simulation.record import ControllerRecord, Run
from gateway.simulation.results import Baselines, figures_of, final_value, status_of
from gateway.tags import Mode

_CV_TITLES = ("ISE", "IAE", "Overshoot %", "Outside limits s", "Worst violation")
_MV_TITLES = ("Travel", "Largest move")
_WISHES = (FrameRow.TARGET, FrameRow.SETPOINT, FrameRow.LOW, FrameRow.HIGH)


def ending(record: ControllerRecord) -> str:
    """One sentence on the controller's modes."""
    name, share = record.group.name, record.scorer.share_in_auto
    why = record.text(f"{name}.reason_text")
    if not (why or share or record.text(f"{name}.state") == Mode.AUTO.name.lower()):
        modelled = record.group.controller and record.group.controller.has_model
        why = 'To control, set start_mode = "auto"' if modelled else "To control, it needs a model"
    if 0 < share < 1 - 1e-9:  # a brief spell must not be rounded away
        share = min(max(share, 0.01), 0.99)
    return f"in auto {share:.0%} of the time, and ends in {record.text(f'{name}.state')}. {why}".rstrip()


def variables_table(record: ControllerRecord) -> TextTable:
    """Where each variable went, and what holds it at the end."""
    group, rows = record.group, []
    for column in (
        column
        for kind in (VariableKind.MV, VariableKind.CV, VariableKind.DV, VariableKind.POINT)
        for column in group.columns(kind)
    ):
        signal, metrics = group.signals[column], record.scorer.metrics(column)
        size = max(abs(metrics.least or 0), abs(metrics.most or 0))
        course = [
            signal.unit,
            *(number(value, size) for value in (metrics.least, metrics.most, metrics.final)),
        ]
        if signal.kind is VariableKind.POINT:
            rows.append([signal.prefix, *course])
        else:
            wishes = [number(final_value(record, row, column), size) for row in _WISHES]
            words = status_of(record, signal.prefix).values()
            rows.append([signal.kind, signal.name, *course, *wishes, *words])
    for scorer in record.profile_scorers:
        figures = map(number, (scorer.least, scorer.most, None, None, None, scorer.low, scorer.high))
        words = status_of(record, scorer.prefix).values()
        rows.append(["Profile", scorer.name, scorer.unit, *figures, *words])
    if not group.controller:
        return TextTable(("Point", "Unit", "Least", "Most", "Final"), rows, range(2, 5))
    header = ["", "Name", "Unit", "Least", "Most", "Final", "Target", "Setpoint", "Low", "High", "Status"]
    if any(row[-1] for row in rows):
        header.append("Explanation")
    return TextTable(header, [row[: len(header)] for row in rows], range(3, 10))


def metrics_tables(record: ControllerRecord) -> list[TextTable]:
    group = record.group
    tables = [
        TextTable(
            (kind, *titles),
            [
                [group.signals[column].name, *_cells(record, column, len(titles))]
                for column in group.columns(kind)
            ],
            range(1, len(titles) + 1),
        )
        for kind, titles in ((VariableKind.CV, _CV_TITLES), (VariableKind.MV, _MV_TITLES))
        if group.columns(kind)
    ]
    if rows := [
        [scorer.name, number(scorer.time_outside_limits), number(scorer.worst_violation)]
        for scorer in record.profile_scorers
    ]:
        tables.append(TextTable(("Profile, as estimated", *_CV_TITLES[-2:]), rows, (1, 2)))
    return tables


def comparison_table(run: Run, baselines: Baselines) -> TextTable:
    def row(title: str, settings: Sequence[float | None], record: ControllerRecord) -> list[str]:
        return [title, *map(number, settings), *_cells(record, 0, 4), *_cells(record, 1, 1)]

    rows = [row("DMC", (None, None), run.records[0])]
    rows += [
        row(tuning.title, (tuning.gain, tuning.integral_time), baseline.records[0])
        for tuning, baseline in baselines.items()
    ]
    return TextTable(("Controller", "Gain", "Integral s", *_CV_TITLES[:4], "MV travel"), rows, range(1, 8))


def comparison_basis(baselines: Baselines) -> str:
    model = next(iter(baselines)).model
    return (
        f"PI is tuned for a gain of {number(model.gain)}, a lag of {number(model.lag)} s "
        f"and a dead time of {number(model.delay)} s."
    )


def _cells(record: ControllerRecord, column: int, count: int) -> list[str]:
    return [number(value) for value in figures_of(record, column).values()][:count]
