"""Variables against time: as they went, as they were planned, and under each PI baseline."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from gateway.control.arrays import Floats
from gateway.reports.plotting import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    RED,
    SKY,
    TimeUnit,
    drawable,
    panel,
    view,
)
from gateway.simulation.frames import FrameRow, SampledSignal, VariableKind
from gateway.simulation.record import ControllerRecord, RecordedPlan

LEAST_VIEW = 1e-3  # of the range, so that rounding errors are not blown up into a picture
_SETPOINT: dict[str, Any] = {"color": INK, "linestyle": "--", "linewidth": 1.1, "label": "setpoint"}
LIMIT: dict[str, Any] = {"color": RED, "linewidth": 1.1, "label": "limit"}
_TARGET: dict[str, Any] = {"color": GREEN, "linestyle": ":", "linewidth": 1.8, "label": "target"}
_SHADES = (
    (FrameRow.NOT_AUTO, GREY, "not in auto"),
    (FrameRow.OFF, PURPLE, "switched off"),
    (FrameRow.BAD, ORANGE, "bad reading"),
)


@dataclass(frozen=True, slots=True)
class Canvas:
    """The size and the time axis that a page's trends share."""

    width: float  # inches
    height: float
    unit: TimeUnit
    end: float  # seconds
    events: Sequence[float] = ()  # their times, in the order of their numbers

    def panel(self, signal: SampledSignal, x_label: str = "time") -> Axes:
        title = f"{signal.kind} {signal.name}"
        return panel(self.width, self.height, title, signal.unit, f"{x_label} ({self.unit.name})")


def trend(record: ControllerRecord, column: int, canvas: Canvas) -> Axes:
    signal, trace = record.group.signals[column], record.trace
    axes = canvas.panel(signal)
    reading, true = trace.line(FrameRow.READING, column)[1], trace.line(FrameRow.TRUE, column)[1]
    shown = [_curve(axes, record, FrameRow.TRUE, column, canvas, color=BLUE, label="plant", zorder=3)]
    if np.any(np.abs(drawable(reading) - drawable(true)) > 1e-9 * signal.span):
        shown.append(
            _curve(axes, record, FrameRow.READING, column, canvas, color=SKY, linewidth=0.8, label="reading")
        )
    shown.append(_curve(axes, record, FrameRow.TARGET, column, canvas, **_TARGET))
    _frame(axes, record, column, canvas, shown)
    for flag, colour, name in _SHADES:
        if spells := trace.spells(flag, column):
            bars = [
                (start / canvas.unit.seconds, (end - start) / canvas.unit.seconds) for start, end in spells
            ]
            where = axes.get_xaxis_transform()
            axes.broken_barh(bars, (0, 1), transform=where, color=colour, alpha=0.2, linewidth=0, label=name)
    return axes


def comparison(records: Mapping[str, ControllerRecord], column: int, canvas: Canvas) -> Axes:
    """The first record is the controller's, and the others are its baselines'."""
    first = next(iter(records.values()))
    axes = canvas.panel(first.group.signals[column])
    shown = [
        _curve(axes, record, FrameRow.TRUE, column, canvas, color=colour, label=name, zorder=4 - index / 2)
        for index, ((name, record), colour) in enumerate(
            zip(records.items(), (BLUE, ORANGE, PURPLE), strict=True)
        )
    ]
    _frame(axes, first, column, canvas, shown)
    return axes


def foresight(record: ControllerRecord, plan: RecordedPlan, column: int, canvas: Canvas) -> Axes:
    """From a little before the plan was made to the end of its horizon."""
    signal, now, seconds = record.group.signals[column], plan.frame.time, canvas.unit.seconds
    axes = canvas.panel(signal, "time ahead")
    times, end = np.array([time - now for time, _ in plan.course]), plan.ahead[-1]
    steps = _steps(signal, FrameRow.TRUE)
    shown = [drawable(np.array([values[column] for _, values in plan.course]))]
    axes.plot(times / seconds, shown[0], color=SKY, linewidth=3, drawstyle=steps, label="what happened")
    at = plan.frame.values[:, column]
    for curve, colour, name in (
        (plan.free_response[column], GREY, "without moves"),
        (plan.planned[column], INK, "plan"),
    ):
        if curve is not None:
            shown.append(drawable(np.append(at[FrameRow.READING], curve)))
            ahead = np.append(0, plan.ahead) / seconds
            axes.plot(ahead, shown[-1], color=colour, linewidth=1.3, drawstyle=steps, label=name)
    for row, style in (
        (FrameRow.TARGET, _TARGET),
        (FrameRow.SETPOINT, _SETPOINT),
        (FrameRow.LOW, LIMIT),
        (FrameRow.HIGH, LIMIT),
    ):
        if not np.isnan(at[row]):
            axes.plot([0, end / seconds], [at[row]] * 2, **style)
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.set_xlim(times[0] / seconds, end / seconds)
    wishes, limits = at[[FrameRow.TARGET, FrameRow.SETPOINT]], at[[FrameRow.LOW, FrameRow.HIGH]]
    axes.set_ylim(view([*shown, wishes], [limits], LEAST_VIEW * signal.span))
    return axes


def _frame(axes: Axes, record: ControllerRecord, column: int, canvas: Canvas, shown: list[Floats]) -> None:
    """Adds the setpoint, the limits and the events, and sets the view."""
    setpoint = _curve(axes, record, FrameRow.SETPOINT, column, canvas, **_SETPOINT)
    limits = [_curve(axes, record, row, column, canvas, **LIMIT) for row in (FrameRow.LOW, FrameRow.HIGH)]
    axes.set_ylim(view([*shown, setpoint], limits, LEAST_VIEW * record.group.signals[column].span))
    set_time_axis(axes, canvas)


def set_time_axis(axes: Axes, canvas: Canvas) -> None:
    """The whole run, with its events marked."""
    axes.set_xlim(0, (canvas.end or 1.0) / canvas.unit.seconds)
    if not canvas.events:
        return
    where, times = axes.get_xaxis_transform(), np.array(canvas.events) / canvas.unit.seconds
    axes.vlines(times, 0, 1, transform=where, color=GREY, linewidth=0.7, linestyle="-.", label="event")
    room, free_from = 0.22 * axes.get_xlim()[1] / canvas.width, 0.0
    for number, time in enumerate(times, start=1):
        if time >= free_from:
            axes.text(time, 1, str(number), transform=where, ha="center", va="bottom", size=7.5, color=GREY)
            free_from = time + room


def _curve(
    axes: Axes, record: ControllerRecord, row: FrameRow, column: int, canvas: Canvas, **style: Any
) -> Floats:
    times, values = record.trace.line(row, column)
    values = drawable(values)
    if not np.isnan(values).all():
        steps = "default" if record.trace.thinned else _steps(record.group.signals[column], row)
        axes.plot(times / canvas.unit.seconds, values, drawstyle=steps, **style)
    return values


def _steps(signal: SampledSignal, row: FrameRow) -> str:
    if signal.kind is VariableKind.MV and row in (FrameRow.TRUE, FrameRow.READING):
        return "steps-pre"  # a read-back is of the value that was set a cycle before
    return "default" if row is FrameRow.TRUE else "steps-post"
