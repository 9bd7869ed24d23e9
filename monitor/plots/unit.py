"""This module makes the charts of one unit for the fleet page.

Timestamps are given in milliseconds, and the page shows them in its own time zone.
"""

from __future__ import annotations

import math
from collections.abc import Container
from dataclasses import dataclass, field
from datetime import datetime
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from monitor.events import Install, Repair
from monitor.fleet.core import FleetCore
from monitor.model import Model, defaults
from monitor.model.parts import leaves_of, parts_of
from monitor.plots.figure import BLUE, GREY, INK, ORANGE, RED, Figure, band, figure, line, plain, points
from monitor.predictions import LevelBand, SensorState
from monitor.risks.lives import LifeDistribution
from monitor.support.compiled import Floats
from monitor.support.times import moment_of

_STRIPE = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "layer": "below", "line": {"width": 0}}
_SLICES = 1500
"""A life is cut into this many slices. Each slice shows its lowest and highest reading, so that no spike is lost."""
_MARGIN = 0.08
_MOST_SIGNALS = 16
"""At most this many signals are drawn. They are the signals that are likeliest to end the life."""


@dataclass
class Past:
    """This class records a unit's present life. Its times are moments, as `moment_of` gives them."""

    start: float
    end: float
    work: list[Repair | Install] = field(default_factory=list)
    states: dict[str, list[tuple[float, int]]] = field(default_factory=dict)
    """The states are kept by signal, since each part may number them in its own way."""
    forecasts: list[list[float]] = field(default_factory=list)
    """Each entry has a moment, and the 5, 50 and 95 % quantiles of the life left then."""
    extremes: dict[str, dict[int, list[tuple[float, float]]]] = field(default_factory=dict)
    """Each slice of each signal keeps its lowest and its highest value, with their moments."""
    expected: dict[str, dict[int, tuple[float, float, float, float]]] = field(default_factory=dict)
    """Each slice of each sensor keeps the moment, value, expected value and sd of the reading that is farthest off."""

    def add_expected(self, moment: float, sensors: dict[str, SensorState], read: Container[str]) -> None:
        """Record the sensors that were just read. `sensors` comes from a prediction's `anomaly`."""
        place = self._slice_at(moment, _SLICES / 3)
        for name, sensor in sensors.items():
            if name in read:
                slices = self.expected.setdefault(name, {})
                point = moment, sensor.value, sensor.expected, sensor.sd
                slices[place] = max(
                    slices.get(place, point), point, key=lambda candidate: abs(candidate[1] - candidate[2])
                )

    def add_reading(self, signal: str, moment: float, value: float | None) -> None:
        """Record a reading, unless it is missing."""
        if value is not None and not math.isnan(value):
            point = value, moment
            pair = self.extremes.setdefault(signal, {}).setdefault(self._slice_at(moment, _SLICES), [point, point])
            pair[:] = min(pair[0], point), max(pair[1], point)

    def readings(self, signal: str) -> Floats:
        """Return a signal's readings as two rows: their moments and their values."""
        pairs = self.extremes.get(signal, {}).values()
        return np.reshape(sorted({(moment, value) for pair in pairs for value, moment in pair}), (-1, 2)).T

    def _slice_at(self, moment: float, slices: float) -> int:
        return int(slices * (moment - self.start) / (self.end - self.start or 1))


class _TimeAxis(NamedTuple):
    now: float
    scale: float
    has_dates: bool
    time_unit: str

    def at(self, moments: ArrayLike) -> Floats:
        return np.asarray(moments) * (1000.0 if self.has_dates else 1.0)

    def after(self, spans: ArrayLike) -> Floats:
        return self.at(self.now + np.asarray(spans) * self.scale)

    @property
    def title(self) -> str:
        return "" if self.has_dates else f"time ({self.time_unit})"

    @property
    def keys(self) -> dict[str, Any]:
        return {"type": "date"} if self.has_dates else {}


def unit_figures(fleet: FleetCore, name: str, past: Past) -> list[Figure]:
    """Plot each signal's past and future, the chance of having failed, and how the forecast has moved."""
    unit = fleet.current(name)
    model = unit.reporter.model
    outlooks = fleet.outlooks(name)
    (capture,) = outlooks.captures.each
    life = outlooks.lives[0]
    has_forecast = outlooks.statuses[0] == "ok" and not model.knows_no_life
    last = unit.state.time
    axis = _TimeAxis(moment_of(last), unit.rules.scale, isinstance(last, datetime), model.time_unit)
    unseen = (moment_of(capture.time) - axis.now) / axis.scale
    reach = min(life.quantile(0.95) or np.inf, 2 * defaults.typical_life(model))
    # If the chart looked far ahead of a young or healthy unit, the readings would be a sliver at its edge.
    ahead = unseen + min(reach, max(2 * (past.end - past.start) / axis.scale, 4 * defaults.lead_time(model)))
    bands = fleet.levels(name, np.linspace(0, ahead, 25)) if has_forecast else {}
    signals = {
        signal: (leaf, part)
        for part, part_model in parts_of(model).items()
        for leaf in leaves_of(part_model)
        for signal in leaf.signals
    }
    shares = dict(zip(signals, life.fails_first.tolist(), strict=True))
    shown = sorted(signals, key=lambda signal: -shares[signal])[:_MOST_SIGNALS]
    figures = [
        _signal(*signals[signal], signal, past, axis, bands.get(signal)) for signal in signals if signal in shown
    ]
    for sensor in (sensor for sensor in past.extremes if sensor not in signals):
        moments, values = past.readings(sensor)
        figures.append(figure(sensor, axis.title, "", line(None, axis.at(moments), values, INK), xaxis=axis.keys))
    scores = {sensor: state.score for sensor, state in capture.anomaly.sensors.items()} if capture.anomaly else {}
    for sensor in sorted(past.expected, key=lambda sensor: -abs(scores.get(sensor, 0)))[:_MOST_SIGNALS]:
        figures += _read_and_expected(sensor, np.transpose([*past.expected[sensor].values()]), axis)
    if has_forecast:
        figures.append(_life(life, 1.3 * reach, model, axis._replace(now=moment_of(capture.time))))
    return [*figures, _forecast_history(past, axis)] if past.forecasts else figures


def _signal(model: Model, part: str | None, name: str, past: Past, axis: _TimeAxis, ahead: LevelBand | None) -> Figure:
    signal = model.signals[name]
    moments, readings = past.readings(name)
    marks = {"mode": "lines+markers" if len(readings) < 200 else "lines", "marker": {"size": 4}}
    traces = [line("readings", axis.at(moments), readings, INK) | marks]
    shown = [*readings, signal.threshold.mean]
    if ahead:
        later = axis.after(ahead.after)
        traces += [line("forecast", later, ahead.median, BLUE, "dot"), band("90 % band", later, ahead.low, ahead.high)]
        shown += [ahead.low[0], ahead.high[0]]
    if signal.can_fail:
        ends = [axis.at(past.start), axis.after(ahead.after[-1] if ahead else 0)]
        traces.append(line("threshold", ends, [signal.threshold.mean] * 2, RED, "dash"))
    if len(readings) and (work := [moment_of(event.time) for event in past.work if event.component in (None, part)]):
        levels = readings[moments.searchsorted(work).clip(0, len(readings) - 1)]
        traces.append(points("work", axis.at(work), levels, ORANGE, "triangle-down", 14))
    # A band may grow far past the threshold, where it means nothing.
    low = np.nanmin(shown)
    high = np.nanmax(shown)
    margin = _MARGIN * (high - low)
    levels_shown = {"range": [float(low - margin), float(high + margin)]}
    title = f"{part}: {name}" if part else name
    shapes = _shading(model, past.states.get(name, []), past.end, axis)
    return figure(
        title, axis.title, signal.measured_in or "", *traces, xaxis=axis.keys, yaxis=levels_shown, shapes=shapes
    )


def _read_and_expected(name: str, columns: Floats, axis: _TimeAxis) -> list[Figure]:
    moments, values, expected, sds = columns
    times = axis.at(moments)
    residuals = values - expected
    shown = [1.2 * float(min(residuals.min(), -3 * sds[-1])), 1.2 * float(max(residuals.max(), 3 * sds[-1]))]
    level_traces = line("read", times, values, INK), line("expected", times, expected)
    residual_traces = band("±3 sd", times, -3 * sds, 3 * sds), line("read less expected", times, residuals, INK)
    return [
        figure(f"{name}, read and expected", axis.title, "", *level_traces, xaxis=axis.keys),
        figure(
            f"{name}, less what is expected", axis.title, "", *residual_traces, xaxis=axis.keys, yaxis={"range": shown}
        ),
    ]


def _shading(model: Model, states: list[tuple[float, int]], last: float, axis: _TimeAxis) -> list[dict[str, Any]]:
    """Return a stripe for each stay in a state. The later a state is listed in the model, the darker its stripe is."""
    names = list(model.states)
    shapes = []
    in_legend = set()
    stays = [next(stay) for _, stay in groupby(states, key=lambda point: point[1])]
    for (start, state), (end, _) in zip(stays, [*stays[1:], (last, 0)], strict=False):
        if state >= 0:
            shade = f"rgba(122, 132, 153, {0.03 + 0.24 * state / max(len(names) - 1, 1):.2f})"
            place = {"x0": float(axis.at(start)), "x1": float(axis.at(end)), "fillcolor": shade}
            shapes.append(_STRIPE | place | {"name": plain(names[state]), "showlegend": state not in in_legend})
            in_legend.add(state)
    return shapes


def _life(life: LifeDistribution, reach: float, model: Model, axis: _TimeAxis) -> Figure:
    lead_time = defaults.lead_time(model)
    times = np.linspace(0, max(reach, 1.2 * lead_time), 120)
    traces = (
        line("chance", axis.after(times), np.interp(times, life.times, life.probabilities)),
        line("lead time", axis.after([lead_time] * 2), [0, 1], GREY, "dash"),
    )
    return figure("Chance of having failed", axis.title, "", *traces, xaxis=axis.keys, yaxis={"tickformat": ".0%"})


def _forecast_history(past: Past, axis: _TimeAxis) -> Figure:
    moments, *lives = np.transpose(past.forecasts)
    low, median, high = (axis.at(moments + life * axis.scale) for life in lives)
    known = np.isfinite(high)
    traces = [
        line("median", axis.at(moments), median, mode="lines+markers"),
        band("90 % interval", axis.at(moments)[known], low[known], high[known]),
    ]
    up = f"failure expected {'' if axis.has_dates else f'at {axis.title}'}".strip()
    return figure("How the forecast has moved", axis.title, up, *traces, xaxis=axis.keys, yaxis=axis.keys)
