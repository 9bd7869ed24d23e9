"""This module removes from the store the lives that a journal was asked not to keep."""

from __future__ import annotations

import math
from itertools import chain, takewhile

from msgspec.structs import replace

from monitor.events import Environment
from monitor.fleet.carry_over import last_covariates, summary_of_state
from monitor.fleet.unit import Unit
from monitor.support.times import moment_of


def drop_old_lives(unit: Unit) -> None:
    """Replace the events from before the journal's beginning by one event that sums up what they taught."""
    journal = unit.journal
    begins = journal.begins
    if begins is None or not journal.has_dropped_lives():
        return
    unit.catch_up()
    dropped = takewhile(lambda event: moment_of(event.time) < moment_of(begins), journal.standing_events())
    covariates = last_covariates(unit.cohort, chain([unit.origin.environment] if unit.origin else [], dropped))
    before, _ = unit.state_through(math.nextafter(moment_of(begins), -math.inf))
    unit.replay_event(before, Environment(unit=unit.name, time=begins))
    summary = replace(summary_of_state(unit.cohort, unit.name, before), covariates=covariates or None)
    unit.cohort.release(before)
    journal.drop_before_beginning(summary)
    unit.origin = None
