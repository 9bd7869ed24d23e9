"""This module puts together an outlook from a fleet's candidates, its windows and what the user asks.

The *outlook* gives the failures, work, spares and cost in each coming period. A *candidate* is a unit or part that may
need work, with its forecast. A *window* is a time at which work can be done.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

from monitor.model import Model
from monitor.model.assets import is_in_group
from monitor.planning.answers import Outlook
from monitor.planning.candidates import Candidate
from monitor.planning.outlook import intent_of, outlook_of
from monitor.planning.periods import periods_from
from monitor.planning.schedule import scheduler_of
from monitor.planning.windows import Window
from monitor.support.errors import InputError
from monitor.support.times import Time, moment_of
from monitor.support.wording import counted


class OutlookRequest(NamedTuple):
    """A request says what a user asks of an outlook.

    The whole fleet is scheduled even if only one `group` is asked about, since groups may share a crew.
    """

    period: str | float
    periods: int
    windows: Sequence[Window] = ()
    follows_advice: bool = True
    group: str | None = None


def look_ahead(
    candidates: Sequence[Candidate], now: Time | None, models: Sequence[Model], ahead: OutlookRequest
) -> Outlook:
    """Return the outlook from the present, which by default is the time of the newest forecast."""
    times = [candidate.time for candidate in candidates if is_in_group(candidate.group, ahead.group)]
    if not times:
        raise InputError(f"no unit {'of that group' if ahead.group else 'in service'} has a forecast of its life")
    if now is None or type(now) not in map(type, times):
        now = max(times, key=moment_of)
    time_unit = models[0].time_unit
    edges = periods_from(now, ahead.period, ahead.periods, time_unit)
    of_kind = [candidate for candidate in candidates if type(candidate.time) is type(now)]
    intents = [intent_of(candidate, now, ahead.follows_advice) for candidate in of_kind]
    if ahead.windows:
        intents = scheduler_of(of_kind, ahead.windows, time_unit, now).scheduled(intents)
    is_asked = [is_in_group(candidate.group, ahead.group) for candidate in of_kind]
    outlook = outlook_of([*compress(of_kind, is_asked)], [*compress(intents, is_asked)], edges, ahead.follows_advice)
    notes = outlook["notes"]
    if ahead.windows:
        notes.append("Up to the last window, each unit's next work is as the schedule has it.")
        notes.append("Work that gets no window is counted one usual spacing after the last, with no limit on it.")
    if down := sum(
        candidate.status != "ok" and not candidate.prices.mended for candidate in compress(of_kind, is_asked)
    ):
        notes.append(f"The work includes {counted(down, 'replacement')} for what has failed already.")
    if left_out := len({candidate.unit for candidate in candidates if type(candidate.time) is not type(now)}):
        notes.append(f"Left out, for having another kind of time: {counted(left_out, 'unit')}.")
    for model in models:
        if model.fitted and model.fitted.verdict in ("not_to_be_trusted", "too_few_failures"):
            notes.append(f"The fit of {model.name} found: {model.fitted.summary}")
    return outlook
