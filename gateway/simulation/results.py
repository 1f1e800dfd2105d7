"""A finished run in figures, as `simulate --format json` prints them."""

from collections.abc import Mapping
from dataclasses import asdict

from gateway.simulation.frames import FrameRow, VariableKind
from gateway.simulation.metrics import finite
from gateway.simulation.pi_baseline import PiTuning
from gateway.simulation.record import ControllerRecord, Run

Baselines = Mapping[PiTuning, Run]

_COURSE = ("least", "most", "final")
_LIMITS = ("time_outside_limits", "worst_violation")
_FIGURES = {
    VariableKind.CV: ("ise", "iae", "overshoot", *_LIMITS, *_COURSE),
    VariableKind.MV: ("travel", "largest_move", *_LIMITS, *_COURSE),
    VariableKind.DV: _COURSE,
    VariableKind.POINT: _COURSE,
}


def as_json(run: Run, baselines: Baselines) -> dict[str, object]:
    result: dict[str, object] = {
        "scenario": run.simulation.scenario.name or None,
        "duration": run.end,
        "cycles": run.cycles,
        "controllers": {
            record.group.name: _controller(record) for record in run.records if record.group.controller
        },
    }
    if not run.simulation.config.controllers:
        result["devices"] = {
            record.group.name: _variables(record, VariableKind.POINT) for record in run.records
        }
    if baselines:
        result["compare"] = {"dmc": _loop(run.records[0])} | {
            tuning.key: {
                "gain": tuning.gain,
                "integral_time": tuning.integral_time,
                **_loop(baseline.records[0]),
            }
            for tuning, baseline in baselines.items()
        }
    return result


def _controller(record: ControllerRecord) -> dict[str, object]:
    name = record.group.name
    return {
        "state": record.text(f"{name}.state"),
        "reason_text": record.text(f"{name}.reason_text"),
        "time_in_auto": record.scorer.time_in_auto,
        **{
            kind.lower(): _variables(record, kind)
            for kind in (VariableKind.CV, VariableKind.MV, VariableKind.DV)
        },
        **({"profile": _profiles(record)} if record.profile_scorers else {}),
    }


def _profiles(record: ControllerRecord) -> dict[str, object]:
    return {
        scorer.name: {
            **{name: finite(getattr(scorer, name)) for name in (*_LIMITS, "least", "most")},
            "unit": scorer.unit,
            **status_of(record, scorer.prefix),
        }
        for scorer in record.profile_scorers
    }


def _variables(record: ControllerRecord, kind: VariableKind) -> dict[str, object]:
    variables: dict[str, object] = {}
    for column in record.group.columns(kind):
        signal = record.group.signals[column]
        entry: dict[str, object] = {**figures_of(record, column), "unit": signal.unit}
        if kind in (VariableKind.CV, VariableKind.MV):
            entry["target"] = final_value(record, FrameRow.TARGET, column)
        if kind is not VariableKind.POINT:
            entry |= status_of(record, signal.prefix)
        variables[signal.name] = entry
    return variables


def _loop(record: ControllerRecord) -> dict[str, object]:
    return {
        kind.lower(): {record.group.signals[column].name: figures_of(record, column)}
        for column, kind in enumerate((VariableKind.CV, VariableKind.MV))
    }


def figures_of(record: ControllerRecord, column: int) -> dict[str, float | None]:
    metrics = asdict(record.scorer.metrics(column))
    kind = record.group.signals[column].kind
    return {name: None if metrics[name] is None else finite(metrics[name]) for name in _FIGURES[kind]}


def status_of(record: ControllerRecord, prefix: str) -> dict[str, str]:
    return {field: record.text(f"{prefix}.{field}") for field in ("status", "explanation")}


def final_value(record: ControllerRecord, row: FrameRow, column: int) -> float | None:
    return finite(record.scorer.last.values[row, column]) if record.scorer.last else None
