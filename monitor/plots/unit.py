"""The charts of one unit, for the fleet page."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np

from monitor.compiled import Floats, Integers
from monitor.fleet.core import FleetCore
from monitor.forecast.distribution import LifeDistribution
from monitor.model import Model, defaults
from monitor.plots.figure import BLUE, GREY, ORANGE, RED, Figure, band, figure, line, plain, points
from monitor.posterior.state import AGE, READINGS, REPAIRS, STATE
from monitor.predictions import LevelBand

_STRIPE = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "layer": "below", "line": {"width": 0}}


def unit_figures(fleet: FleetCore, name: str) -> list[Figure]:
    """Each signal's past and future, and the chance of having failed."""
    unit = fleet.current(name)
    forecast, model = unit.forecast(present=fleet.present), unit.reporter.model
    life, is_ok, own = forecast.outlook.life, forecast.outlook.status == "ok", forecast.units.lives[forecast.slot]
    age, length = float(own["age"]), own["trail_length"]
    trail = forecast.units.trail[forecast.slot, :length].astype(float)
    marks = forecast.units.trail_marks[forecast.slot, :length].astype(int)
    longest = 2 * defaults.typical_life(model)
    reach, ahead = (min(own.quantile(0.95) or np.inf, longest) for own in (life, forecast.running_life))
    times = np.linspace(0, ahead, 25)  # the signals are drawn against age, which counts running time
    levels = unit.reporter.forecaster.levels(forecast.units, forecast.slot, times, 0.9, False, None) if is_ok else None
    bands = {} if levels is None else unit.reporter.bands(times, levels)
    figures = [_signal(model, j, trail, marks, age, bands.get(signal)) for j, signal in enumerate(model.signals)]
    return [*figures, _life(life, 1.3 * reach, model)] if is_ok else figures


def _signal(model: Model, j: int, trail: Floats, marks: Integers, age: float, ahead: LevelBand | None) -> Figure:
    name, signal = list(model.signals.items())[j]
    ages, readings = trail[:, AGE], signal.as_reading(trail[:, READINGS + j])
    traces = [line("readings", ages, readings, "#344054", mode="lines+markers", marker={"size": 4}, connectgaps=True)]
    if ahead:
        later = age + np.array(ahead.after)
        traces += [line("forecast", later, ahead.median, BLUE, "dot"), band("90 % band", later, ahead.low, ahead.high)]
    if signal.can_fail:
        end = age + (ahead.after[-1] if ahead else 0)
        traces.append(line("threshold", [0, end], [signal.threshold.mean] * 2, RED, "dash"))
    if len(repaired := np.flatnonzero(np.diff(marks[:, REPAIRS])) + 1):
        traces.append(points("repair", ages[repaired], readings[repaired], ORANGE, "triangle-down", 14))
    return figure(name, f"age ({model.time_unit})", "", *traces, shapes=_shading(model, ages, marks[:, STATE], age))


def _shading(model: Model, ages: Floats, states: Integers, age: float) -> list[dict[str, Any]]:
    """A stripe for each stay in a state; a later state of the model is darker."""
    names, ends, shapes, named = list(model.states), np.append(ages[1:], age), [], set()
    for state, stay in groupby(range(len(ages)), key=lambda point: int(states[point])):
        first, *_, last = 2 * list(stay)
        if state >= 0:
            shade = f"rgba(102, 112, 133, {0.03 + 0.24 * state / max(len(names) - 1, 1):.2f})"
            place = {"x0": float(ages[first]), "x1": float(ends[last]), "fillcolor": shade}
            shapes.append(_STRIPE | place | {"name": plain(names[state]), "showlegend": state not in named})
            named.add(state)
    return shapes


def _life(life: LifeDistribution, reach: float, model: Model) -> Figure:
    lead_time = defaults.lead_time(model)
    times = np.linspace(0, max(reach, 1.2 * lead_time), 120)
    traces = (
        line("chance", times, np.interp(times, life.times, life.probabilities)),
        line("lead time", [lead_time] * 2, [0, 1], GREY, "dash"),
    )
    return figure("Chance of having failed", f"from now ({model.time_unit})", "", *traces, yaxis={"tickformat": ".0%"})


def forecast_history(points: Sequence[Sequence[float]], time_unit: str) -> Figure:
    """Each point is an age, and the 5, 50 and 95 % quantiles of the running time left then."""
    moves = np.reshape(points, (-1, 4))
    ages, (low, median, high) = moves[:, 0], moves[:, 1:].T + moves[:, 0]
    known = np.isfinite(high)
    traces = [
        line("median", ages, median, mode="lines+markers"),
        band("90 % interval", ages[known], low[known], high[known]),
    ]
    return figure(
        "How the forecast has moved",
        f"age ({time_unit})",
        f"age at failure ({time_unit})",
        *traces,
        yaxis={"rangemode": "tozero"},
    )
