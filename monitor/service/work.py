"""This module makes the service's work list, schedule and outlook when they are asked for.

A *view* is the summary of one unit's latest prediction. A *candidate* is a unit or part that may need work, with the
forecast that the schedule needs. *Sisters* are the units of one model in one group, and a *call* is an alert that a
unit behaves abnormally.
"""

from __future__ import annotations

import asyncio
from collections import Counter
from contextlib import suppress
from typing import Any

from monitor.model.assets import is_in_group
from monitor.planning.candidates import Booking, Candidate, bookings_of, candidates_of
from monitor.planning.looking_ahead import OutlookRequest, look_ahead
from monitor.planning.schedule import schedule_work
from monitor.planning.shared_causes import LEAST_UNITS, SharedCause, shared_causes
from monitor.planning.work_list import work_list
from monitor.service.at_present import FleetAtPresent
from monitor.service.core import Service
from monitor.service.fleet_view import Selection, UnitView
from monitor.support.errors import ForecastError, StateError, UnavailableError


def causes_shared_by(views: list[UnitView]) -> list[SharedCause]:
    """Return the causes that some units share.

    A prediction is read only if enough of its unit's sisters have an open call.
    """

    def family(view: UnitView) -> tuple[str, str]:
        return view.category.model, (view.category.group or "").partition("/")[0]

    calls = Counter(family(view) for view in views if view.category.has_open_call)
    return shared_causes(view.prediction() for view in views if calls and calls[family(view)] >= LEAST_UNITS)


class WorkPlanner:
    """A planner plans the fleet's work.

    It forecasts only the units that were restored, were carried forward, or belong to another worker.
    """

    def __init__(self, service: Service, fleet: FleetAtPresent) -> None:
        self._service = service
        self._fleet = fleet
        self._lock = asyncio.Lock()
        self._plan: dict[str, Any] = {}
        self._version: tuple[int, int] | None = None
        self._outlook: tuple[object, dict[str, Any]] = None, {}
        """This pairs the last request for an outlook with its answer."""

    async def plan(self, group: str) -> dict[str, Any]:
        """Return the plan, with its lists cut to one group.

        The whole fleet is scheduled, since groups may share a crew.
        """
        async with self._lock:
            if (version := self._fleet.version) != self._version:
                self._plan = await self._make(list((await self._fleet.views()).values()))
                self._version = version
        lists = {
            key: [row for row in self._plan[key] if is_in_group(row["group"], group) or self._is_shared_by(row, group)]
            for key in ("work", "orders", "at_risk", "shared_causes")
            if key in self._plan
        }
        return (
            {"format": 1}
            | self._plan
            | lists
            | {"never_reported": self._fleet.without_forecast(Selection(group=group))}
        )

    def _is_shared_by(self, row: dict[str, Any], group: str) -> bool:
        """Return whether a row is about a shared cause that a unit of a group has too."""
        views = map(self._service.fleet_view.view, row.get("shared_with") or row.get("units") or ())
        return any(view and is_in_group(view.category.group, group) for view in views)

    async def outlook(self, group: str, period: str, periods: int, follows_advice: bool) -> dict[str, Any]:
        """Return the outlook of one group, or of the whole fleet."""
        settings = self._service.settings
        async with self._lock:
            if (asked := (self._fleet.version, group, period, periods, follows_advice)) != self._outlook[0]:
                candidates = await self._candidates(list((await self._fleet.views()).values()))
                request = OutlookRequest(period, periods, settings.windows, follows_advice, group)
                outlook = await self._service.compute_aside(
                    look_ahead, candidates, self._fleet.present, settings.all_models, request
                )
                self._outlook = asked, {"format": 1} | dict(outlook)
            return self._outlook[1]

    async def _candidates(self, views: list[UnitView]) -> list[Candidate]:
        await self._service.compute_aside(self._forecast, views)
        return [part for view in sorted(views, key=lambda view: view.unit) for part in view.candidates or ()]

    async def _make(self, views: list[UnitView]) -> dict[str, Any]:
        service = self._service
        settings = self._service.settings
        schedule = dict[str, Any]()
        if settings.windows:
            candidates = await self._candidates(views)
            bookings = await service.compute_aside(self._bookings, views)
            schedule = await service.compute_aside(
                schedule_work, candidates, settings.windows, settings.models[0].time_unit, self._fleet.present, bookings
            )
        planned = {entry["unit"] for key in ("orders", "at_risk") for entry in schedule.get(key, ())}
        predictions = (
            view.prediction()
            for view in views
            if view.category.action != "none" or view.category.is_ordered or view.unit in planned
        )
        shared = await service.compute_aside(causes_shared_by, views)
        work = await service.compute_aside(work_list, predictions, schedule, shared)
        return {"work": work, "shared_causes": shared, "now": self._fleet.present} | schedule

    def _bookings(self, views: list[UnitView]) -> list[Booking]:
        bookings = []
        for view in views:
            if view.category.is_ordered and not view.candidates:
                with suppress(StateError), self._fleet.displayed(view) as fleet:
                    bookings += bookings_of(fleet, [view.unit])
        return bookings

    def _forecast(self, views: list[UnitView]) -> None:
        for view in views:
            if view.candidates is not None:
                continue
            try:
                with self._fleet.displayed(view) as fleet, suppress(ForecastError):
                    view.candidates = candidates_of(fleet, view.unit)
            except StateError:
                raise UnavailableError(
                    "units are still moving to a changed model; ask again when that is done"
                ) from None
