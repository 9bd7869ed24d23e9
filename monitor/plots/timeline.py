"""This module plots when each unit's events came."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence

from monitor.events import Event
from monitor.plots.figure import BLUE, GREY, INK, ORANGE, RED, Figure, figure, plain, points
from monitor.support.times import format_time

_MOST_MARKS = 150
"""A unit's events of one type are thinned to about this many, unless they are failures or replacements."""
_MARKS = {
    "reading": (GREY, "line-ns-open", 6),
    "alarm": (ORANGE, "triangle-up", 6),
    "inspection": (INK, "circle-open", 7),
    "repair": (BLUE, "diamond-open", 8),
    "install": (BLUE, "square", 8),
    "failure": (RED, "x", 9),
    "retire": (INK, "square-open", 8),
}


def timeline(units: Mapping[str, Sequence[Event]], across: str) -> Figure:
    """Plot a line of marks for each unit."""
    places: dict[str, list[tuple[float | str, int]]] = defaultdict(list)
    for row, events in enumerate(units.values()):
        for kind in _MARKS:
            times = [event.time for event in events if event.type == kind]
            step = 1 if kind in ("failure", "install") else 1 + len(times) // _MOST_MARKS
            places[kind] += [(time if isinstance(time, float) else format_time(time), row) for time in times[::step]]
    traces = (
        points(kind, [x for x, _ in marks], [y for _, y in marks], *_MARKS[kind])
        for kind, marks in places.items()
        if marks
    )
    rows = {"tickvals": list(range(len(units))), "ticktext": [*map(plain, units)], "range": [len(units) - 0.5, -0.5]}
    return figure("Each unit's events", across, "", *traces, yaxis=rows, height=130 + 20 * len(units))
