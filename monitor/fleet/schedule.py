"""A known future, given as a list of planned changes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import Any

import numpy as np

from monitor.events import Environment, parse_event
from monitor.intake.duty import Duty
from monitor.posterior.encoding import Encoder
from monitor.risks.wear.future import Change
from monitor.support.errors import EventError

Schedule = Iterable[Mapping[str, Any]]
"""Entries with the `time`, `state` and `covariates` of an environment event."""


def encode_schedule(schedule: Schedule, encoder: Encoder, now: float | datetime) -> list[Change]:
    """Check a schedule that follows a unit's last event, at `now`."""
    changes, previous = [], now
    for number, entry in enumerate(schedule, 1):
        try:
            event = parse_event({"type": "environment", "unit": "any", **entry})
            if not isinstance(event, Environment) or event.running is not None:
                raise EventError("only states and covariates can be scheduled")
            encoder.elapsed(previous, event.time)
            stresses = encoder.stresses(event.covariates or {})
            state = encoder.state(event.state, event.covariates)
            changes.append(Change(encoder.elapsed(now, event.time), state, stresses))
        except EventError as error:
            raise EventError(f"entry {number} of the schedule: {error}") from None
        previous = event.time
    return changes


def in_running_time(changes: list[Change] | None, duty: Duty | None) -> list[Change] | None:
    """The changes at the running times that are expected by then."""
    if not changes or not duty:
        return changes
    times = duty.running_time(np.array([change.after for change in changes])).tolist()
    return [change._replace(after=time) for change, time in zip(changes, times, strict=True)]
