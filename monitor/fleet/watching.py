"""Units whose model has a normal behaviour. Each reading is judged and corrected before the filter sees it."""

from __future__ import annotations

from contextlib import suppress

from monitor.events import Attributes, Event
from monitor.fleet.cohort import Cohort, Filter
from monitor.fleet.doubts import Finding
from monitor.fleet.reporter import Anomaly, Reporter, UnitForecast
from monitor.fleet.series import SeriesCohort, plain_cohort_of
from monitor.forecast.future import Change
from monitor.forecast.query import Query
from monitor.model import Model
from monitor.model.parts import leaves_of
from monitor.normal.watcher import Watcher
from monitor.support.errors import EventError
from monitor.support.times import Time


def cohort_of(model: Model) -> Cohort:
    """Of the kind that a model needs."""
    if not model.normal:
        return plain_cohort_of(model)
    return WatchingSeries(model) if model.components or model.points else WatchingCohort(model)


class WatchingCohort(Cohort):
    """Each unit has a `watch`."""

    watcher: Watcher

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.watcher = Watcher(model, [name for leaf in leaves_of(model) for name in leaf.sensors])

    def new_filter(self, time: Time, installed: Time | None = None) -> Filter:
        """With its watch."""
        unit = super().new_filter(time, installed)
        unit.watch = self.watcher.new_watch()
        return unit

    def queue(self, unit: Filter, event: Event, row: list[float]) -> None:
        """A corrected value that the model cannot take, such as one under a transform's floor, stays as it was read."""
        assert unit.watch
        if (corrected := self.watcher.see(unit.watch, event)) is not event:
            with suppress(EventError):
                row, event = self.encoder.encode(corrected), corrected
        super().queue(unit, event, row)

    def has_no_sensor(self, unit: Filter) -> bool:
        """Once it has been read, it has."""
        return unit.last_reading is None and super().has_no_sensor(unit)

    def forecast(
        self,
        unit: Filter,
        reporter: Reporter,
        changes: list[Change] | None,
        prepared: Query | None = None,
        attributes: Attributes | None = None,
        later_by: float = 0.0,
    ) -> UnitForecast:
        """With what is abnormal."""
        assert unit.watch
        unusual = self.watcher.unusual_conditions(unit.watch) if unit.last_reading is not None else ()
        anomaly = Anomaly(
            self.watcher.anomaly(unit.watch, unit.time), [Finding("outside_conditions", *why) for why in unusual]
        )
        return super().forecast(unit, reporter, changes, prepared, attributes, later_by)._replace(anomaly=anomaly)


class WatchingSeries(WatchingCohort, SeriesCohort):
    """The same for a unit with parts or points, all of which see the corrected readings."""
