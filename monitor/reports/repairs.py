"""This module reports on units that run on after their failures."""

from __future__ import annotations

from typing import Any

from monitor.fitting.repairs.trend import Repairs
from monitor.plots.figure import ORANGE, Figure, figure, line
from monitor.reports.report import Section


def repairs_section(repairs: Repairs, time_unit: str) -> Section:
    """Return a section that says whether the units are getting worse, and plots the mean cumulative function."""
    laplace = (
        f"Laplace's statistic is {repairs.laplace:.1f}, where a constant rate of failures would give −2 to 2. It takes"
        " no account of wear between fixes, so the finding goes by the fitted model."
    )
    return Section("Repeated failures", [repairs.sentence, laplace], figures=lambda: [_curve(repairs, time_unit)])


def repairs_keys(repairs: Repairs) -> dict[str, Any]:
    """Return the findings on repairs as data. `low` and `high` are the ends of the restoration's 90 % interval."""
    restoration = repairs.restoration
    return {
        "restoration": restoration.value,
        "low": restoration.low,
        "high": restoration.high,
        "trend": repairs.trend,
        "laplace": repairs.laplace,
        "summary": repairs.sentence,
    }


def _curve(repairs: Repairs, time_unit: str) -> Figure:
    traces = line("on record", repairs.ages, repairs.seen), line("fitted", repairs.ages, repairs.fitted, ORANGE, "dash")
    return figure("Mean cumulative function", f"age ({time_unit})", "failures of one unit", *traces)
