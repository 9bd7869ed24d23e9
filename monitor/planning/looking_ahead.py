"""This module puts together an outlook from a fleet's candidates, its windows and what the user asks."""

from __future__ import annotations

from collections.abc import Sequence

from monitor.planning.answers import Outlook
from monitor.planning.candidates import Candidate
from monitor.planning.outlook import intent_of, outlook_of
from monitor.planning.periods import periods_from
from monitor.planning.schedule import scheduler_of
from monitor.planning.windows import Window
from monitor.support.errors import InputError
from monitor.support.times import Time, moment_of
from monitor.support.wording import counted


def look_ahead(
    candidates: Sequence[Candidate],
    now: Time | None,
    time_unit: str,
    period: str | float,
    periods: int,
    windows: Sequence[Window] = (),
    follows_advice: bool = True,
) -> Outlook:
    """Return the outlook from the present, which by default is the time of the newest forecast."""
    if not candidates:
        raise InputError("no unit in service has a forecast of its life")
    if now is None or not any(type(candidate.time) is type(now) for candidate in candidates):
        now = max((candidate.time for candidate in candidates), key=moment_of)
    counted_in = [candidate for candidate in candidates if type(candidate.time) is type(now)]
    edges = periods_from(now, period, periods, time_unit)
    intents = [intent_of(candidate, now, follows_advice) for candidate in counted_in]
    if windows:
        intents = scheduler_of(counted_in, windows, time_unit, now).scheduled(intents)
    outlook = outlook_of(counted_in, intents, edges, follows_advice)
    if windows:
        outlook["notes"].append("Up to the last window, the units' next work is as the schedule has it.")
    if left_out := len(candidates) - len(counted_in):
        outlook["notes"].append(f"Left out, for having another kind of time: {counted(left_out, 'unit')}.")
    return outlook
