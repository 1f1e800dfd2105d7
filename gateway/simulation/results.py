"""A finished run in figures, as `simulate --format json` prints them."""

from collections.abc import Mapping
from dataclasses import asdict

from gateway.simulation.frames import Kind, Row
from gateway.simulation.metrics import finite
from gateway.simulation.pi_baseline import PiTuning
from gateway.simulation.record import Record, Run

Rivals = Mapping[PiTuning, Run]

_COURSE = ("least", "most", "final")
_LIMITS = ("time_outside_limits", "worst_violation")
_FIGURES = {
    Kind.CV: ("ise", "iae", "overshoot", *_LIMITS, *_COURSE),
    Kind.MV: ("travel", "largest_move", *_LIMITS, *_COURSE),
    Kind.DV: _COURSE,
    Kind.POINT: _COURSE,
}


def as_json(run: Run, rivals: Rivals) -> dict[str, object]:
    result: dict[str, object] = {
        "scenario": run.simulation.scenario.name or None,
        "duration": run.end,
        "cycles": run.cycles,
        "controllers": {each.group.name: _controller(each) for each in run.records if each.group.controller},
    }
    if not run.simulation.config.controllers:
        result["devices"] = {each.group.name: _variables(each, Kind.POINT) for each in run.records}
    if rivals:
        result["compare"] = {"dmc": _loop(run.records[0])} | {
            tuning.key: {"gain": tuning.gain, "integral_time": tuning.integral_time, **_loop(each.records[0])}
            for tuning, each in rivals.items()
        }
    return result


def _controller(record: Record) -> dict[str, object]:
    name = record.group.name
    return {
        "state": record.text(f"{name}.state"),
        "reason_text": record.text(f"{name}.reason_text"),
        "time_in_auto": record.scorer.time_in_auto,
        **{kind.lower(): _variables(record, kind) for kind in (Kind.CV, Kind.MV, Kind.DV)},
        **({"profile": _profiles(record)} if record.profile_scorers else {}),
    }


def _profiles(record: Record) -> dict[str, object]:
    return {
        each.name: {
            **{name: finite(getattr(each, name)) for name in (*_LIMITS, "least", "most")},
            "unit": each.unit,
            **status_of(record, each.prefix),
        }
        for each in record.profile_scorers
    }


def _variables(record: Record, kind: Kind) -> dict[str, object]:
    variables: dict[str, object] = {}
    for column in record.group.columns(kind):
        signal = record.group.signals[column]
        entry: dict[str, object] = {**figures_of(record, column), "unit": signal.unit}
        if kind in (Kind.CV, Kind.MV):
            entry["target"] = final_value(record, Row.TARGET, column)
        if kind is not Kind.POINT:
            entry |= status_of(record, signal.prefix)
        variables[signal.name] = entry
    return variables


def _loop(record: Record) -> dict[str, object]:
    return {
        kind.lower(): {record.group.signals[column].name: figures_of(record, column)}
        for column, kind in enumerate((Kind.CV, Kind.MV))
    }


def figures_of(record: Record, column: int) -> dict[str, float | None]:
    metrics = asdict(record.scorer.metrics(column))
    kind = record.group.signals[column].kind
    return {name: None if metrics[name] is None else finite(metrics[name]) for name in _FIGURES[kind]}


def status_of(record: Record, prefix: str) -> dict[str, str]:
    return {field: record.text(f"{prefix}.{field}") for field in ("status", "explanation")}


def final_value(record: Record, row: Row, column: int) -> float | None:
    return finite(record.scorer.last.values[row, column]) if record.scorer.last else None
