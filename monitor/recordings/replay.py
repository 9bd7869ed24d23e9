"""This module plays recordings into a fleet, for the commands and the library."""

from __future__ import annotations

import logging
import math
from collections import deque
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any

from monitor.fleet.batches import predictions_of
from monitor.fleet.core import FleetCore
from monitor.fleet.present import end_by_themselves, present_of
from monitor.model import Model
from monitor.model.assets import NO_REGISTER, Register, with_own_models
from monitor.predictions import Prediction
from monitor.recordings.layout import Layout
from monitor.recordings.reader import read_entries
from monitor.recordings.tally import Tally
from monitor.support.errors import InputError
from monitor.support.times import Time, moment_of, time_at
from monitor.support.wording import counted, listed

_log = logging.getLogger(__name__)
_MOST_LISTED = 20


class Replay:
    """A replay plays recordings into a fleet. Bad lines are reported and passed over, unless the replay is `strict`."""

    def __init__(
        self, models: Sequence[Model], register: Register, strict: bool = False, lives: float = math.inf
    ) -> None:
        self.fleet = FleetCore(models, lives=lives, register=register)
        self.models = with_own_models(models, register)
        self._register = register
        self._tally = Tally(strict)
        self._first_moment = math.inf

    def predictions(
        self, data: Sequence[Any], layout: Layout, last: bool, threads: int | None = None, is_live: bool = False
    ) -> Iterator[Prediction]:
        """Yield a prediction after each line or row, or only each unit's `last`.

        A unit with no sensor gets its last prediction as of the present. Forecasts are made in batches, unless the
        input `is_live`.
        """
        names = self._units_due(data, layout, last)
        if is_live and not last:
            yield from map(self.fleet.predict, names)
        else:
            yield from predictions_of((self.fleet.capture(name, lasts="for good") for name in names), threads)
        self._finish()

    def _units_due(self, data: Sequence[Any], layout: Layout, last: bool) -> Iterator[str]:
        yield from filter(self.fleet.units.__contains__, self._changed_units(data, layout, each=not last))
        silent = self._add_silent_units(layout)
        yield from self.fleet.units if last else silent

    def whole(self, data: Sequence[Any], layout: Layout) -> FleetCore:
        """Play all the events, and return the fleet."""
        deque(self._changed_units(data, layout, each=False), maxlen=0)
        self._add_silent_units(layout)
        units = self.fleet.units.values()
        if not self._register and 2 * sum(unit.cohort.lacks_its_age(unit.state) for unit in units) > len(units):
            raise InputError(NO_REGISTER)
        self._finish()
        return self.fleet

    def _changed_units(self, data: Sequence[Any], layout: Layout, each: bool) -> Iterator[str]:
        consumer = self._tally.consumer(self.fleet.accept, self.fleet)
        for entry in self._tally.feed(
            read_entries(data, layout, self.models, None if each else consumer, self._register), consumer.one
        ):
            if each:
                self._note_time(entry.events[0].time)
                yield entry.events[0].unit

    def _note_time(self, time: Time) -> None:
        if moment_of(time) < self._first_moment:
            self._first_moment = moment_of(time)
            self.fleet.begin_log_at(time)

    def _add_silent_units(self, layout: Layout) -> list[str]:
        """Set the present.

        Add the registered units whose silence means that they have not failed, and return their names.
        """
        fleet = self.fleet
        units = [*map(fleet.current, fleet.units)]
        fleet.present = present_of(unit.sighting for unit in units)
        are_ages = isinstance(fleet.present, float) and all(model.starts_at_zero for model in self.models)
        if layout.as_of is not None:
            fleet.present = layout.completed_by(self.models).present
        elif are_ages and end_by_themselves(unit.journal.events_at(unit.state.time)[-1] for unit in units):
            fleet.present = None
        if units and fleet.present is not None:
            self._note_time(time_at(min(unit.state.started for unit in units), isinstance(fleet.present, datetime)))
        silent = (fleet.implied_install(name, fleet.present) for name in self._register if not fleet.find(name))
        installs = list(filter(None, silent))
        for install in installs:
            fleet.accept(install)
        return [install.unit for install in installs]

    def never_reported(self) -> list[str]:
        """Return the registered units that are installed by the present, and of which nothing is known."""
        present = self.fleet.present

        def is_to_come(name: str) -> bool:
            installed = None if present is None else self.fleet.installed(name, present)
            return present is not None and installed is not None and moment_of(installed) > moment_of(present)

        return [name for name in self._register if not (self.fleet.find(name) or is_to_come(name))]

    def _finish(self) -> None:
        self._tally.finish()
        for model in self.models:
            if model.fitted and model.fitted.summary:
                level = logging.WARNING if model.fitted.verdict == "not_to_be_trusted" else logging.INFO
                _log.log(level, "The fit of %s found: %s", model.name, model.fitted.summary)
        undated = [
            name
            for name, unit in self.fleet.units.items()
            if unit.asset and unit.asset.installed is not None and self.fleet.installed(name, unit.state.time) is None
        ]
        if undated:
            message = "The register's date of installation is not used for %s: it is of another kind than their times."
            _log.warning(message, listed(undated, "units"))
        if silent := self.never_reported():
            names = ", ".join(silent[:_MOST_LISTED]) + ", …" * (len(silent) > _MOST_LISTED)
            _log.warning(
                "No forecast for %s of the register, which never reported: %s.", counted(len(silent), "unit"), names
            )
