"""A page of HTML that needs no other file and no network. Text is escaped unless it is `Markup`."""

from collections.abc import Iterable, Sequence
from html import escape

from gateway.reports.tables import TextTable
from gateway.safe_text import legible

_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2430; background: #fff;
       max-width: 1100px; margin: 0 auto; padding: 16px 24px 48px; }
h1 { font-size: 24px; margin-bottom: 4px; overflow-wrap: anywhere; }
h2 { font-size: 20px; margin: 36px 0 4px; padding-top: 12px; border-top: 2px solid #d5dae1; }
h3 { font-size: 16px; margin: 28px 0 4px; }
p { margin: 4px 0 10px; color: #4a5565; }
nav a { margin-right: 16px; }
.scroll { overflow: auto; max-height: 520px; margin: 8px 0 14px; }
table { border-collapse: collapse; font-size: 14px; font-variant-numeric: tabular-nums; }
th, td { padding: 3px 10px; text-align: left; border-bottom: 1px solid #e3e7ec; }
th { border-bottom-color: #8a94a3; white-space: nowrap; position: sticky; top: 0; background: #fff; }
.number { text-align: right; white-space: nowrap; }
.grid { display: flex; flex-wrap: wrap; align-items: flex-start; column-gap: 40px; }
.grid > * { max-width: 100%; }
.plots { display: grid; grid-template-columns: repeat(var(--columns), minmax(0, 1fr)); }
figure { margin: 0; break-inside: avoid; }
svg { display: block; width: 100%; height: auto; }
@media print { .scroll { max-height: none; } }
@media (max-width: 700px) { .plots { grid-template-columns: minmax(0, 1fr); } }
"""


class Markup(str):
    """HTML that is safe to insert as it is."""


def element(name: str, *children: str, **attributes: str) -> Markup:
    """A trailing underscore frees an attribute's name from Python's keywords: `class_`."""
    opening = "".join(f' {key.rstrip("_")}="{escape(value)}"' for key, value in attributes.items())
    inner = "".join(child if isinstance(child, Markup) else escape(legible(child)) for child in children)
    return Markup(f"<{name}{opening}>{inner}</{name}>")


def table(content: TextTable) -> Markup:
    def row(name: str, cells: Sequence[str]) -> Markup:
        aligned = (
            element(name, cell, class_="number") if column in content.numeric else element(name, cell)
            for column, cell in enumerate(cells)
        )
        return element("tr", *aligned)

    rows = [row("th", content.header), *(row("td", cells) for cells in content.rows)]
    return element("div", element("table", *rows), class_="scroll")


def side_by_side(parts: Iterable[Markup]) -> Markup:
    return element("div", *parts, class_="grid")


def plots(images: Iterable[Markup], columns: int = 1) -> Markup:
    figures = (element("figure", image) for image in images)
    return element("div", *figures, class_="plots", style=f"--columns: {columns}")


def page(title: str, parts: Iterable[Markup]) -> str:
    head = (
        '<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        element("title", title),
        element("style", Markup(_STYLE)),
    )
    body = (element("h1", title), *parts)
    lines = ("<!DOCTYPE html>", '<html lang="en"><head>', *head, "</head><body>", *body, "</body></html>")
    return "\n".join(lines) + "\n"
