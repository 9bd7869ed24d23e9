"""This module scores a model's calls: which failures and faults they warned of, how early, and how many were false.

A *call* is an alert from a model of normal behaviour that a unit is abnormal and should be inspected.
"""

from __future__ import annotations

import statistics
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, get_args

from scipy import special

from monitor.evaluation.verdict import Judgement
from monitor.events import SECONDS_IN, Event, Failure, Inspection, Install, Reading, Repair
from monitor.intake.normal.watch import Call, Outcome
from monitor.intake.screening import Screening
from monitor.model import Model
from monitor.recordings.history import History
from monitor.support.times import Time, moment_of
from monitor.support.wording import counted

_YEAR = 365.25 * SECONDS_IN["d"]
_FALSE_ALARMS = 0.01


@dataclass(frozen=True)
class Detection:
    """A `Detection` holds the scores of a model's calls.

    Times are in the model's time unit. If that unit is not a length of time, `false_calls_a_year` is None.
    """

    failures: int
    warned: int
    median_warning: float | None
    false_calls: int
    acted_on: int
    open: int
    watched: float
    false_calls_a_year: float | None
    faults: int
    """Inspections found this many faults."""
    faults_called: int
    found_nothing: int
    """This many of the false calls were inspected. The others ended by themselves."""


class PastCall(NamedTuple):
    """A past call has the places of the events that opened and closed it. `closed` is None if the call still stands."""

    opened: int
    closed: int | None = None
    outcome: Outcome | None = None


def score_detection(tests: Iterable[tuple[Model, History]], after: Time | None = None) -> Detection:
    """Score each model's calls on its own units. Nothing up to the time `after` counts."""
    outcomes = list[tuple[str, float]]()
    time_unit = ""
    for model, history in tests:
        time_unit = model.time_unit
        start = -float("inf") if after is None else moment_of(after)
        scale = SECONDS_IN[time_unit] if history.has_timestamps else 1.0
        for events in history.units.values() if model.normal else ():
            outcomes += [(kind, time / scale) for kind, time in _outcomes(Screening(model), events, start)]
    counts = Counter(kind for kind, _ in outcomes)
    warnings = [time for kind, time in outcomes if kind == "warned"]
    watched = sum(time for kind, time in outcomes if kind == "watched")
    years = watched * SECONDS_IN.get(time_unit, 0.0) / _YEAR
    false_calls = counts["false"] + counts["faded"]
    return Detection(
        failures=counts["warned"] + counts["missed"],
        warned=counts["warned"],
        median_warning=statistics.median(warnings) if warnings else None,
        false_calls=false_calls,
        acted_on=counts["acted_on"],
        open=counts["open"],
        watched=watched,
        false_calls_a_year=false_calls / years if years else None,
        faults=counts["fault called"] + counts["fault missed"],
        faults_called=counts["fault called"],
        found_nothing=counts["false"],
    )


def judge_detection(model: Model, found: Detection) -> Judgement:
    """Judge a model that knows no life. The model is not to be trusted if it makes too many false calls for chance."""
    of_faults = f" and {found.faults_called:,} of {counted(found.faults, 'fault')}" if found.faults else ""
    summary = (
        f"It warned of {found.warned:,} of {counted(found.failures, 'failure')}{of_faults}, and made"
        f" {counted(found.false_calls, 'false call')}."
    )
    allowed = model.normal and model.normal.false_calls
    if allowed and found.false_calls_a_year:
        expected = found.false_calls * allowed / found.false_calls_a_year
        if special.pdtrc(found.false_calls - 1, expected) < _FALSE_ALARMS:
            return Judgement("not_to_be_trusted", f"{summary} That is far more than it was set for. Fit it again.")
    return Judgement("too_few_failures", f"This model knows no life, so only its calls are scored. {summary}")


def past_calls(model: Model, events: Sequence[Event]) -> list[PastCall]:
    """Return the calls that a model makes on one unit's events."""
    calls: list[PastCall] = []
    last = None
    for place, (call, outcome) in enumerate(_calls_after(Screening(model), events)):
        if outcome:
            calls[-1] = calls[-1]._replace(outcome=outcome)
        if last and call is not last:
            calls[-1] = calls[-1]._replace(closed=place)
        if call and call is not last:
            calls.append(PastCall(place))
        last = call
    return calls


def _calls_after(screening: Screening, events: Sequence[Event]) -> Iterator[tuple[Call | None, Outcome | None]]:
    """Yield for each event the call that then stands, and the outcome that the event gave to a call."""
    screen = screening.new_screen()
    assert screen.watch
    notes = screen.watch.notes
    for event in events:
        before = notes.calls
        screening.see(screen, event)
        outcomes = get_args(Outcome) if notes.calls is not before else ()
        yield notes.call, next((kind for kind in outcomes if getattr(notes.calls, kind) > getattr(before, kind)), None)


def _outcomes(screening: Screening, events: Sequence[Event], start: float) -> Iterator[tuple[str, float]]:
    """Yield each call's ending and length, each failure or fault that had no call, and the time that was watched."""
    since = None
    read_at = []
    has_failed = has_fault = False
    call = None
    for event, (call, outcome) in zip(events, _calls_after(screening, events), strict=True):
        now = moment_of(event.time)
        is_new_fault = isinstance(event, Inspection) and event.found == "fault" and not has_fault
        if now > start:
            if isinstance(event, Failure):
                yield ("missed", 0.0) if since is None else ("warned", now - since)
            elif is_new_fault:
                yield "fault missed" if since is None else "fault called", 0.0
            elif outcome and since is not None and (since > start or outcome == "acted_on"):
                yield outcome, now - since
            if isinstance(event, Reading) and not has_failed:
                read_at.append(now)
        has_fault = bool(call and call.state == "confirmed")
        has_failed = isinstance(event, Failure) or (has_failed and not isinstance(event, Install | Repair))
        if not call or has_failed:
            since = None
        elif since is None and isinstance(event, Reading) and not has_fault:
            since = now
    yield "watched", read_at[-1] - read_at[0] if read_at else 0.0
    if call and since is not None and not call.is_counted:
        yield "open", 0.0
