"""This module splits a machine into its parts in series, and a part into its measuring points.

Parts and points are both called members. Each member is a whole model of its own.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from msgspec.structs import replace

from monitor.events import (
    Environment,
    Event,
    Failure,
    Install,
    Order,
    Reading,
    Repair,
    SensorChange,
    component_of,
    runs_after,
)
from monitor.model.schema import Component, Costs, Model
from monitor.model.values import Section

_SHARED_IF_READ = ("environment", "covariates", "sample_period")
"""A part with signals takes each of these keys from the machine, unless the part sets the key itself."""


def members_of(model: Model) -> dict[str, Model]:
    """Return a model's parts, or its points, or nothing. Each member ignores what only the others use."""
    if model.points:
        ((_, signal),) = model.signals.items()
        point_keys = {"points": [], "normal": None, "ignored": [*model.ignored, *model.points, *model.normal_names]}
        return {point: model.model_copy(update=point_keys | {"signals": {point: signal}}) for point in model.points}
    parts = {name: _part_of(model, component) for name, component in model.components.items()}
    ignored = list(
        dict.fromkeys(
            [*model.ignored, *model.normal_names, *(name for part in parts.values() for name in names_in(part))]
        )
    )
    return {name: part.model_copy(update={"ignored": ignored}) for name, part in parts.items()}


def parts_of(model: Model) -> dict[str | None, Model]:
    """Return the things that get separate advice: each of a machine's parts, or else the whole unit, named None."""
    return dict(members_of(model).items()) if model.components else {None: model}


def part_names(model: Model) -> list[str]:
    """Return the names that an event may give as its `component`."""
    return list(model.components)


def frame_of(model: Model) -> Model:
    """Return the model of a unit's own filter.

    If the model has members, that filter is only a clock, which learns nothing from the members' events.
    """
    if not (model.components or model.points):
        return model
    ignored = [
        *model.ignored,
        *model.normal_names,
        *(name for leaf in leaves_of(model) for name in (*names_in(leaf), *leaf.signals)),
    ]
    shared = {key: getattr(model, key) for key in ("format", "name", "time_unit", "stopped_states", "duty")}
    return Model.model_construct(**shared, ignored=ignored)


def leaves_of(*models: Model) -> list[Model]:
    """Return the models that have no members, found by splitting the given models as far as they go."""
    leaves = []
    for model in models:
        members = members_of(model)
        leaves += leaves_of(*members.values()) if members else [model]
    return leaves


def work_at_failure(model: Model) -> dict[str | None, type[Install | Repair]]:
    """Return, for each part, the work that is assumed to follow its failure at once. None stands for the whole unit."""
    parts: dict[str | None, Model | Component] = dict([(None, model), *model.components.items()])
    work: dict[str | None, type[Install | Repair]] = {}
    for name, part in parts.items():
        if part.renewed_at_failure:
            work[name] = Install
        elif part.hazard and part.hazard.is_mended and not part.hazard.repairs_are_logged:
            work[name] = Repair
    return work


def names_in(model: Model) -> list[str]:
    """Return the sensors, covariates, conditions and alarms that a model of one part uses."""
    covariates = [*model.covariate_names, *(model.learned.covariates if model.learned else ())]
    return [*(model.points or model.sensors), *covariates, *model.condition_names, *model.alarm_codes]


def event_for(part: str, sensors: Iterable[str], event: Event) -> Event | None:
    """Return an event as one part sees it, or None if it is not about that part. Orders stay with the machine."""
    if isinstance(event, Reading):
        values = {name: event.values[name] for name in sensors if name in event.values}
        return replace(event, values=values) if values or event.age is not None else None
    if isinstance(event, Order) or component_of(event) not in (None, part):
        return None
    return replace(event, component=None) if component_of(event) else event


class Router:
    """A router gives a member the events that the member's model can use."""

    def __init__(self, whole: Model, name: str, member: Model) -> None:
        self._name = name
        self._member = member
        self._is_part = name in whole.components
        self._sensors = {*(member.points or member.sensors)}
        self._with_reading = [*self._sensors, *member.condition_names, *member.covariate_names]
        self._changeable = self._sensors | member.signals.keys()

    def __call__(self, event: Event) -> Event | None:
        member = self._member
        if isinstance(event, Reading) and event.age is None and self._sensors.isdisjoint(event.values):
            return None
        if isinstance(event, Failure) and self._is_part and not event.component:
            return None  # The failure is the machine's until work shows which part has failed.
        if isinstance(event, Environment) and not member.states:
            running = runs_after(event, member.stopped_states)
            past = event.past and type(event.past)(running_times=event.past.running_times)
            return replace(event, state=None, running=running, past=past, note=None)
        if isinstance(event, SensorChange) and event.signals is not None:
            changed = [name for name in event.signals if name in self._changeable]
            return replace(event, signals=changed) if changed else None
        if isinstance(event, Repair) and not event.component and member.signals and not member.repair:
            return None
        return event_for(self._name, self._with_reading, event)


def _part_of(machine: Model, component: Component) -> Model:
    keys: dict[str, Any] = dict(component) | {"components": {}, "normal": None}
    for key in _SHARED_IF_READ if component.signals else ():
        keys[key] = keys[key] or getattr(machine, key)
    # The machine's [forecast] keys override the part's, but the part's [advice] keys override the machine's.
    keys["forecast"] = component.forecast.model_copy(update=_stated(machine.forecast))
    keys["advice"] = machine.advice.model_copy(update=_stated(component.advice))
    costs = _stated(machine.costs) | _stated(component.costs)
    if "lead_time" in _stated(component.advice):
        costs.pop("lead_time", None)
    elif "lead_time" in _stated(component.costs):
        keys["advice"] = keys["advice"].model_copy(update={"lead_time": None})
    costs |= {work: costs[work] + costs.get("stop", 0.0) for work in ("replace", "repair") if work in costs}
    keys["costs"] = Costs.model_construct(**costs) if costs else None
    return machine.model_copy(update=keys)


def _stated(section: Section | None) -> dict[str, Any]:
    return {key: getattr(section, key) for key in section.model_dump(exclude_defaults=True)} if section else {}
