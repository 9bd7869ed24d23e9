"""This module shows the fleet as it stands at the plant's present, for the page and the work list.

A published prediction counts from its unit's last event. This module carries the prediction forward, given that the
unit has survived.

A *view* is the summary of one unit's prediction. To save work, a view is carried forward only once it lags the present
by more than a *step*, which depends on the model's lead time and typical life.
"""

from __future__ import annotations

import asyncio
import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from monitor.events import SECONDS_IN
from monitor.fleet import snapshot
from monitor.fleet.core import FleetCore
from monitor.fleet.present import present_of
from monitor.model import Model, defaults
from monitor.service.core import Service
from monitor.service.fleet_view import Selection, UnitView
from monitor.service.settings import Settings
from monitor.service.silent_units import kinds_of_time, registered_views
from monitor.support.errors import ForecastError, StateError
from monitor.support.times import Time, moment_of

_STEP = 0.1
"""A forecast is carried forward once it is behind by this share of the lead time."""
_LEAST_STEP = 0.001
"""The step by which a forecast is carried is at least this share of a typical life."""
_LONGEST_LIFE_DAYS = 7000
_TICK_SECONDS = 60
"""With no new events, the fleet is looked at again this often, since the clock moves on."""


def _longest_life(model: Model) -> float:
    """Return the cap on the typical life from which a step is computed.

    With this cap, a very long life, such as a pipe's, does not make the step longer than a week.
    """
    return _LONGEST_LIFE_DAYS / days if (days := defaults.days_in(model.time_unit)) else math.inf


class FleetAtPresent:
    """This class carries the fleet's predictions forward. It uses snapshots, so that any worker can show any unit."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._lock = asyncio.Lock()
        self._version: tuple[int, int] | None = None
        self._views: dict[str, UnitView] = {}
        self.present: Time | None = None
        self.silent: dict[str, UnitView] = {}
        """These registered units have no event, and are forecast all the same."""
        self._follow(service.settings)

    def _follow(self, settings: Settings) -> None:
        """Work out all that depends on the settings."""
        self._settings = settings
        self._scratch = threading.local()
        self._carried: dict[str, tuple[UnitView, UnitView]] = {}
        """This pairs each published view with the carried view that stands in for it."""
        self._registered: dict[bool, tuple[float, dict[str, UnitView]]] = {}
        """For each kind of time, this holds a moment and the views that the registered units had at that moment."""
        self._kinds_in_register = kinds_of_time(settings) if settings.register else set()
        given_times = [settings.as_of, *(window.time for window in settings.windows)]
        self._are_numbers_a_calendar = False in self._kinds_in_register or float in map(type, given_times)
        """Plain numbers may be each unit's own age, unless windows, the register or a fixed present count in them."""
        self._steps = {
            model.name: (
                max(
                    _STEP * defaults.lead_time(model),
                    _LEAST_STEP * min(defaults.typical_life(model), _longest_life(model)),
                ),
                SECONDS_IN.get(model.time_unit, 1.0),
            )
            for model in settings.all_models
        }

    @property
    def version(self) -> tuple[int, int]:
        """Return a value that changes whenever the views may have changed, through an event or through the clock."""
        settings = self._service.settings
        follows_clock = settings.as_of is None and not isinstance(self.present, float)
        return self._service.fleet_view.version, int(settings.clock() // _TICK_SECONDS) if follows_clock else 0

    async def views(self) -> dict[str, UnitView]:
        """Return a view of every unit as it stands at the present, and bring `present` up to date."""
        async with self._lock:
            if (version := self.version) != self._version:
                self._views = await self._service.compute_aside(self._carry, dict(self._service.fleet_view.views))
                self._version = version
            return self._views

    async def silent_views(self) -> dict[str, UnitView]:
        """Return the views of the registered units that have no event."""
        if self._kinds_in_register or self._settings is not self._service.settings:
            await self.views()
        return self.silent

    def without_forecast(self, selection: Selection) -> list[str]:
        """Return the selected units of the register that have sent no event, and that have no forecast without one."""
        return [asset.unit for asset in self._service.never_reported(selection) if asset.unit not in self.silent]

    @property
    def scratch(self) -> FleetCore:
        """Return an empty fleet that belongs to this thread."""
        scratch = self._scratch
        if not hasattr(scratch, "fleet"):
            scratch.fleet = self._settings.scratch_fleet()
        return scratch.fleet

    @contextmanager
    def displayed(self, view: UnitView, time: Time | None = None) -> Iterator[FleetCore]:
        """Yield the scratch fleet, with the unit in it as of a time. The default is the time of the view."""
        fleet = self.scratch
        with snapshot.displayed(fleet, view.snapshot()):
            time = view.time_of(view.standing.time) if time is None else time
            # A difference of up to 1e-5 is only rounding.
            is_later = moment_of(time) - moment_of(fleet.units[view.unit].state.time) > 1e-5
            fleet.present = time if is_later else None
            fleet.carries_all = True
            yield fleet

    def _carry(self, views: dict[str, UnitView]) -> dict[str, UnitView]:
        if self._settings is not self._service.settings:
            self._follow(self._service.settings)
        kinds = {view.category.has_timestamps for view in views.values()} | self._kinds_in_register
        presents = {has_timestamps: self._service.settings.known_present(has_timestamps) for has_timestamps in kinds}
        if presents.get(False, 0.0) is None:
            presents[False] = present_of(view.sighting for view in views.values() if not view.category.has_timestamps)
        self.present = presents.get(True, presents.get(False))
        earlier = self._carried
        self._carried = {}
        for name, view in views.items():
            present = presents[view.category.has_timestamps]
            if present is None or not self._lag(view, present) > 1:
                continue
            if name in earlier and earlier[name][0] is view and 0 <= self._lag(earlier[name][1], present) <= 1:
                self._carried[name] = earlier[name]
                continue
            # A unit that is moving to a new model, or that cannot be forecast, is shown as it was published.
            with suppress(StateError, ForecastError), self.displayed(view, present) as fleet:
                self._carried[name] = view, self._service.fleet_view.carried_forward(view, fleet.predict(name))
        self.silent = {
            name: view
            for kind in self._kinds_in_register
            for name, view in self._registered_at(presents[kind], kind).items()
            if name not in views and name not in self._service.fleet_view.retired
        }
        return self.silent | views | {name: carried for name, (_, carried) in self._carried.items()}

    def _registered_at(self, present: Time | None, has_timestamps: bool) -> dict[str, UnitView]:
        if present is None:
            return {}
        step = min(step * seconds if has_timestamps else step for step, seconds in self._steps.values())
        then, views = self._registered.get(has_timestamps, (-math.inf, {}))
        if not 0 <= moment_of(present) - then <= step:
            views = registered_views(self._service.settings, present)
            self._registered[has_timestamps] = moment_of(present), views
        return views

    def _lag(self, view: UnitView, present: Time) -> float:
        """Return by how many steps a view is behind the present."""
        category = view.category
        if not (category.has_timestamps or self._are_numbers_a_calendar) or category.model not in self._steps:
            return 0.0
        step, seconds = self._steps[category.model]
        return (moment_of(present) - view.standing.time) / (step * seconds if category.has_timestamps else step)
