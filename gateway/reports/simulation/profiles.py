"""The report's section on a profile: along the plant, and its extreme against time."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from gateway.control.arrays import Floats
from gateway.reports import html
from gateway.reports.html import Markup, element
from gateway.reports.plotting import BLUE, GREY, ORANGE, SKY, drawable, image, legend, panel, view
from gateway.reports.simulation.trends import LEAST_VIEW, LIMIT, Canvas, set_time_axis
from gateway.reports.tables import duration
from gateway.simulation.frames import FrameRow
from gateway.simulation.profile_record import HIGHEST, LOWEST, ProfileRecord, ProfileShape


def profile_section(record: ProfileRecord, canvas: Canvas) -> Iterator[Markup]:
    yield element("h3", f"Profile {record.name}")
    if not (record.first and record.closest and record.last):
        yield element("p", "It was never estimated.")
        return
    closest = record.closest
    is_high = closest.values.min() - closest.low >= closest.high - closest.values.max()
    yield element("p", _verdict(record, closest, is_high))
    along = _along(record, record.first, closest, record.last, canvas)
    for axes in (along, _extreme(record, is_high, canvas)):
        yield legend([axes])
        yield html.plots([image(axes)])


def _verdict(record: ProfileRecord, shape: ProfileShape, is_high: bool) -> str:
    at = int(shape.values.argmax() if is_high else shape.values.argmin())
    unit = f" {record.profile.unit}".rstrip()
    limit = shape.high if is_high else shape.low
    return (
        f"At the cycles, the {'estimate' if shape.true is None else 'plant'} was at its "
        f"{'highest' if is_high else 'lowest'} at {duration(shape.time)}: {shape.values[at]:.5g}{unit} "
        f"at position {record.profile.positions[at]:.4g}. "
        f"The limit of {limit:g}{unit} was {'on' if shape.limited else 'off'}."
    )


def _along(
    record: ProfileRecord, first: ProfileShape, closest: ProfileShape, last: ProfileShape, canvas: Canvas
) -> Axes:
    profile = record.profile
    axes = panel(canvas.width, 3.4, record.name, profile.unit, "position")
    shown: list[Floats] = []

    def draw(values: Floats, **style: Any) -> None:
        shown.append(drawable(values))
        axes.plot(profile.positions, shown[-1], **style)

    draw(first.values, color=GREY, label="at the start")
    for shape, colour, when in (
        (closest, ORANGE, f"at {duration(closest.time)}"),
        (last, BLUE, "at the end"),
    ):
        if shape.true is not None:
            draw(shape.true, color=colour, label=f"plant {when}")
        draw(shape.estimate, color=colour, linestyle="--", linewidth=1.1, label=f"estimate {when}")
    limits = np.array([closest.low, closest.high])
    for limit in limits[np.isfinite(limits) & closest.limited]:
        axes.plot(profile.positions, np.full(len(profile.positions), limit), **LIMIT)
    axes.set_ylim(view(shown, [limits], LEAST_VIEW * profile.scale))
    axes.margins(x=0)
    return axes


def _extreme(record: ProfileRecord, is_high: bool, canvas: Canvas) -> Axes:
    title = f"{'Highest' if is_high else 'Lowest'} {record.name}"
    axes = panel(canvas.width, canvas.height, title, record.profile.unit, f"time ({canvas.unit.name})")
    curves: dict[FrameRow, dict[str, Any]] = {
        FrameRow.TRUE: {"color": BLUE, "label": "plant", "zorder": 3},
        FrameRow.READING: {"color": SKY, "label": "estimate"},
        FrameRow.HIGH if is_high else FrameRow.LOW: LIMIT,
    }
    shown = []
    for row, style in curves.items():
        times, values = record.trace.line(row, HIGHEST if is_high else LOWEST)
        shown.append(drawable(values))
        if not np.isnan(shown[-1]).all():
            axes.plot(times / canvas.unit.seconds, shown[-1], **style)
    axes.set_ylim(view(shown, [], LEAST_VIEW * record.profile.scale))
    set_time_axis(axes, canvas)
    return axes
