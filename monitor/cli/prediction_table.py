"""This module shows predictions as a table on a terminal."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from datetime import datetime
from itertools import islice

from rich.console import Console
from rich.text import Text

from monitor.cli.console import table
from monitor.predictions import OF_THE_MODEL, AnomalyState, Prediction, risk_factors, urgency
from monitor.support.times import format_time
from monitor.support.wording import figure, percent, printable, span

_PAGE = 50
_CHANGES = {"swing": "swings", "relation": "out of step"}


def show_predictions(predictions: Iterable[Prediction], ranked: bool, spans: Sequence[float] = ()) -> None:
    """Print predictions a page at a time as they come. If `ranked`, print all at once, with the most urgent first.

    The chance of failing within each of the `spans` gets a column.
    """
    remaining = iter(sorted(predictions, key=urgency) if ranked else predictions)
    explained: set[str] = set()
    while page := list(islice(remaining, None if ranked else _PAGE)):
        life = next(filter(None, (prediction.remaining_life for prediction in page)), None)
        quantiles = [quantile.probability for quantile in (life.quantiles if life else ())] or [0.5]
        interval = f"{100 * min(quantiles):g}–{100 * max(quantiles):g} %" if life else ""
        headings = [
            "Unit",
            "UTC" if isinstance(page[0].time, datetime) else "Time",
            "Life left",
            interval,
            "Risk",
            *(f"Within {figure(within)}" for within in spans),
            "Action",
            "Due in",
            "Notes",
        ]
        times = (prediction.time for prediction in page)
        has_hours = any(isinstance(time, datetime) and (time.hour or time.minute) for time in times)
        rows = [_row(prediction, "%Y-%m-%d %H:%M" if has_hours else "%Y-%m-%d", spans) for prediction in page]
        width = len(headings) if any(row[-1] for row in rows) else -1
        Console().print(
            table(headings[:width], (row[:width] for row in rows), left=(0, 5 + len(spans), 7 + len(spans)))
        )
        latest = {prediction.unit: prediction for prediction in page}
        for unit, prediction in latest.items():
            for doubt in prediction.doubts:
                if doubt.message not in explained:
                    text = doubt.message if doubt.kind in OF_THE_MODEL else f"{unit}: {doubt.message}"
                    Console().print(Text(printable(text)))
                if doubt.kind in OF_THE_MODEL:
                    explained.add(doubt.message)


def _row(prediction: Prediction, time_format: str, spans: Sequence[float]) -> list[str]:
    time = prediction.time
    advice = prediction.recommendation
    return [
        prediction.unit,
        time.strftime(time_format) if isinstance(time, datetime) else format_time(time),
        *_life_cells(prediction, spans),
        advice.action,
        "" if advice.due_in is None else span(advice.due_in, prediction.time_unit) if advice.due_in else "now",
        ", ".join(_notes(prediction)),
    ]


def _life_cells(prediction: Prediction, spans: Sequence[float]) -> list[str]:
    life = prediction.remaining_life
    if not life or prediction.status != "ok":
        return [
            "unknown" if prediction.status == "ok" else prediction.status.replace("_", " "),
            *[""] * (2 + len(spans)),
        ]

    def shown(value: float | None) -> str:
        return f">{figure(life.horizon)}" if value is None else figure(value)

    lives = [shown(quantile.life) for quantile in sorted(life.quantiles, key=lambda quantile: quantile.probability)]
    chances = {entry.within: entry.probability for entry in life.failure_probability}
    risks = prediction.recommendation.risk, *map(chances.get, spans)
    return [
        f"{shown(life.median)} {prediction.time_unit}",
        f"{lives[0]}–{lives[-1]}" if lives else "",
        *("" if risk is None else percent(risk).replace("under ", "<").replace("over ", ">") for risk in risks),
    ]


def _notes(prediction: Prediction) -> list[str]:
    notes = [f"{order.action} ordered" for order in prediction.orders]
    parts = prediction.components
    notes += [
        f"{part.recommendation.action} {name}" for name, part in parts.items() if part.recommendation.action != "none"
    ]
    if parts and not notes:
        notes.append(f"{max(parts, key=lambda name: parts[name].fails_first)} fails first")
    if prediction.anomaly:
        notes += _notes_of_call(prediction.anomaly)
    if not prediction.running:
        notes.append("stopped")
    if prediction.onset and prediction.onset.time is not None:
        notes.append("wearing")
    notes += [f"{factor.name} ×{factor.ratio:.2g}" for factor in risk_factors(prediction)[:1]]
    notes += dict.fromkeys(doubt.kind.replace("_", " ") for doubt in prediction.doubts if doubt.kind != "no_life")
    return notes


def _notes_of_call(anomaly: AnomalyState) -> list[str]:
    notes = {"confirmed": ["fault found"], "inspected": ["inspected"]}.get(anomaly.call or "", [])
    for cause in anomaly.causes:
        sensor = anomaly.sensors.get(cause.sensor)
        side = "high" if sensor and sensor.value > sensor.expected else "low"
        notes.append(f"{cause.sensor} {side if cause.kind == 'shift' else _CHANGES[cause.kind]}")
    return notes
