"""Prints the README's plot: the report's trends for the starter config, joined into one SVG."""

from pathlib import Path

from gateway.config import load_config
from gateway.reports.plotting import PAGE_WIDTH, TimeUnit, house_style, image, legend
from gateway.reports.simulation.trends import Canvas, trend
from gateway.runtime.process.logs import configure_logging
from gateway.simulation.record import Run
from gateway.simulation.simulation import Simulation

POINTS_PER_INCH = 72
KEY_HEIGHT, PANEL_WIDTH, PANEL_HEIGHT = 0.32, PAGE_WIDTH / 2, 2.4


def placed(svg: str, left: float, top: float) -> str:
    # A point is 4/3 of the outer drawing's unit.
    shift = f"{left * POINTS_PER_INCH:g} {top * POINTS_PER_INCH:g}"
    return f'<g transform="translate({shift}) scale(0.75)">{svg}</g>'


def main() -> None:
    configure_logging("warning")
    config = load_config(Path(__file__).parents[2] / "examples" / "tclab.toml")
    run = Run(Simulation(config, config.scenarios["warm-up"]), plotted=True)
    for now in run.simulation.cycles():
        run.add(now)
    canvas = Canvas(PANEL_WIDTH, PANEL_HEIGHT, TimeUnit.for_span(run.end), run.end)
    with house_style():
        panels = [trend(run.records[0], column, canvas) for column in range(4)]
        parts = [placed(legend(panels), 0, 0)] + [
            placed(image(axes), index % 2 * PANEL_WIDTH, KEY_HEIGHT + index // 2 * PANEL_HEIGHT)
            for index, axes in enumerate(panels)
        ]
    width, height = PAGE_WIDTH * POINTS_PER_INCH, (KEY_HEIGHT + 2 * PANEL_HEIGHT) * POINTS_PER_INCH
    print(f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width:g} {height:g}">')
    print('<rect width="100%" height="100%" fill="white"/>', *parts, "</svg>", sep="\n")


if __name__ == "__main__":
    main()
