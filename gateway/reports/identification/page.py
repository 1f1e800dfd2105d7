"""The page that `identify --report` writes."""

from collections.abc import Callable, Iterator
from pathlib import Path

from matplotlib.axes import Axes

from gateway.identification.result import OutputFit
from gateway.identification.study import ModelSignal, Study
from gateway.reports import html
from gateway.reports.html import Markup, element
from gateway.reports.identification.plots import Timeline, correlation_plot, step_plot
from gateway.reports.identification.tables import gains_table, outputs_table
from gateway.reports.plotting import PAGE_WIDTH, house_style, image, legend
from gateway.reports.tables import TextTable, duration

_MOST_COLUMNS = 4  # of the matrix; a wider one is cut into blocks
_CAPTION = (
    "font-size: 13px; font-weight: bold; margin: 8px 8px -14px 24px; position: relative; "
    "overflow-wrap: anywhere"
)
_SECTIONS = {"steps": "Step responses", "prediction": "Prediction and measurement", "residuals": "Residuals"}
_FIGURES = (
    "The validation error is the RMSE on each fifth of the data, as a fit to the other four simulates it. "
    "Set it against the spread, which is the output's standard deviation."
)
_STEPS = (
    "Each output's answer to a step of one unit in each input, with its gain and its 95 % band. "
    "A response that the data do not tell from zero is zero in the model, and grey here."
)
_PREDICTION = (
    "The model is run from the inputs alone, so drift and unmeasured disturbances show as a gap. "
    "A spike beyond a plot is marked at its edge."
)
_RESIDUALS = (
    "Measured less predicted. Slow wandering is drift, and does little harm. A correlation that lies well "
    "outside the grey band says that the model has missed some of that input's effect."
)

Draw = Callable[[Axes], Markup]


def identification_report(study: Study, on_progress: Callable[[float], None] = lambda share: None) -> str:
    timeline = Timeline(study)
    close_up = timeline.close_up()
    over_time = (len(study.found.outputs) + len(study.inputs)) * (2 if close_up else 1)
    total, drawn = len(study.found.outputs) * (len(study.modelled) + 2) + over_time, 0

    def draw(axes: Axes) -> Markup:
        nonlocal drawn
        drawn += 1
        on_progress(drawn / total)
        return image(axes)

    with house_style():
        parts = [
            *_opening(study, timeline),
            *_steps(study, draw),
            *_heading("prediction", _PREDICTION),
        ]
        if close_up:
            parts += [
                element("h3", "Close up, where the inputs move most"),
                *_predictions(study, close_up, draw),
            ]
            parts.append(element("h3", "The whole record"))
        parts += [*_predictions(study, timeline, draw), *_residuals(study, timeline, draw)]
    others = len(study.records) - 1
    return html.page(
        f"Model from {Path(study.records[0].name).name}" + f" and {others} more" * bool(others), parts
    )


def _opening(study: Study, timeline: Timeline) -> Iterator[Markup]:
    yield element("nav", *(element("a", title, href=f"#{key}") for key, title in _SECTIONS.items()))
    files = [
        [record.name, f"{len(record.time):,}", duration(round(record.time[-1])), duration(round(start))]
        for record, start in zip(study.records, timeline.starts, strict=False)
    ]
    yield html.table(TextTable(("File", "Rows", "Length", "Plotted from"), files, (1, 2, 3)))
    for title, lines in (("Warnings", study.found.warnings), ("Notes", study.notes)):
        if lines:
            yield element("h3", title)
            yield element("ul", *(element("li", line) for line in lines))
    yield element("h3", f"The model, at a period of {study.found.period:g} s")
    yield html.table(gains_table(study))
    yield html.table(outputs_table(study))
    yield element("p", _FIGURES)


def _heading(key: str, text: str) -> Iterator[Markup]:
    yield element("h2", _SECTIONS[key], id=key)
    yield element("p", text)


def _steps(study: Study, draw: Draw) -> Iterator[Markup]:
    yield from _heading("steps", _STEPS)
    columns = [*study.modelled]
    blocks = -(-len(columns) // _MOST_COLUMNS)
    across = -(-len(columns) // blocks)
    cells = max(across, 2)

    def cell(output: ModelSignal, fit: OutputFit, column: int) -> Markup:
        # The browser wraps a caption, where a plot's title would cut long names short.
        caption = element("figcaption", f"{output.name} ← {study.inputs[column].name}", style=_CAPTION)
        return Markup(
            caption + draw(step_plot(fit, fit.pairs[column], study.found.period, PAGE_WIDTH / cells))
        )

    for first in range(0, len(columns), across):
        block = columns[first : first + across]
        if blocks > 1:
            yield element("h3", ", ".join(study.inputs[column].name for column in block))
        rows = [[cell(output, fit, column) for column in block] for output, fit in study.fits()]
        if across == 1:
            rows = [[row[0] for row in rows]]
        yield from (html.plots(row, cells) for row in rows)


def _predictions(study: Study, timeline: Timeline, draw: Draw) -> Iterator[Markup]:
    panels = [
        *map(timeline.prediction_plot, study.found.outputs),
        *map(timeline.input_plot, range(len(study.inputs))),
    ]
    yield legend(panels)
    yield html.plots(map(draw, panels))


def _residuals(study: Study, timeline: Timeline, draw: Draw) -> Iterator[Markup]:
    yield from _heading("residuals", _RESIDUALS)
    panels = [
        axes
        for output in study.found.outputs
        for axes in (timeline.residual_plot(output), correlation_plot(study, output))
    ]
    yield legend(panels)
    yield html.plots(map(draw, panels), 2)
