"""What all plots share: their look, their time axis, and their way into a page."""

import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gateway.control.arrays import Floats
from gateway.reports.html import Markup
from gateway.safe_text import legible

PAGE_WIDTH = 11.0  # inches

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, SKY, ORANGE, RED, GREEN, PURPLE = "#0072b2", "#56b4e9", "#e69f00", "#d55e00", "#009e73", "#cc79a7"
INK, GREY = "#1c2430", "#8a94a3"

_LARGEST = 1e150  # beyond this, an axis overflows
_STYLE: dict[Any, Any] = {
    "axes.edgecolor": GREY,
    "axes.formatter.limits": (-4, 6),
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "font.sans-serif": ["DejaVu Sans"],
    "font.size": 9,
    "grid.color": "#e9ecf0",
    "legend.borderaxespad": 0.2,
    "legend.frameon": False,
    "lines.linewidth": 1.5,
    "svg.fonttype": "none",  # text stays text: small, searchable, and in any script that the browser has
    "svg.hashsalt": "dmc-gateway",  # the same run gives the same file
    "text.parse_math": False,  # a unit such as $/t is no formula
}


@dataclass(frozen=True, slots=True)
class TimeUnit:
    """The unit of a time axis."""

    name: str
    seconds: float

    @classmethod
    def for_span(cls, seconds: float) -> Self:
        for name, size, least in (("days", 86_400, 5), ("h", 3600, 5), ("min", 60, 10)):
            if seconds >= least * size:
                return cls(name, size)
        return cls("s", 1)


@contextmanager
def house_style() -> Iterator[None]:
    """Build and render figures within this. It sets aside the user's own matplotlib settings."""
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()
        mpl.rcParams.update(_STYLE)
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser picks the font
        yield


def panel(width: float, height: float, title: str, unit: str = "", x_label: str = "") -> Axes:
    """One plot in a figure of its own, in inches. Fixed margins line stacked plots up, and are quick."""
    figure = Figure((width, height))
    left, right, bottom, top = 0.75, 0.25, 0.48 if x_label else 0.3, 0.38
    axes = figure.add_axes(
        (left / width, bottom / height, 1 - (left + right) / width, 1 - (bottom + top) / height)
    )
    axes.set_title(label(title, unit), y=1.0, pad=12)
    axes.set_xlabel(x_label)
    axes.locator_params(axis="y", nbins=5)
    return axes


def label(name: str, unit: str) -> str:
    return legible(f"{name} ({unit})" if unit else name)


def drawable(values: Floats) -> Floats:
    return np.where(np.abs(values) < _LARGEST, values, np.nan)


def view(essential: Sequence[Floats], nearby: Sequence[Floats], least: float) -> tuple[float, float]:
    """Axis limits round `essential`, and round whatever of `nearby` does not squash it; `least` or wider."""
    values = drawable(np.concatenate(essential))
    values = values[~np.isnan(values)]
    bottom, top = (float(values.min()), float(values.max())) if values.size else (0.0, 0.0)
    others = np.concatenate([*nearby, [bottom, top]])
    reach = 0.6 * max(top - bottom, least)
    others = others[(others >= bottom - reach) & (others <= top + reach)]
    bottom, top = float(others.min()), float(others.max())
    half = 0.58 * max(top - bottom, least, 1e-9 * abs(top))
    return (bottom + top) / 2 - half, (bottom + top) / 2 + half


def legend(panels: Sequence[Axes]) -> Markup:
    """One key for all of these plots, as a strip of the page's width."""
    handles: dict[str, Artist] = {}
    for axes in panels:
        found, names = axes.get_legend_handles_labels()
        handles |= {name: handle for name, handle in zip(names, found, strict=True) if _in_view(handle, axes)}
    rows = 1 + (len(handles) > 6)
    figure = Figure((PAGE_WIDTH, 0.1 + 0.22 * rows))
    if handles:
        figure.legend(
            list(handles.values()), list(handles), loc="upper center", ncols=-(-len(handles) // rows)
        )
    return _svg(figure)


def _in_view(artist: Artist, axes: Axes) -> bool:
    if not isinstance(artist, Line2D):
        return True
    (bottom, top), heights = axes.get_ylim(), np.asarray(artist.get_ydata(), dtype=float)
    return bool(
        artist.get_transform() != axes.transData or ((heights >= bottom).any() and (heights <= top).any())
    )


def image(axes: Axes) -> Markup:
    assert isinstance(axes.figure, Figure)
    return _svg(axes.figure)


def _svg(figure: Figure) -> Markup:
    file = io.StringIO()
    figure.savefig(file, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    text = file.getvalue()
    text = text[text.index("<svg") :].replace("'DejaVu Sans'", "'DejaVu Sans', Verdana")
    text = re.sub(r'<g id="\w+_\d+"', "<g", text)  # they would recur in the page, and nothing refers to them
    return Markup(re.sub(r' d="[^"<>]*"', lambda path: _shortened(path[0]), text))


def _shortened(path: str) -> str:
    """To a hundredth of a point, which halves the file."""
    return re.sub(r"(\.\d\d)\d+", r"\1", path).replace(" \n", "")
