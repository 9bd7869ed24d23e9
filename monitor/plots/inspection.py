"""This module makes the charts of an inspection plan."""

from __future__ import annotations

import numpy as np

from monitor.advice.inspection import Plan, Planner
from monitor.advice.studies import NormalApproximation
from monitor.plots.figure import GREY, ORANGE, RED, Figure, figure, line, points


def cost_curve(planner: Planner, plan: Plan, time_unit: str) -> Figure:
    """Plot the cost rate against the interval, between the bounds of Proposition 1."""
    low, high = plan.interval_bounds or (planner.mean_life / 100, 2 * planner.mean_life)
    intervals = np.geomspace(low / 2, 1.3 * high, 400)
    rates = planner.curve(intervals, 8192)[:, 0]
    traces = [line("cost rate", intervals, rates)]
    if not planner.terms.false_alarm:
        lower, upper = planner.rate_bounds(intervals)
        traces += [
            line("lower bound", intervals, lower, GREY, "dot"),
            line("upper bound", intervals, upper, GREY, "dash"),
        ]
    if plan.interval:
        traces.append(points("cheapest", [plan.interval], [plan.cost_rate], RED, "diamond", 11))
    edges = [
        {"type": "line", "x0": x, "x1": x, "y0": 0, "y1": 1, "yref": "paper", "line": {"color": ORANGE, "width": 1}}
        for x in plan.interval_bounds or ()
    ]
    title = "Cost against interval" + (", with the interval's bounds" if edges else "")
    return figure(
        title,
        f"interval ({time_unit})",
        f"cost per {time_unit}",
        *traces,
        xaxis={"type": "log", "dtick": "D2", "tickformat": "~g"},
        shapes=edges,
    )


def approximation(study: NormalApproximation, time_unit: str) -> Figure:
    """Plot a new unit's exact reliability beside its normal approximation."""
    traces = (
        line("first passage", study.ages, study.exact),
        line("normal approximation", study.ages, study.approximate, ORANGE, "dash"),
    )
    return figure(
        "Reliability of a new unit", f"age ({time_unit})", "still sound", *traces, yaxis={"tickformat": ".0%"}
    )
