"""The jobs that a maintenance system should know of: those that are ordered, advised now, or scheduled."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any, Literal

from pydantic import BaseModel, Field

from monitor.events import SECONDS_IN, Time, format_time, parse_time
from monitor.predictions import urgency
from monitor.wording import inert_cell


class Job(BaseModel):
    """One row of the work list."""

    unit: str
    group: str | None
    model: str
    action: Literal["inspect", "repair", "replace"]
    status: Literal["ordered", "advised", "scheduled"] = Field(
        description="Advised work should be ordered now. Scheduled work has a window, and is not yet urgent."
    )
    time: float | datetime | None = Field(description="The order's planned time, or else the unit's window.")
    reference: str | None = Field(description="The order's.")
    risk: float = Field(description="The chance of failing before that time; with none, within the lead time.")
    at_risk: bool = Field(description="Whether an order should be brought forward.")
    failure_expected: float | datetime | None = Field(description="The median; null past the horizon.")
    as_of: float | datetime = Field(description="The time of the unit's last event.")
    reason: str


def work_list(predictions: Iterable[Mapping[str, Any]], scheduled: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """From predictions' JSON and a schedule's orders. The most urgent come first."""
    windows = {order["unit"]: order for order in scheduled}
    jobs = ((prediction, _jobs(prediction, windows.get(prediction["unit"]))) for prediction in predictions)
    ranked = sorted((urgency(prediction), own) for prediction, own in jobs if own)
    return [job.model_dump() for _, own in ranked for job in own]


def as_csv(jobs: Iterable[Mapping[str, Any]]) -> str:
    """With a header, and with no cell that a spreadsheet would run."""
    writer = csv.writer(text := io.StringIO())
    writer.writerow(Job.model_fields)
    for job in jobs:
        writer.writerow(format_time(cell) if isinstance(cell, datetime) else inert_cell(cell) for cell in job.values())
    return text.getvalue()


def _jobs(prediction: Mapping[str, Any], window: Mapping[str, Any] | None) -> list[Job]:
    """A unit has two where an order does not cover all that it needs, such as an inspection of a worn unit."""
    advice, order, rows = prediction["recommendation"], prediction.get("order"), list[dict[str, Any]]()
    if order:
        planned = order["planned"] if order["planned"] is not None or not window else window["time"]
        risk = window["risk"] if window and order["planned"] is None else order["risk"]
        if order["action"] == "inspect":
            planned, risk = order["planned"], order["risk"]
        rows.append(order | {"status": "ordered", "time": planned, "risk": risk})
    if advice["action"] not in ("none", order and order["action"]):
        rows.append({"action": advice["action"], "status": "advised", "time": None, "risk": advice["risk"]})
        if window and advice["action"] != "inspect":
            rows[-1] |= {"time": window["time"], "risk": window["risk"]}
    if window and all(row["action"] == "inspect" for row in rows):
        rows.append({"status": "scheduled", **window})
    if not rows:
        return []
    now = parse_time(prediction["time"])
    shared = {
        "unit": prediction["unit"],
        "group": prediction.get("group"),
        "model": prediction["model"],
        "reference": None,
        "at_risk": False,
        "failure_expected": _later(now, prediction["remaining_life"]["median"], prediction["time_unit"]),
        "as_of": now,
        "reason": advice["reason"],
    }
    return [Job.model_validate(shared | row) for row in rows]


def _later(time: Time, span: float | None, time_unit: str) -> Time | None:
    if span is None or isinstance(time, float):
        return None if span is None else time + span  # type: ignore[operator]
    try:
        return time + timedelta(seconds=round(span * SECONDS_IN[time_unit]))
    except OverflowError:
        return None
