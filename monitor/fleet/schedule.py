"""This module encodes a known future, which is given as a list of planned changes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from monitor.events import Environment, parse_event
from monitor.intake.duty import Duty
from monitor.posterior.encoding import Encoder
from monitor.risks.wear.future import Change
from monitor.support.errors import EventError
from monitor.support.times import Time

Schedule = Sequence[Mapping[str, Any]]
"""A schedule lists entries that have the `time`, `state` and `covariates` of an environment event."""


def encode_schedule(schedule: Schedule, now: Time, encoder: Encoder, duty: Duty | None) -> list[Change]:
    """Check a schedule that starts at or after `now`, and return its changes at the running times expected by then."""
    changes = []
    previous = now
    for number, entry in enumerate(schedule, 1):
        try:
            event = parse_event({"type": "environment", "unit": "any", **entry})
            if not isinstance(event, Environment) or event.running is not None:
                raise EventError("only states and covariates can be scheduled")
            encoder.elapsed(previous, event.time)
            stresses = encoder.stresses(event.covariates or {})
            state = encoder.state(event.state, event.covariates)
            after = encoder.elapsed(now, event.time)
            changes.append(Change(duty.running_time(np.array(after)).item() if duty else after, state, stresses))
        except EventError as error:
            raise EventError(f"entry {number} of the schedule: {error}") from None
        previous = event.time
    return changes
