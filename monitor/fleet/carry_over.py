"""This module sums up what a unit's earlier lives taught of its environment, in one event that stands in for them.

When old lives are dropped from a journal, the summary keeps what outlasts a replacement: the operating state, the
covariates, the counts of switches between states, the stops and the baselines.
"""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress

from msgspec.structs import replace

from monitor.events import Environment, Event, PastSwitching, Reading
from monitor.fleet.cohort import Cohort, UnitState
from monitor.posterior.state import UNKNOWN_STATE
from monitor.posterior.update import DETAIL
from monitor.support.errors import EventError


def summary_of_state(cohort: Cohort, unit: str, source: UnitState) -> Environment:
    """Return the state and covariates at the source's time, with the switching, stops and baselines seen by then.

    The summary uses the plant's own names and values, so that it serves another model too.
    """
    summary = _summary(cohort, unit, source)
    if not (cohort.watcher and source.screen.watch and summary.past):
        return summary
    conditions, past = cohort.watcher.carried_over(source.screen.watch, summary.past)
    covariates = (summary.covariates or {}) | conditions
    return replace(summary, covariates=covariates or None, past=past)


def _summary(cohort: Cohort, unit: str, source: UnitState) -> Environment:
    if source.members:
        summaries = [_summary(cohort.members[name], unit, member) for name, member in source.members.items()]
        attributes = {name: value for summary in summaries for name, value in (summary.attributes or {}).items()}
        fullest = max(summaries, key=lambda summary: (summary.state is not None, len(summary.covariates or ())))
        return replace(fullest, time=source.time, attributes=attributes or None)
    units, slot = cohort.present(source)
    model = cohort.model
    names = list(cohort.model.states)
    stresses = zip(model.covariate_names, units.stresses[slot].tolist(), strict=True)
    covariates: dict[str, float | None] = {
        name: model.covariates[name].value_at(stress) if name in model.covariates else stress
        for name, stress in stresses
        if name not in model.attribute_covariates
    }
    counts = {
        left: {entered: count for entered, count in zip(names, row, strict=True) if count}
        for left, row in zip(names, units.transitions[slot].tolist(), strict=True)
    }
    clock = source.intake and source.intake.clock
    state = int(units.lives[slot]["state"])
    past = PastSwitching(
        transitions={left: row for left, row in counts.items() if row},
        holding_times={
            name: time for name, time in zip(names, units.holding_times[slot].tolist(), strict=True) if time
        },
        time_in_state=float(units.lives[slot]["time_in_state"]),
        running_times=list(clock.knots) if clock else [(source.started, 0.0)],
        looks_stopped=bool(clock and clock.stop == "inferred"),
    )
    return Environment(
        unit=unit,
        time=source.time,
        state=None if state == UNKNOWN_STATE else names[state],
        covariates=covariates or None,
        running=False if clock and clock.stop == "logged" else None,
        past=past,
        attributes=(source.factors.attributes or None) if source.factors else None,
    )


def last_covariates(cohort: Cohort, events: Iterable[Event]) -> dict[str, float | None]:
    """Return the last reported covariates, even those that the model ignores.

    A change of state outdates the reports of the covariates that the new state sets.
    """
    covariates: dict[str, float | None] = {}
    states = list(cohort.model.states.values())
    state = float(UNKNOWN_STATE)
    for event in events:
        with suppress(EventError):  # The filter has not used such an event either.
            row = cohort.encoder.encode(event)
            if isinstance(event, Reading | Environment) and states and row[DETAIL] not in (UNKNOWN_STATE, state):
                state = row[DETAIL]
                covariates = {n: value for n, value in covariates.items() if n not in states[int(state)].covariates}
            if isinstance(event, Environment):
                covariates |= {name: value for name, value in (event.covariates or {}).items() if value is not None}
    return covariates
