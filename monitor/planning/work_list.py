"""The work list holds the jobs that a maintenance system should know of, whether ordered, advised now or scheduled."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, Field

from monitor.events import SECONDS_IN
from monitor.planning.schedule import CANNOT_WAIT
from monitor.predictions import urgency
from monitor.support.times import parse_time, time_after
from monitor.support.wording import percent

Keys = Mapping[str, Any]


class Job(BaseModel):
    """One row of the work list."""

    unit: str
    group: str | None
    model: str
    action: Literal["inspect", "repair", "replace"]
    status: Literal["ordered", "advised", "scheduled"] = Field(
        description="Advised work should be ordered now. Scheduled work has a window, and is not yet urgent."
    )
    time: float | datetime | None = Field(description="The order's planned time, or else the unit's scheduled window.")
    reference: str | None = Field(description="The reference of the order, if the job is ordered.")
    risk: float | None = Field(
        description="The chance of failing before `time`, or within the lead time if the job has no time."
    )
    at_risk: bool = Field(description="Whether an order should be brought forward.")
    failure_expected: float | datetime | None = Field(
        description="The median time of failure, or null if that lies past the horizon."
    )
    as_of: float | datetime = Field(
        description="The time of the unit's last event, or the present if the forecast was carried forward."
    )
    reason: str
    cannot_wait: bool = Field(
        description="Whether the unit is down, or will probably fail before its ordered work or its first window."
    )
    id: str | None = Field(description="The id of the order, if the job is ordered.")
    needs_date: bool = Field(description="Whether the order has no planned time, or one that has passed.")
    last_reading: float | datetime | None
    component: str | None = Field(description="The part that the job is for, if the machine has several parts.")


def work_list(predictions: Iterable[Keys], schedule: Keys) -> list[dict[str, Any]]:
    """Return the jobs from the predictions' JSON and from a schedule, which may be empty.

    The jobs that cannot wait come first. Both they and the remaining jobs are sorted by urgency.
    """
    windows = _by_part(schedule.get("orders", ()))
    at_risk = _by_part(schedule.get("at_risk", ()))
    ranked = []
    for prediction in predictions:
        for component, part in _parts(prediction):
            key = prediction["unit"], component
            for row in _rows(part, windows.get(key), at_risk.get(key)):
                job = Job.model_validate(_shared_keys(prediction, component, part) | row)
                ranked.append(((not job.cannot_wait, urgency({**prediction, **part})), job.model_dump()))
    return [job for _, job in sorted(ranked, key=lambda pair: pair[0])]


def _by_part(entries: Iterable[Keys]) -> dict[tuple[str, str | None], Keys]:
    return {(entry["unit"], entry.get("component")): entry for entry in entries}


def _parts(prediction: Keys) -> Iterator[tuple[str | None, Keys]]:
    """Yield the machine itself, and then each of its parts by name.

    If the machine has parts, its own entry keeps only the orders and the failure that name no part.
    """
    if not (parts := prediction.get("components")):
        yield None, prediction
        return
    orders = [order for order in prediction["orders"] if not order["component"]]
    advice = prediction["recommendation"]
    has_failed = advice["component"] is None
    whole = {"orders": orders, "order": None, "status": "failed" if has_failed else "ok"}
    yield None, {**prediction, **whole, "recommendation": advice if has_failed else advice | {"action": "none"}}
    yield from parts.items()


def _rows(part: Keys, window: Keys | None, at_risk: Keys | None) -> Iterator[dict[str, Any]]:
    """Yield a row for each of a part's orders, and for any work that the part needs beyond those orders."""
    advice = part["recommendation"]
    orders = part.get("orders") or filter(None, [part.get("order")])
    cannot_wait = part["status"] != "ok" or bool(at_risk and at_risk["cannot_wait"])
    place = {"time": window["time"], "risk": window["risk"]} if window and not cannot_wait else {}
    ordered = set[str]()
    for order in orders:
        is_first_work = order["action"] != "inspect" and not ordered - {"inspect"}
        row = order | {"status": "ordered", "time": order["planned"]}
        row["cannot_wait"] = is_first_work and (cannot_wait or (order["risk"] or 0) > CANNOT_WAIT)
        # A part also lists the whole machine's orders, which already have rows under the machine.
        if order.get("component") or "fails_first" not in part:
            yield row | place if is_first_work and order["planned"] is None else row
        ordered.add(order["action"])
    has_work = bool(ordered - {"inspect"})
    if advice["action"] not in ("none", *ordered):
        row = {"action": advice["action"], "status": "advised", "time": None, "risk": advice["risk"]}
        row["cannot_wait"] = part["status"] == "failed"
        if advice["action"] != "inspect":
            row = row | place | {"cannot_wait": cannot_wait}
            has_work = True
        yield row
    if not has_work and cannot_wait and at_risk:
        reason = f"The chance of failing before the first window is {percent(at_risk['risk'])}."
        row = {"action": window["action"] if window else "replace", "status": "advised", "time": None}
        yield row | {"risk": at_risk["risk"], "cannot_wait": True, "reason": f"{reason} Order it for an earlier day."}
    elif not has_work and window:
        yield {"status": "scheduled", **window}


def _shared_keys(prediction: Keys, component: str | None, part: Keys) -> dict[str, Any]:
    now = parse_time(prediction["time"])
    median = (part["remaining_life"] or {}).get("median")
    scale = 1.0 if isinstance(now, float) else SECONDS_IN[prediction["time_unit"]]
    return {
        **dict.fromkeys(("reference", "id")),
        **dict.fromkeys(("at_risk", "cannot_wait", "needs_date"), False),
        **{key: prediction.get(key) for key in ("unit", "group", "model", "last_reading")},
        "component": component,
        "failure_expected": None if median is None else time_after(now, median * scale),
        "as_of": now,
        "reason": part["recommendation"]["reason"],
    }
