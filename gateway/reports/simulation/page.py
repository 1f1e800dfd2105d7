"""The page that `simulate --report` writes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes

from gateway.config.scenarios import Event, PlantAction, TagEvent
from gateway.reports import html
from gateway.reports.html import Markup, element
from gateway.reports.plotting import PAGE_WIDTH, TimeUnit, house_style, image, legend
from gateway.reports.simulation import tables, trends
from gateway.reports.simulation.operating_map import cv_plane, mv_plane, operating_map
from gateway.reports.simulation.profiles import profile_section
from gateway.reports.tables import TextTable, duration
from gateway.simulation.frames import FrameRow, VariableKind
from gateway.simulation.record import ControllerRecord, RecordedPlan, Run
from gateway.simulation.results import Baselines
from gateway.tags import Mode, Tag

_MOST_EVENTS = 200  # in the table
_MOST_MARKS = 30  # on a plot, which more would bury
_MOST_PLANNED = 12  # CVs, and as many MVs
_DEFINITIONS = (
    "Figures of CVs and MVs are of the plant's true values, in each variable's unit and seconds. "
    "ISE and IAE count while the setpoint is on. Overshoot is the largest of any setpoint step."
)
_PLAN = (
    "What the controller foresaw at that cycle. Only the first move is made, and the next cycle plans anew. "
    "--plan-at picks another time."
)


def simulation_report(run: Run, baselines: Baselines) -> str:
    simulation = run.simulation
    instants = list(dict.fromkeys(event.at for event in simulation.scenario.events if event.at <= run.end))
    marks = instants if len(instants) <= _MOST_MARKS else []
    canvas = trends.Canvas(PAGE_WIDTH, 2.4, TimeUnit.for_span(run.end), run.end, marks)
    with house_style():
        parts = [*_opening(run), *_events(run, instants)]
        if baselines:
            parts += _comparison(run, baselines, canvas)
        for record in run.records:
            parts += _section(record, canvas)
    return html.page(": ".join(filter(None, (simulation.config.path.name, simulation.scenario.name))), parts)


def _opening(run: Run) -> Iterator[Markup]:
    simulation = run.simulation
    yield element(
        "p", f"Simulated {duration(run.end)} in {run.cycles:,} cycles, with seed {simulation.scenario.seed}."
    )
    if simulation.config.overrides:
        yield element("p", f"Set on the command line: {'; '.join(simulation.config.overrides)}")
    if len(run.records) > 1:
        names = (record.group.name for record in run.records)
        yield element("nav", *(element("a", name, href=f"#of-{name}") for name in names))


def _events(run: Run, instants: Sequence[float]) -> Iterator[Markup]:
    numbers = {at: number for number, at in enumerate(instants, start=1)}
    events = [event for event in run.simulation.scenario.events if event.at in numbers]
    rows = [
        [str(numbers[event.at]), duration(event.at), describe(event, run.simulation.table.tags)]
        for event in events[:_MOST_EVENTS]
    ]
    if rows:
        yield html.table(TextTable(("Event", "Time", "What happens"), rows, (0, 1)))
    if len(events) > len(rows):
        yield element("p", f"{len(events) - len(rows):,} later events are not listed.")


def _comparison(run: Run, baselines: Baselines, canvas: trends.Canvas) -> Iterator[Markup]:
    records = {"DMC": run.records[0]} | {
        tuning.title: baseline.records[0] for tuning, baseline in baselines.items()
    }
    yield element("h2", "Against PI")
    yield element("p", "The same plant, events, noise and MV limits. ", tables.comparison_basis(baselines))
    yield html.table(tables.comparison_table(run, baselines))
    yield from _keyed(
        [trends.comparison(records, column, replace(canvas, height=3.0)) for column in (0, 1)], 1
    )


def _section(record: ControllerRecord, canvas: trends.Canvas) -> Iterator[Markup]:
    group = record.group
    yield element(
        "h2", f"{'Controller' if group.controller else 'Device'} {group.name}", id=f"of-{group.name}"
    )
    if group.controller:
        yield element("p", f"It is {tables.ending(record)}")
        yield html.side_by_side(map(html.table, tables.metrics_tables(record)))
        yield element("p", _DEFINITIONS)
    for profile in record.profiles:
        yield from profile_section(profile, canvas)
    yield element("h3", "Trends")
    if record.trace.thinned:
        yield element("p", "The curves are thinned, keeping every peak. The figures use every cycle.")
    columns = 1 if len(group.signals) <= 6 else 2 if len(group.signals) <= 20 else 3
    narrow = replace(canvas, width=PAGE_WIDTH / columns)
    yield from _keyed([trends.trend(record, column, narrow) for column in range(len(group.signals))], columns)
    yield element("h3", "At the end")
    yield html.table(tables.variables_table(record))
    if group.controller:
        yield from _plan(record, canvas)
        yield from _map(record)


def _plan(record: ControllerRecord, canvas: trends.Canvas) -> Iterator[Markup]:
    plan = record.plan
    if plan is None or plan.frame.state is Mode.MANUAL:
        when = "throughout" if plan is None else f"at {duration(plan.frame.time)}"
        yield element("h3", "The plan")
        yield element("p", f"There is none: the controller was in manual {when}.")
        return
    shown = [*_most_moved(record, plan, VariableKind.CV), *_most_moved(record, plan, VariableKind.MV)]
    yield element("h3", f"The plan at {duration(plan.frame.time)}")
    yield element("p", _PLAN)
    if max(len(record.group.columns(kind)) for kind in (VariableKind.CV, VariableKind.MV)) > _MOST_PLANNED:
        yield element("p", f"Shown are up to {_MOST_PLANNED} CVs and as many MVs, those that move the most.")
    columns = 2 if len(shown) <= 12 else 3
    narrow = replace(canvas, width=PAGE_WIDTH / columns, unit=TimeUnit.for_span(plan.ahead[-1]))
    yield from _keyed([trends.foresight(record, plan, column, narrow) for column in shown], columns)


def _most_moved(record: ControllerRecord, plan: RecordedPlan, kind: VariableKind) -> list[int]:
    def movement(column: int) -> float:
        curve, start = plan.planned[column], plan.frame.values[FrameRow.READING, column]
        farthest = 0.0 if curve is None else float(np.nan_to_num(np.abs(curve - start).max()))
        return farthest / record.group.signals[column].span

    return sorted(sorted(record.group.columns(kind), key=movement, reverse=True)[:_MOST_PLANNED])


def _map(record: ControllerRecord) -> Iterator[Markup]:
    if chart := operating_map(record):
        yield element("h3", "Operating map")
        yield element(
            "p",
            "Steady states by the model's gains, ",
            f"with the limits and the optimum at {duration(chart.time)}.",
            "" if len(chart.feasible_mvs()) else " No steady state is within all limits.",
        )
        yield from _keyed([cv_plane(record, chart), mv_plane(record, chart)], 2)


def _keyed(panels: Sequence[Axes], columns: int) -> Iterator[Markup]:
    yield legend(panels)
    yield html.plots(map(image, panels), columns)


def describe(event: Event, tags: Mapping[str, Tag]) -> str:
    if isinstance(event, TagEvent):
        return f"{event.tag} is set to {_written(event, tags[event.tag])}"
    address, value = event.address, f"{event.value or 0:g}"
    return {
        PlantAction.DISTURB: f"a load offsets {address} by {value}",
        PlantAction.GAIN: f"the gain of {address} becomes {value} times the configured one",
        PlantAction.NOISE: f"{address} gets noise with a standard deviation of {value}",
        PlantAction.SAMPLE: f"{address} is sampled every {value} s, {event.delay:g} s late",
        PlantAction.STICK: f"{address} sticks",
        PlantAction.FAIL: f"the sensor of {address} "
        + ("fails" if event.value is None else f"freezes at {value}"),
        PlantAction.MEND: f"{address} is mended",
    }[event.action]


def _written(event: TagEvent, tag: Tag) -> str:
    if tag.choices and isinstance(event.value, int):
        return tag.choices[event.value]
    return f"{event.value:g}" if isinstance(event.value, float) else str(event.value).lower()
