"""This module makes the charts of a life-data analysis."""

from __future__ import annotations

import numpy as np
from scipy import special

from monitor.fitting.hazard.life_data import LifeData
from monitor.plots.figure import GREY, ORANGE, Figure, band, figure, line, points
from monitor.risks.hazard.law import cumulative_hazard
from monitor.support.arrays import Floats

_MOST_POINTS = 400
_MARKED = np.array([1e-4, 0.001, 0.01, 0.05, 0.1, 0.3, 0.5, 0.632, 0.9, 0.99, 0.999])


def survival(data: LifeData, time_unit: str) -> Figure:
    """Plot the Kaplan-Meier curve with its 90 % band, beside the fitted law."""
    rows = _shown(data)
    curve = data.survival
    law = data.best.hazard
    ages = np.append(data.first_age, curve.ages[rows])
    shares = np.append(1.0, curve.shares[rows])
    reach = np.exp(special.ndtri(0.95) * np.sqrt(np.append(0.0, curve.log_variances[rows])))
    stepped = ages.repeat(2)[1:]
    smooth = np.linspace(ages[0], ages[-1], 200)
    fitted = np.exp(cumulative_hazard(law, data.first_age) - cumulative_hazard(law, smooth))
    traces = (
        line("Kaplan-Meier", stepped, shares.repeat(2)[:-1]),
        band("90 % band", stepped, (shares / reach).repeat(2)[:-1], np.minimum(shares * reach, 1).repeat(2)[:-1]),
        line(_name(data), smooth, fitted, ORANGE, "dash"),
    )
    up = "still running" + (f", of those that reach {data.first_age:.3g}" if data.first_age else "")
    return figure("Survival", f"age ({time_unit})", up, *traces, yaxis={"tickformat": ".0%", "range": [0, 1.02]})


def probability_plot(data: LifeData, time_unit: str) -> Figure:
    """Plot the failures on axes that make the fitted law a straight line.

    The share of units that failed before the first age on record is taken from the law.
    """
    rows = _shown(data)
    law = data.best.hazard
    ages = data.survival.ages[rows]
    shares = np.append(1.0, data.survival.shares)
    failed = 1 - np.exp(-cumulative_hazard(law, data.first_age)) * (shares[rows] + shares[rows + 1]) / 2

    def height(chances: Floats) -> Floats:
        chances = chances.clip(1e-12, 1 - 1e-12)
        return np.log(-np.log1p(-chances)) if law.law == "weibull" else special.ndtri(chances)

    ends = ages[[0, -1]]
    traces = (
        points("failures", ages, height(failed)),
        line(_name(data), ends, height(-np.expm1(-cumulative_hazard(law, ends))), GREY, "dash"),
    )
    ticks = {"tickvals": height(_MARKED).tolist(), "ticktext": [f"{100 * chance:g} %" for chance in _MARKED]}
    return figure(
        f"{_name(data)} probability plot",
        f"age ({time_unit})",
        "failed by then",
        *traces,
        xaxis={"type": "log"},
        yaxis=ticks,
    )


def _shown(data: LifeData) -> np.ndarray:
    return np.unique(np.linspace(0, len(data.survival.ages) - 1, _MOST_POINTS).round().astype(int))


def _name(data: LifeData) -> str:
    return "Weibull" if data.best.law == "weibull" else "Log-normal"
