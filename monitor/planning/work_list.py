"""The work list holds the jobs that a maintenance system should know of, whether ordered, advised now or scheduled.

A *window* is a time at which work can be done, and the schedule assigns jobs to windows. A *visit* is the jobs on one
machine at one time. A *shared cause* is one cause outside the machines that makes several similar machines abnormal
together.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from datetime import datetime
from operator import itemgetter
from typing import Any, Literal

from msgspec.structs import asdict, replace
from pydantic import BaseModel, Field

from monitor.advice.ordered import bring_forward, order_in_words
from monitor.events import SECONDS_IN
from monitor.planning.schedule import CANNOT_WAIT
from monitor.planning.shared_causes import SharedCause
from monitor.predictions import ComponentState, Prediction, Urgency, keeps_dates, urgency
from monitor.support.times import Time, is_utc_midnight, time_after
from monitor.support.wording import percent

Keys = Mapping[str, Any]
Part = Prediction | ComponentState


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
        description="The chance of failing before the job can be done. It is null if failed, or with no known life."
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
    shared_with: list[str] = Field(description="The other units whose calls this one inspection is for.")
    dates: list[str] = Field(description="The keys whose timestamp stands for a whole date. The files leave this out.")


def work_list(
    predictions: Iterable[Prediction], schedule: Keys, shared: Iterable[SharedCause] = ()
) -> list[dict[str, Any]]:
    """Return the jobs from some predictions and from a schedule, which may be empty. A `shared` cause is one job.

    The jobs that cannot wait come first. Both they and the remaining jobs are sorted by urgency, except that the jobs
    of one visit stand together.
    """
    windows = _by_part(job for job in schedule.get("orders", ()) if not job["ordered"])
    at_risk = _by_part(schedule.get("at_risk", ()))
    whole_days = {window["time"] for window in schedule.get("windows", ()) if window["all_day"]}
    visits: dict[tuple[bool, str, object], list[tuple[Urgency, dict[str, Any]]]] = defaultdict(list)
    for prediction in predictions:
        for component, part in _parts(prediction):
            key = prediction.unit, component
            for row in _rows(part, component, windows.get(key), at_risk.get(key), prediction.time_unit):
                job = _job(prediction, component, part, row, whole_days)
                visits[not job["cannot_wait"], job["unit"], job["time"]].append((urgency(prediction, part), job))
    ranked = sorted(visits.items(), key=lambda visit: (visit[0][0], min(rank for rank, _ in visit[1])))
    jobs = [job for _, visit in ranked for _, job in sorted(visit, key=itemgetter(0))]
    for cause in shared:
        jobs = _with_one_inspection(jobs, cause)
    return jobs


def _with_one_inspection(jobs: list[dict[str, Any]], cause: SharedCause) -> list[dict[str, Any]]:
    """Merge the inspections that a shared cause has called for into one. Keep an ordered inspection if there is one."""
    units = set(cause["units"])
    inspections = [job for job in jobs if job["unit"] in units and job["action"] == "inspect" and not job["component"]]
    if not inspections:
        return jobs
    first = min(inspections, key=lambda job: job["status"] != "ordered")
    merged = [job for job in inspections if job["status"] == "advised" and job is not first]
    covered = {job["unit"] for job in merged}
    first["shared_with"] = [unit for unit in cause["units"] if unit in covered and unit != first["unit"]]
    first["reason"] = cause["message"]
    dropped = set(map(id, merged))
    return [job for job in jobs if id(job) not in dropped]


def _by_part(entries: Iterable[Keys]) -> dict[tuple[str, str | None], Keys]:
    return {(entry["unit"], entry.get("component")): entry for entry in entries}


def _parts(prediction: Prediction) -> Iterator[tuple[str | None, Part]]:
    """Yield the unit itself, and then each of its parts by name. Advice for a part comes only with that part."""
    advice = prediction.recommendation
    if advice.component:
        yield None, replace(prediction, status="ok", recommendation=replace(advice, action="none"))
    else:
        yield None, prediction
    yield from prediction.components.items()


def _rows(
    part: Part, component: str | None, window: Keys | None, at_risk: Keys | None, time_unit: str
) -> Iterator[dict[str, Any]]:
    """Yield a row for each of a part's orders, and for any work that the part needs beyond those orders.

    A row has one risk, and the row's reason mentions no other risk.
    """
    advice = part.recommendation
    is_down = part.status == "failed" or (part.status != "ok" and not _awaits_inspection(part))
    cannot_wait = is_down or bool(at_risk and at_risk["cannot_wait"])
    placement = _placement(window, None if is_down else at_risk, cannot_wait)
    ordered = set[str]()
    has_work = False
    for order in part.orders:
        if order.component not in (None, component):
            continue
        is_work = order.action != "inspect"
        is_first_work = is_work and not has_work
        row: dict[str, Any] = asdict(order) | {
            "status": "ordered",
            "time": order.planned,
            "reason": order_in_words(order, time_unit),
        }
        if (order.risk or 0) > CANNOT_WAIT:
            row["cannot_wait"] = is_first_work or (is_work and cannot_wait)
        else:
            row["cannot_wait"] = is_first_work and (is_down or (cannot_wait and order.needs_date))
        if is_first_work and is_down:
            row["reason"] = advice.reason
        elif is_first_work and order.planned is None and placement:
            row |= placement | {"reason": f"{row['reason']} {placement['reason']}"}
        elif order.at_risk and order.risk is not None and part.status == "ok":
            row["reason"] += f" {bring_forward(order.risk)}"
        # A part also lists the whole machine's orders, which already have rows under the machine.
        if order.component == component:
            yield row
        ordered.add(order.action)
        has_work = has_work or is_work
    if advice.action not in ("none", *ordered):
        row = {"action": advice.action, "status": "advised", "time": None, "risk": advice.risk}
        row["cannot_wait"] = part.status == "failed"
        if advice.action != "inspect":
            row |= placement
            row["cannot_wait"] = cannot_wait or (row["risk"] or 0) > CANNOT_WAIT
            has_work = True
        yield row
    if not has_work and placement:
        action = window["action"] if window else "replace"
        status = "advised" if placement["time"] is None else "scheduled"
        yield {"action": action, "status": status, "cannot_wait": cannot_wait, **placement}


def _placement(window: Keys | None, at_risk: Keys | None, cannot_wait: bool) -> dict[str, Any]:
    """Return the time, the risk and the reason that the schedule gives a part's work, if it gives any."""
    if at_risk and (cannot_wait or (at_risk["lost_place"] and not window)):
        return {"time": None, "risk": at_risk["risk"], "reason": _why_at_risk(at_risk)}
    if not window or cannot_wait:
        return {}
    displaced = "Its best window is full. " if at_risk and at_risk["lost_place"] else ""
    return {"time": window["time"], "risk": window["risk"], "reason": displaced + window["reason"]}


def _awaits_inspection(part: Part) -> bool:
    """Return whether a part is over its threshold only by a forecast, which an inspection has to check."""
    is_inspected = any(order.action == "inspect" for order in part.orders) or part.recommendation.action == "inspect"
    return part.status == "over_threshold" and part.recommendation.action in ("none", "inspect") and is_inspected


def _why_at_risk(at_risk: Keys) -> str:
    risk = percent(at_risk["risk"])
    if at_risk["lost_place"]:
        return (
            f"Its best window is full, and its chance of failing before the next window with room is {risk}. Make room,"
            " or order it for another day."
        )
    return f"Its chance of failing before the first window is {risk}. Order it for an earlier day."


def _job(
    prediction: Prediction, component: str | None, part: Part, row: Keys, whole_days: Collection[Time]
) -> dict[str, Any]:
    now = prediction.time
    median = part.remaining_life.median if part.remaining_life and part.status == "ok" else None
    scale = 1.0 if isinstance(now, float) else SECONDS_IN[prediction.time_unit]
    keys = {
        **dict.fromkeys(("reference", "id")),
        **dict.fromkeys(("at_risk", "cannot_wait", "needs_date"), False),
        **{key: getattr(prediction, key) for key in ("unit", "group", "model", "last_reading")},
        "component": component,
        "shared_with": [],
        "failure_expected": None if median is None else time_after(now, median * scale),
        "as_of": now,
        "reason": part.recommendation.reason,
        "dates": [],
        **row,
    }
    if part.status != "ok":
        keys["risk"] = None
    if keys.get("all_day") or (keys.get("all_day") is None and keys["time"] in whole_days):
        keys["dates"].append("time")
    if keeps_dates(prediction):
        keys["dates"].append("last_reading")
        keys["dates"] += ["as_of", "failure_expected"] if is_utc_midnight(now) else []
    return Job.model_validate(keys).model_dump()
