"""This module renders a report as one web page that needs no other file."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from html import escape
from pathlib import Path

from monitor.plots.figure import Figure, plotly_script
from monitor.reports.report import Report, Section

STYLE = Path(__file__).with_name("style.css")
_DRAW = """
document.querySelectorAll("figure div").forEach((place, index) =>
  Plotly.newPlot(place, figures[index].data, figures[index].layout, {responsive: true, displayModeBar: false}));
"""


def page(report: Report) -> str:
    """Return a report's HTML, with its styles, scripts and charts inside it."""
    figures: list[Figure] = []
    body = "\n".join(part for section in report.sections for part in _section(section, figures))
    data = json.dumps(figures, allow_nan=False).replace("<", "\\u003c")
    return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>{escape(report.title)}</title>
<style>{STYLE.read_text("utf-8")}</style>
<main>
<h1>{escape(report.title)}</h1>
{body}
</main>
<script>{plotly_script().read_text("utf-8")}</script>
<script>const figures = {data};{_DRAW}</script>
</html>
"""


def _section(section: Section, figures: list[Figure]) -> Iterator[str]:
    yield f"<section><h2>{escape(section.title)}</h2>"
    yield from (f"<p>{escape(paragraph)}</p>" for paragraph in section.paragraphs)
    if section.table:
        rows = "".join(_row("td", row) for row in section.table[1:])
        yield f'<div class="scrolls"><table><thead>{_row("th", section.table[0])}</thead>{rows}</table></div>'
    yield '<div class="charts">'
    for figure in section.figures():
        figures.append(figure)
        yield f"<figure><figcaption>{escape(figure['title'])}</figcaption><div></div></figure>"
    yield "</div></section>"


def _row(tag: str, cells: Sequence[str]) -> str:
    return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"
