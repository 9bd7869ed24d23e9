"""What a unit's earlier lives taught of its environment, as one event that can stand in for them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from itertools import chain

from monitor.errors import EventError
from monitor.events import Environment, Event, PastSwitching, Reading, Time
from monitor.fleet.cohort import Cohort, Filter
from monitor.posterior.state import UNKNOWN_STATE
from monitor.posterior.update import DETAIL


def summary_of_events(cohort: Cohort, unit: str, events: Iterable[Event], until: Time) -> Environment:
    """The state and covariates that hold at `until`, and the switching seen by then.

    It is in the plant's own names and values, so that it serves another model too.
    """
    names, encoder = list(cohort.model.states), cohort.encoder
    counts: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    times: dict[str, float] = defaultdict(float)
    covariates: dict[str, float | None] = {}
    state: str | None = None
    previous: Time | None = None
    for event in chain(events, [Environment(unit=unit, time=until)]):
        with suppress(EventError):  # the filter has not used it either
            row = encoder.encode(event)
            if state is not None and previous is not None:
                times[state] += encoder.elapsed(previous, event.time)
            previous = event.time
            if isinstance(event, Reading | Environment) and row[DETAIL] != UNKNOWN_STATE:
                entered = names[int(row[DETAIL])]
                if entered != state:
                    for name in cohort.model.states[entered].covariates:
                        covariates.pop(name, None)
                    if state is not None:
                        counts[state][entered] += 1
                state = entered
            if isinstance(event, Environment):
                covariates |= {name: value for name, value in (event.covariates or {}).items() if value is not None}
                _add(event.past or PastSwitching(), counts, times)
    past = PastSwitching({left: dict(row) for left, row in counts.items()}, dict(times))
    return Environment(unit=unit, time=until, state=state, covariates=covariates or None, past=past)


def summary_of_filter(cohort: Cohort, unit: str, source: Filter) -> Environment:
    """The same from a filter's state, for a unit whose earlier events are not known."""
    units, model, names = cohort.run_filters(), cohort.model, list(cohort.model.states)
    stresses = zip(model.covariate_names, units.stresses[source.slot].tolist(), strict=True)
    covariates: dict[str, float | None] = {
        name: model.covariates[name].value_at(stress) if name in model.covariates else stress
        for name, stress in stresses
    }
    counts = {
        left: {entered: count for entered, count in zip(names, row, strict=True) if count}
        for left, row in zip(names, units.transitions[source.slot].tolist(), strict=True)
    }
    past = PastSwitching(counts, dict(zip(names, units.holding_times[source.slot].tolist(), strict=True)))
    state = int(units.lives[source.slot]["state"])
    named = None if state == UNKNOWN_STATE else names[state]
    return Environment(unit=unit, time=source.time, state=named, covariates=covariates or None, past=past)


def _add(past: PastSwitching, counts: dict[str, dict[str, float]], times: dict[str, float]) -> None:
    for name, time in past.holding_times.items():
        times[name] += time
    for left, row in past.transitions.items():
        for entered, count in row.items():
            counts[left][entered] += count
