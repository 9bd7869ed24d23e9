"""Units that are several members in series: a machine's parts, or a part's measuring points.

Each member has a cohort of its own. The unit's own filter has no signal: it keeps the clock, the orders, and a failure
that names no part.
"""

from __future__ import annotations

from collections.abc import Iterator

from monitor.events import Attributes, Environment, Event, Install, Reading, Repair, component_of, is_paperwork
from monitor.fleet.cohort import Cohort, Filter
from monitor.fleet.reporter import Reporter, UnitForecast
from monitor.model import Model
from monitor.model.parts import Router, frame_of, leaves_of, members_of
from monitor.posterior.encoding import Encoder
from monitor.posterior.state import LifeFacts
from monitor.risks.wear.future import Change
from monitor.risks.wear.query import Query
from monitor.risks.wear.series import outlook_in_series
from monitor.support.errors import EventError, choices, excerpt
from monitor.support.times import Time


def cohort_of(model: Model, is_member: bool = False) -> Cohort:
    """Return a cohort of the kind that a model needs."""
    return (SeriesCohort if model.components or model.points else Cohort)(model, is_member)


def encoder_of(model: Model) -> Encoder:
    """Return the encoder for a model."""
    return SeriesEncoder(model) if model.components or model.points else Encoder(model)


class SeriesEncoder(Encoder):
    """It gives the row for the unit's own filter, once every member has been found able to use the event."""

    def __init__(self, model: Model) -> None:
        super().__init__(frame_of(model))
        self._parts, self._may_be_repaired = model.components, any(m.repair or not m.signals for m in leaves_of(model))
        self._members = [(Router(name, member), encoder_of(member)) for name, member in members_of(model).items()]

    def encode(self, event: Event) -> list[float]:
        """Raises `EventError` for an unknown part."""
        if (
            (part := component_of(event))
            and self._parts
            and part not in self._parts
            and part not in self._model.ignored
        ):
            raise EventError(f"unknown component {excerpt(part)}; {choices(part, self._parts)}")
        if isinstance(event, Repair) and not part and not self._may_be_repaired:
            raise EventError("the model does not say what a repair does; add a [repair] table to it")
        for route, encoder in self._members:
            if routed := route(event):
                encoder.encode(routed)
        if part in self._parts and isinstance(event, Install | Repair):  # it ends a failure that named no part
            return super().encode(Repair(unit=event.unit, time=event.time))
        return self.ageing() if part in self._parts else super().encode(event)


class SeriesCohort(Cohort):
    """A member is given only the events that are about it, and is aged to the unit's time when it is forecast."""

    def __init__(self, model: Model, is_member: bool = False) -> None:
        super().__init__(model, is_member)
        self.encoder = SeriesEncoder(model)
        self.members = {name: cohort_of(member, is_member=True) for name, member in members_of(model).items()}
        self._routers = {name: Router(name, member.model) for name, member in self.members.items()}

    def new_filter(self, time: Time, installed: Time | None = None, registered: Attributes | None = None) -> Filter:
        """With one for each member."""
        unit = super().new_filter(time, installed)
        unit.members = {name: member.new_filter(time, installed, registered) for name, member in self.members.items()}
        return unit

    def release(self, unit: Filter) -> None:
        """With its members."""
        super().release(unit)
        for _, cohort, member in self._members_of(unit):
            cohort.release(member)

    def _queue_corrected(self, unit: Filter, event: Event, row: list[float]) -> None:
        was_at_rest = self._is_at_rest(unit)
        super()._queue_corrected(unit, event, row)
        if is_paperwork(event):
            return
        for name, cohort, member in self._members_of(unit):
            if routed := self._routers[name](event):
                cohort.queue(member, routed, cohort.encoder.encode(routed))
        if isinstance(event, Reading) and self._is_at_rest(unit) != was_at_rest:
            self._share_stop(unit, Environment(unit=event.unit, time=event.time, running=was_at_rest))

    def has_no_sensor(self, unit: Filter) -> bool:
        """Return whether every member is known from a log alone."""
        if self.watcher and unit.last_reading is not None:
            return False
        return all(cohort.has_no_sensor(member) for _, cohort, member in self._members_of(unit))

    def forecast(
        self,
        unit: Filter,
        reporter: Reporter,
        changes: list[Change] | None,
        prepared: Query | None = None,
        attributes: Attributes | None = None,
        later_by: float = 0.0,
    ) -> UnitForecast:
        """With each member's."""
        members = {
            name: self.forecast_member(name, unit, reporter, changes, attributes, later_by) for name in self.members
        }
        (units, slot), duty = self.present(unit, later_by), self.duty(unit)
        outlooks = [member.outlook._replace(life=member.running_life) for member in members.values()]
        facts = LifeFacts.of(units.lives[slot])
        in_use = outlook_in_series(outlooks, bool(facts.failed))
        outlook = in_use._replace(life=duty.on_the_calendar(in_use.life)) if duty else in_use
        orders = unit.orders.open if unit.orders else {}
        forecast = UnitForecast(
            unit.time, units, slot, outlook, in_use.life, duty, unit.intake, orders, unit.last_reading, facts, members
        )
        return self._with_screen(forecast, unit)

    def leaves(self, unit: Filter, reporter: Reporter) -> Iterator[tuple[Cohort, Filter, Reporter]]:
        """Each of a unit's parts and points."""
        for name, cohort, member in self._members_of(unit):
            yield from cohort.leaves(member, reporter.members[name])

    def _members_of(self, unit: Filter) -> Iterator[tuple[str, Cohort, Filter]]:
        return ((name, self.members[name], member) for name, member in (unit.members or {}).items())

    def _is_at_rest(self, unit: Filter) -> bool:
        """By any member's readings."""
        return any(member.intake and member.intake.stop == "inferred" for member in (unit.members or {}).values())

    def _share_stop(self, unit: Filter, change: Environment) -> None:
        """Parts with no signals cannot see a stop for themselves."""
        if unit.intake and unit.intake.stop and not change.running:
            return
        super()._queue_corrected(unit, change, self.encoder.encode(change))
        for _, cohort, member in self._members_of(unit):
            if not cohort.model.signals:
                cohort.queue(member, change, cohort.encoder.encode(change))
