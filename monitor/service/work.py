"""The service's work list and schedule, made when they are asked for."""

from __future__ import annotations

import asyncio
from contextlib import suppress
from functools import cached_property
from typing import Any

import orjson

from monitor.errors import ForecastError, StateError, UnavailableError
from monitor.events import parse_time
from monitor.fleet import snapshot
from monitor.fleet.core import FleetCore
from monitor.model.assets import is_in_group
from monitor.planning.candidates import Candidate
from monitor.planning.schedule import schedule_work
from monitor.planning.work_list import work_list
from monitor.service.core import Service
from monitor.service.fleet_view import Selection, UnitView

_UNITS_AT_ONCE = 200
"""So that batches of events get their turn in between."""


class WorkPlanner:
    """Only the units that have changed since the last plan are forecast again."""

    def __init__(self, service: Service) -> None:
        self._service, self._lock = service, asyncio.Lock()
        self._candidates: dict[str, tuple[UnitView, Candidate]] = {}
        self._plan: dict[str, Any] = {}
        self._version = -1

    async def plan(self, group: str) -> dict[str, Any]:
        """The whole fleet is scheduled, since groups may share a crew. The lists of units are then cut to one group."""
        async with self._lock:
            if (version := self._service.fleet_view.version) != self._version:
                self._plan, self._version = await self._make(list(self._service.fleet_view.views.values())), version
        lists = {
            key: [row for row in self._plan[key] if is_in_group(row["group"], group)]
            for key in ("work", "orders", "at_risk")
            if key in self._plan
        }
        never = [asset.unit for asset in self._service.never_reported(Selection(group=group))]
        return {"format": 1} | self._plan | lists | {"never_reported": never}

    @cached_property
    def _fleet(self) -> FleetCore:
        return self._service.settings.scratch_fleet()

    async def _make(self, views: list[UnitView]) -> dict[str, Any]:
        service, settings, schedule = self._service, self._service.settings, dict[str, Any]()
        if settings.windows:
            known = self._candidates
            self._candidates = {v.unit: known[v.unit] for v in views if v.unit in known and known[v.unit][0] is v}
            changed = [view for view in views if view.unit not in self._candidates]
            for start in range(0, len(changed), _UNITS_AT_ONCE):
                await service.compute_in_pool(self._forecast, changed[start : start + _UNITS_AT_ONCE])
            candidates = [self._candidates[name][1] for name in sorted(self._candidates)]
            schedule = await service.compute_in_pool(
                schedule_work, candidates, settings.windows, settings.models[0].time_unit
            )
        predictions = (orjson.loads(view.prediction()) for view in views)
        return {"work": await service.compute_in_pool(work_list, predictions, schedule.get("orders", []))} | schedule

    def _forecast(self, views: list[UnitView]) -> None:
        for view in views:
            try:
                self._fleet.present = parse_time(orjson.loads(view.prediction())["time"])
                with snapshot.displayed(self._fleet, view.snapshot()) as name, suppress(ForecastError):
                    self._candidates[name] = view, Candidate.of(self._fleet, name)
            except StateError:
                raise UnavailableError(
                    "units are still moving to a changed model; ask again when that is done"
                ) from None
