"""These types describe the schedule and the outlook that users receive. The OpenAPI document is made from them."""

from __future__ import annotations

from datetime import datetime

from typing_extensions import TypedDict  # Pydantic accepts the TypedDict of `typing` only from Python 3.12.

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
    """This job is planned in a window.

    If the job is already ordered and the schedule does not weigh it, its risk is null and its saving is 0.
    """

    unit: str
    component: str | None
    action: str
    time: float | datetime
    group: str | None
    risk: float | None
    saving: float
    ordered: bool
    window: int
    """This is the window's place in the list of windows."""
    reason: str


class WindowUse(TypedDict):
    """This describes a window, with the number of places that the schedule uses in it."""

    time: float | datetime
    capacity: int | None
    group: str | None
    used: int
    budget: float | None
    spent: float
    why_not_full: str | None
    all_day: bool


class TenthMore(TypedDict):
    """This is what would be gained if every budget were a tenth larger."""

    spent: float
    jobs: int
    saving: float
    failures_avoided: float


class AtRisk(TypedDict):
    """This unit may well fail before its ordered work, or before its first open window if no work is ordered."""

    unit: str
    component: str | None
    group: str | None
    risk: float
    first_window: float | datetime | None
    ordered_for: float | datetime | None
    cannot_wait: bool
    status: str
    lost_place: bool
    """This says whether the unit's best window is full. The risk then runs until the unit can next be worked on."""


class Schedule(TypedDict, total=False):
    """A schedule gives the planned work and its expected results. If no windows are given, `now` is the only key."""

    now: float | datetime | None
    orders: list[PlannedJob]
    windows: list[WindowUse]
    saving: float
    expected_failures: float
    expected_failures_without_work: float
    at_risk: list[AtRisk]
    spares: list[Spares]
    tenth_more: TenthMore | None
    notes: list[str]


class Amount(TypedDict):
    """An amount has a mean and a 90 % interval. A cost has nulls if a model has no costs."""

    mean: float | None
    low: float | None
    high: float | None


class Amounts(TypedDict):
    """This is what is expected in some span of time. `work` counts the planned jobs."""

    failures: Amount
    work: Amount
    spares: Amount
    cost: Amount


_Span = TypedDict("_Span", {"from": float | datetime, "to": float | datetime})


class Period(_Span, Amounts):
    """This is what is expected in one period."""


class Share(TypedDict):
    """This is what is expected of some units."""

    periods: list[Period]
    total: Amounts


class GroupShare(Share):
    """This is what is expected of the units of one group."""

    group: str | None


class PartShare(Share):
    """This is what is expected of one model, or of one of its parts."""

    model: str
    component: str | None


class Outlook(Share):
    """The outlook says what is expected of the whole fleet."""

    now: float | datetime
    units: int
    groups: list[GroupShare]
    parts: list[PartShare]
    notes: list[str]
