"""This module reports on a hazard's failure modes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from monitor.fitting.hazard.life_data import analyse
from monitor.fitting.hazard.modes import Mode
from monitor.model.hazard import Hazard
from monitor.plots.figure import Figure
from monitor.plots.life_data import probability_plot
from monitor.reports.report import Section
from monitor.risks.hazard.law import age_at, cumulative_hazard
from monitor.support.wording import figure

_WORDS = (
    "A unit fails by whichever mode comes first. The modes are taken to be independent, so a design that removed one"
    " would leave the others as they are. The last two columns give the life of a usual unit under such a design."
)


def modes_keys(modes: Mapping[str, Mode]) -> list[dict[str, Any]]:
    """Return each mode's law, and the B10 life and the median with and without that mode."""
    laws = {name: mode.regression.hazard for name, mode in modes.items()}
    b10, median = _b10_and_median(laws.values())
    rows = []
    for name, law in laws.items():
        without = _b10_and_median(other for other in laws.values() if other is not law)
        lives = {"b10": b10, "median": median, "b10_without": without[0], "median_without": without[1]}
        rows.append({"mode": name} | law.model_dump(include={"law", "scale", "shape", "failures"}) | lives)
    return rows


def modes_section(modes: Mapping[str, Mode], time_unit: str) -> Section:
    """Return the modes' laws, and what removing each mode would gain."""
    rows = [["Mode", "Failures", "Law", f"Scale ({time_unit})", "Shape", "B10 without it", "Median without it"]]
    for row in modes_keys(modes):
        gains = (
            f"{figure(row[f'{key}_without'])} ({row[f'{key}_without'] / row[key] - 1:+.0%})"
            for key in ("b10", "median")
        )
        rows.append(
            [row["mode"], f"{row['failures']:,.0f}", row["law"], figure(row["scale"]), figure(row["shape"]), *gains]
        )
    return Section(
        "Failure modes", [_WORDS], rows, lambda: [_plot(name, mode, time_unit) for name, mode in modes.items()]
    )


def _plot(name: str, mode: Mode, time_unit: str) -> Figure:
    plot = probability_plot(analyse(replace(mode.spans, x=mode.spans.x[:, :0]), ()), time_unit)
    return plot | {"title": f"{name}: {plot['title']}"}


def _b10_and_median(laws: Iterable[Hazard]) -> list[float]:
    laws = list(laws)
    ages = np.unique([age_at(law, np.geomspace(1e-3, 1, 400)) for law in laws])
    totals = sum(cumulative_hazard(law, ages) for law in laws)
    return np.interp(-np.log([0.9, 0.5]), totals, ages).tolist()
