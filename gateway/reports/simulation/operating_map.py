"""The steady states of two MVs and two CVs: what the limits leave of them, the path, and the optimum."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from gateway.control.arrays import Floats
from gateway.reports.plotting import (
    BLUE,
    GREEN,
    GREY,
    INK,
    PAGE_WIDTH,
    PURPLE,
    RED,
    drawable,
    label,
    panel,
    view,
)
from gateway.simulation.frames import FrameRow, VariableKind
from gateway.simulation.gains import gains_in_force
from gateway.simulation.record import ControllerRecord

_CVS, _MVS = [0, 1], [2, 3]  # columns of the group
# Shares of each line's length, all different so that the labels of parallel lines do not collide.
_LABEL_PLACES = {
    (0, FrameRow.LOW): 0.7,
    (0, FrameRow.HIGH): 0.35,
    (1, FrameRow.LOW): 0.85,
    (1, FrameRow.HIGH): 0.6,
}


@dataclass(frozen=True)
class OperatingMap:
    """The steady states of a 2 × 2 controller.

    cv = offset + gain · mv, through the targets of one cycle. Regions are (corners, 2).
    """

    time: float
    values: Floats  # of that cycle's frame
    gain: Floats

    def cvs_at(self, mvs: Floats) -> Floats:
        targets = self.values[FrameRow.TARGET]
        return np.asarray(targets[_CVS] + (mvs - targets[_MVS]) @ self.gain.T)

    def limits(self, columns: list[int]) -> Floats:
        return _box(self.values[FrameRow.LOW, columns], self.values[FrameRow.HIGH, columns])

    def feasible_mvs(self) -> Floats:
        """Where every limit holds. It has no corners if they conflict."""
        region = self.limits(_MVS)
        for cv in _CVS:
            region = _cut(region, self.values[FrameRow.HIGH, cv] - self.cvs_at(region)[:, cv])
            region = _cut(region, self.cvs_at(region)[:, cv] - self.values[FrameRow.LOW, cv])
        return region


def operating_map(record: ControllerRecord) -> OperatingMap | None:
    """None unless the controller is 2×2, has steady states, and optimized at some time."""
    group, frame = record.group, record.last_optimum
    if not (group.controller and frame) or (
        group.columns(VariableKind.CV),
        group.columns(VariableKind.MV),
    ) != (_CVS, _MVS):
        return None
    if group.controller.design.integrating.any():
        return None
    return OperatingMap(frame.time, frame.values, gains_in_force(record.sampler, group.controller))


def cv_plane(record: ControllerRecord, chart: OperatingMap) -> Axes:
    axes = _plane(record, _CVS, "CVs")
    ranges = np.array([record.group.signals[column].range for column in _MVS])
    reach = chart.cvs_at(chart.limits(_MVS))
    whole = chart.cvs_at(_box(*ranges.T))
    axes.fill(*whole.T, fill=False, edgecolor=GREY, linestyle="--", label="MV ranges")
    axes.fill(*reach.T, fill=False, edgecolor=INK, linewidth=1.5, label="MV limits")
    axes.fill(*chart.limits(_CVS).T, fill=False, edgecolor=RED, linewidth=1.5, label="CV limits")
    setpoints = chart.values[FrameRow.SETPOINT, _CVS]
    for setpoint, line in zip(setpoints, (axes.axvline, axes.axhline), strict=True):
        if not np.isnan(setpoint):
            line(setpoint, color=INK, linestyle="--", linewidth=0.8, label="setpoint")
    # Strong MVs reach so far past the CVs' ranges that showing all of it would shrink those to a dot.
    low, high = np.array([record.group.signals[column].range for column in _CVS]).T
    reach = np.clip(reach, low - (high - low) / 2, high + (high - low) / 2)
    _finish(axes, record, chart, _CVS, chart.cvs_at(chart.feasible_mvs()), np.vstack([reach, setpoints]))
    return axes


def mv_plane(record: ControllerRecord, chart: OperatingMap) -> Axes:
    axes = _plane(record, _MVS, "MVs")
    box = chart.limits(_MVS)
    axes.fill(*box.T, fill=False, edgecolor=INK, linewidth=1.5, label="MV limits")
    _finish(axes, record, chart, _MVS, chart.feasible_mvs(), box)
    window = _box(*np.array([axes.get_xlim(), axes.get_ylim()]).T)
    for cv in _CVS:
        for row in (FrameRow.LOW, FrameRow.HIGH):
            ends = _crossings(window, chart.cvs_at(window)[:, cv] - chart.values[row, cv])
            if len(ends) == 2:
                axes.plot(*ends.T, color=RED, label="CV limits")
                x, y = ends[0] + _LABEL_PLACES[cv, row] * (ends[1] - ends[0])
                name = f"{record.group.signals[cv].name} {row.name.lower()}"
                backing = {"color": "white", "alpha": 0.85, "pad": 1}
                axes.text(x, y, name, color=RED, size=8, ha="center", va="center", bbox=backing, clip_on=True)
    return axes


def _plane(record: ControllerRecord, columns: list[int], title: str) -> Axes:
    across, up = (record.group.signals[column] for column in columns)
    axes = panel(PAGE_WIDTH / 2, 4.6, title, x_label=label(across.name, across.unit))
    axes.set_ylabel(label(up.name, up.unit))
    return axes


def _finish(
    axes: Axes,
    record: ControllerRecord,
    chart: OperatingMap,
    columns: list[int],
    feasible: Floats,
    shown: Floats,
) -> None:
    path, optimum = drawable(record.trace.path(columns)), chart.values[FrameRow.TARGET, columns]
    if len(feasible):
        axes.fill(*feasible.T, color=GREEN, alpha=0.15, linewidth=0, label="within all limits")
    axes.plot(*path.T, color=BLUE, linewidth=1.2, label="path")
    axes.plot(*path[0], "o", color=BLUE, markerfacecolor="white", label="start")
    axes.plot(*optimum, "*", color=PURPLE, markeredgecolor=INK, markersize=14, label="optimum", zorder=5)
    points, limits = np.vstack([path, shown, optimum]), chart.limits(columns)
    across, up = (
        view([points[:, index]], [limits[:, index]], 1e-3 * record.group.signals[column].span)
        for index, column in enumerate(columns)
    )
    axes.set(xlim=across, ylim=up)


def _box(low: Floats, high: Floats) -> Floats:
    return np.array([low, [high[0], low[1]], high, [low[0], high[1]]])


def _cut(region: Floats, margin: Floats) -> Floats:
    """The part of a convex region where a linear function, `margin` at its corners, is at least 0."""
    corners = []
    for this in range(len(region)):
        corners += _crossing(region, margin, this)
        if margin[this] >= 0:
            corners.append(region[this])
    return np.reshape(corners, (-1, 2))


def _crossings(region: Floats, margin: Floats) -> Floats:
    return np.reshape(
        [corner for this in range(len(region)) for corner in _crossing(region, margin, this)], (-1, 2)
    )


def _crossing(region: Floats, margin: Floats, this: int) -> list[Floats]:
    """Where the edge that ends at this corner passes 0, if it does."""
    before, here = margin[this - 1], margin[this]
    if (before >= 0) == (here >= 0):
        return []
    return [region[this - 1] + before / (before - here) * (region[this] - region[this - 1])]
