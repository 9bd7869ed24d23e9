"""The charts of one unit, for the fleet page."""

from __future__ import annotations

import json
from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np

from monitor.compiled import Floats, Integers
from monitor.fleet import snapshot
from monitor.fleet.core import FleetCore
from monitor.forecast.distribution import LifeDistribution
from monitor.model import Model, defaults
from monitor.plots.figure import BLUE, GREY, ORANGE, RED, Figure, band, figure, line, plain, points
from monitor.posterior.state import AGE, READINGS, REPAIRS, STATE
from monitor.predictions import LevelBand

_STRIPE = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "layer": "below", "line": {"width": 0}}


class UnitCharts:
    """Draws from a snapshot, so that any worker can draw any unit."""

    def __init__(self, models: Sequence[Model]) -> None:
        self._fleet = FleetCore(models) if models else None

    def draw(self, state: bytes, moves: Sequence[float]) -> str:
        """The figures, as JSON."""
        assert self._fleet is not None
        fleet, unit = self._fleet, snapshot.load(self._fleet, state, for_display=True)
        try:
            own, outlook = fleet.current(unit), fleet.outlook(unit)
            model, (posteriors, slot) = own.cohort.model, own.cohort.present(own.filter)
            age, length = float(posteriors.lives[slot]["age"]), posteriors.lives[slot]["trail_length"]
            trail, marks = (
                posteriors.trail[slot, :length].astype(float),
                posteriors.trail_marks[slot, :length].astype(int),
            )
            life, running = outlook.life, outlook.status == "ok"
            reach = min(life.quantile(0.95) or np.inf, 2 * defaults.typical_life(model))
            bands = fleet.levels(unit, np.linspace(0, reach, 25)) if running else {}
        finally:
            fleet.forget(unit)
        figures = [_signal(model, j, trail, marks, age, bands.get(name)) for j, name in enumerate(model.signals)]
        figures += [_life(life, 1.3 * reach, model)] if running else []
        return json.dumps([*figures, _moves(np.reshape(moves, (-1, 4)), model.time_unit)], allow_nan=False)


def _signal(model: Model, j: int, trail: Floats, marks: Integers, age: float, ahead: LevelBand | None) -> Figure:
    name, signal = list(model.signals.items())[j]
    ages, readings = trail[:, AGE], signal.as_reading(trail[:, READINGS + j])
    traces = [line("readings", ages, readings, "#344054", mode="lines+markers", marker={"size": 4}, connectgaps=True)]
    if ahead:
        later = age + np.array(ahead.after)
        traces += [line("forecast", later, ahead.median, BLUE, "dot"), band("90 % band", later, ahead.low, ahead.high)]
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
            place = {"x0": ages[first], "x1": ends[last], "fillcolor": shade}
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


def _moves(moves: Floats, time_unit: str) -> Figure:
    ages, (low, median, high) = moves[:, 0], moves[:, 1:].T + moves[:, 0]
    known = np.isfinite(high)
    traces = [
        line("median", ages, median, mode="lines+markers"),
        band("interval", ages[known], low[known], high[known]),
    ]
    return figure(
        "How the forecast has moved",
        f"age ({time_unit})",
        f"age at failure ({time_unit})",
        *traces,
        yaxis={"rangemode": "tozero"},
    )
