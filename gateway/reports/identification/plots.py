"""The plots of an identification. Call them within `house_style`."""

from collections.abc import Sequence
from itertools import takewhile

import numpy as np
from matplotlib.axes import Axes

from gateway.control.arrays import Floats
from gateway.identification.diagnostics.residuals import centred, correlations, residuals
from gateway.identification.result import OutputFit, PairFit
from gateway.identification.study import Study
from gateway.reports.identification.tables import remark, rounded
from gateway.reports.plotting import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PAGE_WIDTH,
    PURPLE,
    RED,
    SKY,
    TimeUnit,
    drawable,
    panel,
)
from gateway.safe_text import legible

_CURVE_POINTS = 120
_MOST_SPIKES = 200  # on a plot; the largest
_COLOURS = (BLUE, ORANGE, GREEN, PURPLE, RED, SKY, INK)
_KEY_LETTERS = 16
_CLOSE_UP = 8  # settling times
BUCKETS = 700  # across a plot: about one to a pixel and a half


def step_plot(fit: OutputFit, pair: PairFit, period: float, width: float) -> Axes:
    unit = TimeUnit.for_span(fit.settling)
    axes = panel(width, min(2.8, 0.75 * width), "", x_label=unit.name)
    rows = np.unique(np.linspace(0, len(pair.step), _CURVE_POINTS).round().astype(int))
    step, bottom, top = (drawable(np.append(0.0, curve)[rows]) for curve in (pair.step, *pair.band))
    time = rows * period / unit.seconds
    axes.fill_between(time, bottom, top, color=SKY, alpha=0.35, linewidth=0, label="95 % band")
    axes.plot(time, step, color=BLUE if pair.significant else GREY)
    axes.set_xlim(0, time[-1])
    axes.locator_params(nbins=int(width) + 2)
    gain = (
        f"{'slope' if fit.integrating else 'gain'} {rounded(pair.gain)}"
        + ", extrapolated" * pair.extrapolated
    )
    caption = gain if pair.significant else remark(fit, pair)
    axes.text(1, 1.01, caption, transform=axes.transAxes, ha="right", va="bottom")
    return axes


def _clipped(name: str, room: int) -> str:
    return name if len(name) <= room else f"{name[: (room - 1) // 2]}…{name[-(room // 2) :]}"


def key_names(names: Sequence[str]) -> list[str]:
    """Short enough for a legend, and all different: long ones are numbered, and begin where they differ."""
    if max(map(len, names)) <= _KEY_LETTERS:
        return [*names]
    shared = list(takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False)))
    start = max(0, len(shared) - 4) if len(names) > 1 else 0
    cut = ("…" * bool(start) + name[start:] for name in names)
    return [
        f"{number}: {name[: _KEY_LETTERS - 4]}" + "…" * (len(name) > _KEY_LETTERS - 4)
        for number, name in enumerate(cut, start=1)
    ]


class Timeline:
    """Plots over time, or over a window of it. Several files lie end to end on one axis."""

    def __init__(self, study: Study, window: tuple[float, float] | None = None) -> None:
        self._study = study
        self.starts = np.cumsum([0.0, *(record.time[-1] for record in study.records)])
        self._window = window or (0.0, float(self.starts[-1]))
        self._unit = TimeUnit.for_span(self._window[1] - self._window[0])
        self._time = self._joined(
            [stretch.time + self.starts[stretch.record] for stretch in study.found.stretches]
        )

    def close_up(self) -> "Timeline | None":
        """Where the inputs move most, if the whole is too long for single responses to show."""
        found = self._study.found
        span = _CLOSE_UP * max(fit.settling for fit in found.outputs.values())
        if self.starts[-1] < _CLOSE_UP * span:
            return None
        longest = max(found.stretches, key=lambda stretch: len(stretch.time))
        moves = np.diff(longest.inputs, axis=0).any(axis=1) & (longest.weights[1:] > 0)
        moved = np.append(0, moves.cumsum())
        ahead = np.interp(longest.time + span, longest.time, moved) - moved
        start = float(self.starts[longest.record] + longest.time[ahead.argmax()])
        return Timeline(self._study, (start, start + span))

    def input_plot(self, column: int) -> Axes:
        signal, records = self._study.inputs[column], self._study.records
        axes = self._panel(PAGE_WIDTH, 1.6, signal.name, signal.unit)
        time = np.concatenate([record.time + self.starts[n] for n, record in enumerate(records)])
        values = np.concatenate([record.inputs[:, column] for record in records])
        known = ~np.isnan(values)
        time, values = self._in_window(time[known], values[known])
        axes.plot(time / self._unit.seconds, values, color=GREEN, linewidth=1, drawstyle="steps-post")
        axes.locator_params(axis="y", nbins=3)
        return axes

    def prediction_plot(self, output: int) -> Axes:
        signal, found = self._study.outputs[output], self._study.found
        axes = self._panel(PAGE_WIDTH, 2.6, signal.name, signal.unit)
        measured = [stretch.outputs[:, output] for stretch in found.stretches]
        self._line(axes, measured, GREY, 1, "measured")
        self._line(axes, found.outputs[output].predictions, BLUE, 1.5, "predicted from the inputs")
        self._mark_spikes(axes, output)
        return axes

    def residual_plot(self, output: int) -> Axes:
        signal = self._study.outputs[output]
        axes = self._panel(PAGE_WIDTH / 2, 2.2, f"{_clipped(signal.name, 34)}: residual", signal.unit)
        axes.axhline(0, color=GREY, linewidth=0.8)
        self._line(axes, residuals(self._study.found, output), INK, 0.7, "")
        return axes

    def _panel(self, width: float, height: float, title: str, unit: str) -> Axes:
        axes = panel(width, height, title, unit, self._unit.name)
        axes.set_xlim(*(seconds / self._unit.seconds for seconds in self._window))
        for start in self.starts[1:-1]:
            axes.axvline(
                start / self._unit.seconds, color=INK, linewidth=0.8, linestyle=":", label="next file"
            )
        for record, start in zip(self._study.records, self.starts, strict=False):
            for *ends, weight in record.weighted:
                left, right = (start + np.clip(ends, 0, record.time[-1])) / self._unit.seconds
                colour, name = (SKY, "weighted") if weight else (RED, "excluded")
                axes.axvspan(left, right, color=colour, alpha=0.15, linewidth=0, label=name)
        return axes

    def _line(self, axes: Axes, parts: Sequence[Floats], colour: str, width: float, name: str) -> None:
        time, values = self._in_window(self._time, self._joined(parts))
        axes.plot(time / self._unit.seconds, values, color=colour, linewidth=width, label=name)

    def _in_window(self, time: Floats, values: Floats) -> tuple[Floats, Floats]:
        """With a row to either side, so that a line reaches the edges."""
        first = int(np.argmax(time >= self._window[0]))
        last = len(time) - int(np.argmax(time[::-1] <= self._window[1]))
        rows = slice(max(first - 1, 0), last + 1)
        return thinned(time[rows], drawable(values[rows]))

    def _mark_spikes(self, axes: Axes, output: int) -> None:
        """One that lies off the plot is marked at its edge, so that it does not squash the rest."""
        start, end = self._window
        spikes = [
            spike
            for spike in self._study.found.spikes
            if spike.output == output and start <= self.starts[spike.record] + spike.time <= end
        ]
        spikes = sorted(spikes, key=lambda spike: -abs(spike.size))[:_MOST_SPIKES]
        if not spikes:
            return
        records = [self._study.records[spike.record] for spike in spikes]
        values = [
            record.outputs[np.searchsorted(record.time, spike.time), output]
            for spike, record in zip(spikes, records, strict=True)
        ]
        time = np.array([self.starts[spike.record] + spike.time for spike in spikes]) / self._unit.seconds
        view = axes.set_ylim(axes.get_ylim())
        axes.plot(time, np.clip(values, *view), "x", color=RED, clip_on=False, label="spike, left out")

    @staticmethod
    def _joined(parts: Sequence[Floats]) -> Floats:
        """With a NaN after each, which breaks the line."""
        return np.concatenate([np.append(part, np.nan) for part in parts])


def correlation_plot(study: Study, output: int) -> Axes:
    found, fit = study.found, study.found.outputs[output]
    interval = float(found.stretches[0].time[1] - found.stretches[0].time[0])
    residual = centred(residuals(found, output))
    lags = max(1, min(round(fit.settling / interval), len(residual) // 4))
    inputs = np.array(
        [centred([stretch.inputs[:, n] for stretch in found.stretches]) for n in study.modelled]
    )
    unit = TimeUnit.for_span(lags * interval)
    title = "Its correlation with each input"
    axes = panel(PAGE_WIDTH / 2, 2.2, title, "standard errors", f"{unit.name} after the input")
    axes.axhspan(-2, 2, color=GREY, alpha=0.18, linewidth=0, label="chance")
    axes.set_prop_cycle(color=_COLOURS * 3, linestyle=[style for style in ("-", "--", ":") for _ in _COLOURS])
    rows = np.unique(np.linspace(0, lags, _CURVE_POINTS).round().astype(int))
    curves = correlations(residual, inputs, lags)
    names = key_names([legible(signal.name) for signal in study.modelled.values()])
    for name, curve in zip(names, curves, strict=True):
        # The blank keeps a name that starts with an underscore, which a legend would skip.
        axes.plot(rows * interval / unit.seconds, curve[rows], linewidth=1.1, label=f" {name}")
    reach = max(4.0, 1.1 * float(np.abs(curves).max()))
    axes.set(xlim=(0, lags * interval / unit.seconds), ylim=(-reach, reach))
    return axes


def thinned(time: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest of each bucket, in their order, so that no peak is lost."""
    if len(time) <= 2 * BUCKETS:
        return time, values
    width = -(-len(time) // BUCKETS)
    buckets = np.pad(values, (0, -len(time) % width), constant_values=np.nan).reshape(-1, width)
    blank = np.isnan(buckets)
    ends = np.where(blank, np.inf, buckets).argmin(axis=1), np.where(blank, -np.inf, buckets).argmax(axis=1)
    rows = np.unique(np.array(ends) + width * np.arange(len(buckets)))
    return time[rows], values[rows]
