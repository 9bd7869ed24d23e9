"""Predictions as a table on a terminal."""

from __future__ import annotations

from collections.abc import Iterable
from datetime import datetime
from itertools import islice

import orjson
from rich.console import Console

from monitor.cli.console import table
from monitor.events import format_time
from monitor.predictions import Prediction, urgency
from monitor.wording import figure, percent, span

_PAGE = 50


def show_predictions(predictions: Iterable[bytes], ranked: bool) -> None:
    """Print predictions as they come, a page at a time; or all at once, the most urgent first."""
    documents = map(orjson.loads, predictions)
    remaining = map(Prediction.model_validate, sorted(documents, key=urgency) if ranked else documents)
    while page := list(islice(remaining, None if ranked else _PAGE)):
        quantiles = [quantile.probability for quantile in page[0].remaining_life.quantiles] or [0.5]
        interval = f"{100 * min(quantiles):g}–{100 * max(quantiles):g} %"
        headings = [
            "Unit",
            "UTC" if isinstance(page[0].time, datetime) else "Time",
            "Life left",
            interval,
            "Risk",
            "Action",
            "Due in",
        ]
        Console().print(table(headings, map(_row, page), left=(0, 5)))


def _row(prediction: Prediction) -> list[str]:
    life, advice = prediction.remaining_life, prediction.recommendation

    def shown(value: float | None) -> str:
        return f">{figure(life.horizon)}" if value is None else figure(value)

    lives = [shown(quantile.life) for quantile in sorted(life.quantiles, key=lambda quantile: quantile.probability)]
    running = prediction.status == "ok"
    return [
        prediction.unit,
        f"{prediction.time:%Y-%m-%d %H:%M}" if isinstance(prediction.time, datetime) else format_time(prediction.time),
        f"{shown(life.median)} {prediction.time_unit}" if running else prediction.status.replace("_", " "),
        f"{lives[0]}–{lives[-1]}" if running and lives else "",
        percent(advice.risk).replace("under ", "<").replace("over ", ">") if running else "",
        advice.action,
        "" if advice.due_in is None else span(advice.due_in, prediction.time_unit) if advice.due_in else "now",
    ]
