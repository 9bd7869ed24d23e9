"""Scoring `abnormal`: the failures that it warned of, how early, and its false calls."""

from __future__ import annotations

import statistics
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from scipy import special

from monitor.evaluation.verdict import Judgement
from monitor.events import SECONDS_IN, Event, Failure, Install, Reading, Repair
from monitor.intake.normal.watcher import Watcher
from monitor.model import Model
from monitor.recordings.history import History
from monitor.support.times import Time, moment_of
from monitor.support.wording import counted

_YEAR = 365.25 * SECONDS_IN["d"]
_FALSE_ALARMS = 0.01


@dataclass(frozen=True)
class Detection:
    """Times are in the model's time unit. With one that is no length of time, there is no rate for a year."""

    failures: int
    warned: int
    median_warning: float | None
    false_calls: int
    acted_on: int
    open: int
    watched: float
    false_calls_a_year: float | None


def score_detection(tests: Iterable[tuple[Model, History]], after: Time | None = None) -> Detection:
    """Score each model's calls on its own units. Nothing up to the time `after` counts."""
    outcomes, time_unit = list[tuple[str, float]](), ""
    for model, history in tests:
        time_unit, start = model.time_unit, -float("inf") if after is None else moment_of(after)
        scale = SECONDS_IN[time_unit] if history.has_timestamps else 1.0
        for events in history.units.values() if model.normal else ():
            outcomes += [(kind, time / scale) for kind, time in _outcomes(Watcher(model), events, start)]
    counts, warnings = Counter(kind for kind, _ in outcomes), [time for kind, time in outcomes if kind == "warned"]
    watched = sum(time for kind, time in outcomes if kind == "watched")
    years = watched * SECONDS_IN.get(time_unit, 0.0) / _YEAR
    return Detection(
        failures=counts["warned"] + counts["missed"],
        warned=counts["warned"],
        median_warning=statistics.median(warnings) if warnings else None,
        false_calls=counts["false"],
        acted_on=counts["acted on"],
        open=counts["open"],
        watched=watched,
        false_calls_a_year=counts["false"] / years if years else None,
    )


def judge_detection(model: Model, found: Detection) -> Judgement:
    """Judge a model that knows no life. It is not to be trusted if its false calls are too many, beyond chance."""
    summary = (
        f"It warned of {found.warned:,} of {counted(found.failures, 'failure')}, and made"
        f" {counted(found.false_calls, 'false call')}."
    )
    allowed = model.normal and model.normal.false_calls
    if allowed and found.false_calls_a_year:
        expected = found.false_calls * allowed / found.false_calls_a_year
        if special.pdtrc(found.false_calls - 1, expected) < _FALSE_ALARMS:
            return Judgement("not_to_be_trusted", f"{summary} That is far more than it was set for. Fit it again.")
    return Judgement("too_few_failures", f"This model knows no life, so only its calls are scored. {summary}")


def _outcomes(watcher: Watcher, events: Sequence[Event], start: float) -> Iterator[tuple[str, float]]:
    """Yield how each call ended, with its length; each failure with no call; and the time that was watched."""
    unit, since, read_at, has_failed = watcher.new_watch(), None, list[float](), False
    for event in events:
        now = moment_of(event.time)
        watcher.see(unit, event)
        if isinstance(event, Reading) and not has_failed:
            read_at += [now] * (now > start)
            if since is not None and not unit.is_abnormal and since > start:
                yield "false", now - since
            since = (now if since is None else since) if unit.is_abnormal else None
        elif isinstance(event, Failure | Install | Repair):
            if now > start and isinstance(event, Failure):
                yield ("missed", 0.0) if since is None else ("warned", now - since)
            elif now > start and since is not None:
                yield "acted on", now - since
            since, has_failed = None, isinstance(event, Failure)
    yield "watched", read_at[-1] - read_at[0] if read_at else 0.0
    yield from [("open", 0.0)] * (since is not None)
