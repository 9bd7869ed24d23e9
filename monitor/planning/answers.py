"""These types describe the schedule that users receive. The OpenAPI document is made from these types."""

from __future__ import annotations

from datetime import datetime

from typing_extensions import TypedDict  # pydantic takes typing's own only from Python 3.12

Spares = TypedDict(
    "Spares",
    {
        "model": str,
        "component": str | None,
        "from": float | datetime,
        "to": float | datetime,
        "mean": float,
        "low": int,
        "high": int,
    },
)


class PlannedJob(TypedDict):
    """A job that the schedule puts into a window."""

    unit: str
    component: str | None
    action: str
    time: float | datetime
    group: str | None
    risk: float
    saving: float
    ordered: bool


class WindowUse(TypedDict):
    """A window, with the number of places that the schedule uses in it."""

    time: float | datetime
    capacity: int
    group: str | None
    used: int


class AtRisk(TypedDict):
    """A unit that may well fail before its ordered work, or before its first open window if no work is ordered."""

    unit: str
    component: str | None
    group: str | None
    risk: float
    first_window: float | datetime | None
    ordered_for: float | datetime | None
    cannot_wait: bool


class Schedule(TypedDict, total=False):
    """The planned work and its expected results. If no windows are given, `now` is the only key."""

    now: float | datetime | None
    orders: list[PlannedJob]
    windows: list[WindowUse]
    saving: float
    expected_failures: float
    expected_failures_without_work: float
    at_risk: list[AtRisk]
    spares: list[Spares]
    notes: list[str]
