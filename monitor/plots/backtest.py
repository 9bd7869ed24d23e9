"""The charts of a backtest."""

from __future__ import annotations

import numpy as np

from monitor.backtest.cases import HIGH, LOW, MEDIAN, LifeCases
from monitor.plots.figure import BLUE, GREY, ORANGE, RED, Figure, Trace, band, figure, line, points

_MOST_POINTS = 1500
_PER_CENT = {"tickformat": ".0%"}


def against_truth(cases: LifeCases, age_only: LifeCases | None, time_unit: str) -> Figure:
    """Each median beside the life that was really left."""
    rows = np.flatnonzero(cases.failed)
    rows = np.random.default_rng(0).permutation(rows)[:_MOST_POINTS]
    longest = float(cases.truths[rows].max())
    traces = (
        [points("age alone", cases.truths[rows], age_only.quantiles[rows, MEDIAN], ORANGE, "x", 4)] if age_only else []
    )
    traces += [
        points("model", cases.truths[rows], cases.quantiles[rows, MEDIAN]),
        line("perfect", [0, longest], [0, longest], GREY, "dash"),
    ]
    across, up = f"life really left ({time_unit})", f"median forecast ({time_unit})"
    return figure("Forecast against truth", across, up, *traces, yaxis={"range": [0, 1.4 * longest]})


def calibration(cases: LifeCases, age_only: LifeCases | None) -> Figure:
    """How often units failed before each quantile."""
    probabilities = np.arange(1, 20) / 20

    def curve(name: str, of: LifeCases, colour: str, dash: str) -> Trace:
        return line(name, probabilities, [of.share_below(probability) for probability in probabilities], colour, dash)

    traces = [
        curve("model", cases, BLUE, "solid"),
        *([curve("age alone", age_only, ORANGE, "dot")] if age_only else []),
    ]
    ideal = line("perfect", [0, 1], [0, 1], GREY, "dash")
    return figure(
        "Calibration",
        "forecast chance of failing by then",
        "failed by then",
        *traces,
        ideal,
        xaxis=_PER_CENT,
        yaxis=_PER_CENT,
    )


def extreme_lives(cases: LifeCases, time_unit: str) -> list[Figure]:
    """The forecasts through the shortest life and through the longest."""
    failed, figures = cases.where(cases.failed), []
    for label, row in {"shortest": failed.spans.argmin(), "longest": failed.spans.argmax()}.items():
        life = failed.where((failed.units == failed.units[row]) & (failed.spans == failed.spans[row]))
        traces = [
            line("median", life.ages, life.quantiles[:, MEDIAN]),
            band("90 % interval", life.ages, life.quantiles[:, LOW], life.quantiles[:, HIGH]),
            line("truth", life.ages, life.truths, RED, "dash"),
        ]
        top = {"range": [0, min(1.05 * life.quantiles[:, HIGH].max(), 3 * life.spans[0])]}
        figures.append(
            figure(
                f"The {label} life: {life.units[0]}",
                f"age ({time_unit})",
                f"life left ({time_unit})",
                *traces,
                yaxis=top,
            )
        )
    return figures
