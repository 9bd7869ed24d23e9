"""This module holds `Fleet`, the public face of `FleetCore`. The commands and the service drive the same core."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from monitor.events import Event, parse_event
from monitor.fleet import snapshot
from monitor.fleet.capture import capture_of, gathered
from monitor.fleet.cohort import Cohort
from monitor.fleet.core import APPENDED, FleetCore, Receipt
from monitor.fleet.present import Present
from monitor.fleet.schedule import Schedule
from monitor.journal.journal import TOO_FAR_AHEAD
from monitor.journal.rules import LEAST_LIVES
from monitor.model import Model
from monitor.predictions import LevelBand, Prediction
from monitor.risks.lives import LifeDistribution
from monitor.risks.series import risk_of
from monitor.support.errors import InputError
from monitor.support.names import trimmed
from monitor.support.times import Time, format_time, parse_time

_log = logging.getLogger(__name__)


class Fleet:
    """A fleet holds machines and what is known of each. A unit takes the first model whose `units` match its name.

    >>> from monitor.model import validate_model
    >>> wear = {"threshold": 10, "initial": 0, "rate": {"mean": 1, "sd": 0.2}, "diffusion": 0.1}
    >>> fleet = Fleet(validate_model({"format": 1, "name": "pump", "time_unit": "d", "signals": {"wear": wear}}))
    >>> fleet.apply({"type": "install", "unit": "p7", "time": 0})
    >>> fleet.apply({"type": "reading", "unit": "p7", "time": 4, "values": {"wear": 5.0}})
    >>> round(fleet.predict("p7").remaining_life.median, 1)
    4.0

    Each unit's events are kept, so that a late event can be put in its place and a wrong event can be retracted. Beyond
    a few megabytes, the events go to a temporary file. With `journal_lives`, only that many lives of each unit are
    kept. Only one thread may use a fleet at a time.
    """

    def __init__(self, *models: Model, journal_lives: float = math.inf) -> None:
        if not journal_lives >= LEAST_LIVES:
            raise InputError(f"journal_lives should be {LEAST_LIVES} or more, not {journal_lives}")
        self._core = FleetCore(models, lives=journal_lives)
        self._present = Present()
        self._changed: set[str] = set()
        self._follows_present = not all(model.signals for model in models)

    def __iter__(self) -> Iterator[str]:
        """Iterate over the units' names, in the order in which they first came."""
        return iter(self._core.units)

    def __len__(self) -> int:
        return len(self._core.units)

    def __contains__(self, unit: object) -> bool:
        return unit in self._core.units or (isinstance(unit, str) and trimmed(unit) in self._core.units)

    def apply(self, event: Event | Mapping[str, Any] | str | bytes) -> None:
        """Learn from an event, which may be a mapping or JSON. An exact duplicate is ignored.

        A bad event raises `EventError` and changes nothing.
        """
        parsed = event if isinstance(event, Event) else parse_event(event)
        receipt = self._core.accept(parsed)
        if self._follows_present:
            self._changed.add(parsed.unit)
        if receipt is not APPENDED:
            warn_of_withdrawals(receipt)
            warn_if_ignored(parsed, receipt)

    def predict(self, unit: str, schedule: Schedule | None = None, *, as_of: Time | str | None = None) -> Prediction:
        """Return a unit's prediction, as of its last event.

        With `as_of`, the prediction is carried forward to that time, given survival. A unit with no sensor is always
        carried forward: by default to the fleet's newest reading, or else to the fleet's newest work.

        The environment goes on switching at random, unless a schedule says what it will do: a list such as
        `[{"time": "2026-03-09T06:00:00Z", "state": "slow"}]`. An empty schedule keeps the present conditions.
        """
        try:
            self._core.present = self._now() if as_of is None else parse_time(as_of)
        except ValueError as error:
            raise InputError(f"as_of {error}") from None
        self._core.carries_all = as_of is not None
        return self._core.predict(unit, schedule)

    def life(self, unit: str, schedule: Schedule | None = None) -> LifeDistribution:
        """Return the whole distribution that a prediction summarises."""
        self._core.present = self._now()
        self._core.carries_all = False
        return self._core.outlooks(unit, schedule).lives[0]

    def levels(
        self,
        unit: str,
        after: Sequence[float],
        schedule: Schedule | None = None,
        coverage: float = 0.9,
        noise: bool = False,
    ) -> dict[str, LevelBand]:
        """Return where each signal will stand, at these times after the unit's last event (Fang and Pan, eq. 9).

        Each band holds the level with the chance `coverage`. With `noise`, the band is for a reading at that time.
        """
        times = np.array(after, dtype=np.float64)
        if not (len(times) and np.isfinite(times).all() and (np.diff(times, prepend=0) >= 0).all()):
            raise InputError("after should list times from 0 up, in rising order")
        if not 0 < coverage < 1:
            raise InputError(f"coverage should lie between 0 and 1, not {coverage}")
        return self._core.levels(unit, times, schedule, coverage, noise)

    def snapshot(self, unit: str) -> bytes:
        """Return a unit's state, with the events within its `lateness`, in a form that later versions can restore."""
        return snapshot.dump_portable(self._core, unit)

    def restore(self, state: bytes) -> str:
        """Put a unit back as a snapshot has it, and return its name.

        A snapshot taken with `lateness = inf` has the unit's whole journal, so it can be restored under a new fit too.
        """
        self._changed.add(name := snapshot.load(self._core, state).name)
        return name

    def _now(self) -> Time | None:
        while self._changed:
            name = self._changed.pop()
            self._present.note(name, self._core.current(name).sighting if name in self else None)
        return self._present.time


def warn_if_ignored(event: Event, receipt: Receipt) -> None:
    """Log why an event changed nothing, unless it is a plain duplicate."""
    if reason := receipt.why_ignored:
        _log.warning("The %s of %r at %s is ignored: %s.", event.type, event.unit, format_time(event.time), reason)


def warn_of_withdrawals(receipt: Receipt) -> None:
    """Log the events that an accepted event showed to have a wrong time."""
    for wrong in receipt.withdrawn:
        _log.warning(
            "The %s of %r at %s is withdrawn: %s", wrong.type, wrong.unit, format_time(wrong.time), TOO_FAR_AHEAD
        )


def new_unit_life(model: Model, schedule: Schedule | None = None) -> LifeDistribution:
    """Return the life of a unit with no readings yet (Fang and Pan, eq. 13). A schedule's times are ages."""
    cohort = Cohort(model)
    planned = None if schedule is None else (list(schedule), 0.0)
    capture = capture_of(cohort, cohort.new_state(0.0), 0.0, schedule=planned)
    return risk_of(model).outlooks(gathered(cohort, [capture])).lives[0]
