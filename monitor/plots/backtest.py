"""This module plots forecasts beside what followed."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from monitor.evaluation.cases import HIGH, LOW, LifeCases
from monitor.evaluation.coverage import Ranks
from monitor.evaluation.scores import Tenth
from monitor.plots.figure import GREY, ORANGE, RED, Figure, band, figure, line, points
from monitor.support.compiled import Floats

_MOST_POINTS = 1500


def against_truth(failed: LifeCases, time_unit: str) -> Figure:
    """Plot each median forecast against the life that was really left."""
    rows = np.random.default_rng(0).permutation(len(failed))[:_MOST_POINTS]
    longest = float(failed.truths[rows].max())
    traces = (
        points("model", failed.truths[rows], failed.medians[rows]),
        line("perfect", [0, longest], [0, longest], GREY, "dash"),
    )
    across = f"life really left ({time_unit})"
    up = f"median forecast ({time_unit})"
    return figure("Forecast against truth", across, up, *traces, yaxis={"range": [0, 1.4 * longest]})


def calibration(cases: LifeCases, age_only: LifeCases | None) -> list[Figure]:
    """Plot how often units failed before each quantile, as far as any unit was watched.

    Return no chart if each forecast was scored only until the next reading.
    """
    if cases.scoring.rule == "log by step":
        return []
    reach = 0.975 if cases.failed.all() else min(float(np.quantile(Ranks.of(cases).chances, 0.998)), 0.975)
    chances = np.linspace(0, reach, 40)[1:]

    def shares_failed(forecasts: LifeCases) -> Floats:
        return np.array([*map(Ranks.of(forecasts).share_below, chances)], float)

    traces = [line("model", chances, shares_failed(cases))] if cases else []
    if age_only and age_only is not cases:
        traces.append(line("age alone", chances, shares_failed(age_only), ORANGE, "dot"))
    traces.append(line("perfect", [0, reach], [0, reach], GREY, "dash"))
    per_cent = {"tickformat": ".0%" if reach > 0.1 else ".1%", "rangemode": "tozero"}
    across = "forecast chance of failing by then"
    return [figure("Calibration", across, "failed by then", *traces, xaxis=per_cent, yaxis=per_cent)]


def by_tenth(tenths: Sequence[Tenth]) -> Figure:
    """Plot the failures expected and seen, from the tenth of least risk to the tenth of most."""
    places = np.arange(1, len(tenths) + 1)
    expected = line("expected", places, [tenth.expected for tenth in tenths])
    seen = points("seen", places, [tenth.seen for tenth in tenths], RED, "diamond", 9)
    return figure(
        "Failures by tenth of risk", "tenth, from the least risk", "failures", expected, seen, xaxis={"dtick": 1}
    )


def extreme_lives(failed: LifeCases, time_unit: str) -> list[Figure]:
    """Plot the forecasts through the shortest life and through the longest."""
    ends = failed.ages + failed.truths
    figures = []
    for label, row in {"shortest": ends.argmin(), "longest": ends.argmax()}.items():
        life = failed.where((failed.units == failed.units[row]) & np.isclose(ends, ends[row]))
        low, high = (life.bounded(life.quantiles[:, place]) for place in (LOW, HIGH))
        traces = [
            line("median", life.ages, life.medians),
            band("90 % interval", life.ages, low, high),
            line("truth", life.ages, life.truths, RED, "dash"),
        ]
        title = f"The {label} life: {life.units[0]}"
        top = {"range": [0, min(1.05 * high.max(), 3 * ends[row])]}
        figures.append(figure(title, f"age ({time_unit})", f"life left ({time_unit})", *traces, yaxis=top))
    return figures
