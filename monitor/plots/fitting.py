"""This module makes the charts of a fit."""

from __future__ import annotations

import numpy as np
from scipy import special

from monitor.fitting.series import Series
from monitor.model.schema import Signal
from monitor.plots.figure import BLUE, GREY, RED, Figure, band, figure, line, points
from monitor.support.arrays import Floats

_MOST_LIVES = 40
_MOST_POINTS = 300


def paths(name: str, signal: Signal, series: Series, time_unit: str) -> Figure:
    """Plot some lives' readings, and the threshold."""
    ages = []
    values = []
    for life in np.unique(series.lives)[:_MOST_LIVES]:
        rows = np.flatnonzero(series.lives == life)
        rows = rows[np.unique(np.linspace(0, len(rows) - 1, _MOST_POINTS).astype(int))]
        ages += [*series.ages[rows], np.nan]
        values += [*series.values[rows], np.nan]
    traces = [line("readings", ages, values, line={"color": BLUE, "width": 0.8}, opacity=0.6)]
    if signal.can_fail:
        traces.append(line("threshold", [0, np.nanmax(ages)], [signal.threshold.mean] * 2, RED, "dash"))
    return figure(f"The history of {name}", f"age ({time_unit})", name, *traces)


def residuals(name: str, errors: Floats) -> Figure:
    """Plot the quantiles of one-step forecast errors against normal quantiles, keeping every point of the tails."""
    ordered = np.sort(errors)
    expected = special.ndtri((np.arange(len(errors)) + 0.5) / len(errors))
    shown = np.unique(
        expected.searchsorted(np.linspace(expected[0], expected[-1], _MOST_POINTS)).clip(0, len(errors) - 1)
    )
    ideal = line("if the model holds", expected[[0, -1]], expected[[0, -1]], GREY, "dash")
    return figure(
        f"Residuals of {name}",
        "normal quantile",
        "error in sds",
        points("readings", expected[shown], ordered[shown]),
        ideal,
    )


def reliability(ages: Floats, curve: Floats, interval: Floats | None, time_unit: str) -> Figure:
    """Plot the share of new units that outlive each age."""
    traces = [line("fitted", ages, curve)]
    if interval is not None:
        traces.append(band("90 % bootstrap interval", ages, *interval))
    return figure(
        "Reliability of a new unit", f"age ({time_unit})", "still running", *traces, yaxis={"tickformat": ".0%"}
    )
