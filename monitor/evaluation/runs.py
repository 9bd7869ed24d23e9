"""This module finds what became of each unit. Unlike a forecast, it may use hindsight.

A *run* lasts from a unit's start, install or repair to its failure, its next install or repair, or the record's end.
In a sparse panel, a unit that has failed by its threshold starts another run once it reads sound again.

A run that ends without a failure is right-censored. A *moment* is a point of a run at which a forecast is scored,
except in `moment_at`, where it is a time as a float.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import takewhile
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from monitor.cleaning.mends import stated_mends
from monitor.events import SECONDS_IN, Alarm, Environment, Failure, Install, Reading, Repair
from monitor.model import Model
from monitor.posterior.agreement import OUTLIERS_IN_A_STEP
from monitor.recordings.history import History, Life
from monitor.risks.hazard.regression import Spans
from monitor.support.times import moment_of

Ending = Literal["failure", "work", "none"]
_LEAST_WORK_SHARE = 0.1
"""Censoring by work cannot bias a score much if it accounts for less than this share of the runs that have ended."""
_MOST_COMPARED = 200
_LIKELY_FIXES = 0.3
_FAILURES_TO_SPARE = 1.5
"""With fewer failures than this for each unit, the first runs carry too much of the evidence to be left out."""
_TELLING_RANK, _TELLING_ERRORS = 0.15, 3.5
"""Work follows a sensor if the sensor's mean rank at the work is far from a half.

The distance must exceed both `_TELLING_RANK` and `_TELLING_ERRORS` standard errors.
"""


@dataclass(frozen=True, eq=False)
class Run:
    """A run is a stretch of a life that ends in a failure, in work, or with the record.

    `positions` are the places of the run's events in the life. `downtime` is the time after earlier failures that the
    life's ages include.
    """

    life: Life
    positions: range
    end: float
    ending: Ending
    downtime: float = 0.0
    watched_from: float = 0.0
    """Before this age, no failure would have been on record."""
    passed_over: int = 0
    """This many of the run's first readings are not used for scored forecasts."""
    doubt: float = 0.0
    """A failure that was found at an inspection came within this much of the run's `end`, on either side."""
    share_unseen: float = 1.0
    """The unit is taken to run for this share of the time after its last event."""

    @property
    def start(self) -> float:
        """Return the run's first age."""
        return max(float(self.life.ages[self.positions.start]), self.watched_from)

    @property
    def failed(self) -> bool:
        """Return whether the run ended in a failure."""
        return self.ending == "failure"

    @property
    def failures(self) -> list[Failure]:
        """Return the failure that ended the run, with any others of the same time."""
        events = self.life.events
        last = self.positions.stop - 1
        later = map(events.__getitem__, range(last, len(events)))
        same_time = takewhile(lambda event: event.time == events[last].time and not isinstance(event, Repair), later)
        return [event for event in same_time if isinstance(event, Failure)] if self.failed else []

    @cached_property
    def readings(self) -> NDArray[np.intp]:
        """Return the position of the last reading at each age before the run's end.

        A reading with no values does not count.
        """
        events = self.life.events
        ages = self.life.ages
        read = (p for p in self.positions if isinstance(event := events[p], Reading) and event.values)
        return np.array(list({ages[p]: p for p in read if ages[p] < self.end}.values()), np.intp)[self.passed_over :]

    @cached_property
    def alarms(self) -> NDArray[np.intp]:
        """Return the positions of the alarms that came while the run was watched."""
        positions = np.array([p for p in self.positions if isinstance(self.life.events[p], Alarm)], np.intp)
        return positions[(self.start <= self.life.ages[positions]) & (self.life.ages[positions] < self.end)]

    def moment_at(self, age: float, scale: float) -> float:
        """Return the moment at which the run had an age, assuming no stop since the last event before that age."""
        position = max(min(int(self.life.ages.searchsorted(age, "right")), self.positions.stop) - 1, 0)
        share = self.share_unseen if position == len(self.life.events) - 1 else 1.0
        return moment_of(self.life.events[position].time) + scale * (age - float(self.life.ages[position])) / share

    @property
    def first_watched(self) -> int:
        """Return the position of the last event by the run's start."""
        return min(int(self.life.ages.searchsorted(self.start, "right")), self.positions.stop) - 1


def runs_of(history: History, time_unit: str, model: Model | None = None) -> list[Run]:
    """Return a history's runs that have any length.

    In data with no recorded failure, a life fails where it passes the model's threshold.
    """
    lives = history.all_lives(time_unit)
    scale = SECONDS_IN[time_unit] if history.has_timestamps else 1.0
    by_threshold = not any(isinstance(event, Failure) for life in lives for event in life.events)
    read_units = {life.unit for life in lives if life.has_readings}
    runs = list[Run]()
    read_at_failures = {} if any(life.has_sensors for life in lives) else _shares_by_meter(lives, scale)
    for life in lives:
        following = history.units[life.unit][life.first + len(life.events) :][:1]
        # A meter that is read only at failures says nothing of when its unit's record ends.
        runs_on = life.unit not in read_units or life.unit in read_at_failures
        until = following[0].time if following else history.present if runs_on else None
        unseen = 0.0
        if until is not None and life.events and not by_threshold and _runs_at_last(life):
            unseen = max(moment_of(until) - moment_of(life.events[-1].time), 0.0) / scale
            unseen *= read_at_failures.get(life.unit, 1.0)
        last_ending: Ending = "work" if following else "none"
        life_runs: Iterable[Run] = ()
        if model and by_threshold and stated_mends(model) and life.has_readings:
            life_runs = (part for run in _split(life, unseen, last_ending, None) for part in _while_sound(run, model))
        elif life.events:
            life_runs = _split(life, unseen, last_ending, _crossing(life, model) if model and by_threshold else None)
        if history.watched_from is not None and life.events and not life.has_sensors:
            moments = [moment_of(event.time) for event in life.events]
            begins = moment_of(history.watched_from)
            age = np.interp(begins, moments, life.ages) + max(begins - moments[-1], 0.0) / scale
            life_runs = (replace(run, watched_from=float(age)) for run in life_runs)
        if share := read_at_failures.get(life.unit):
            life_runs = (replace(run, share_unseen=share) for run in life_runs)
        runs += (_found_at_inspection(run, scale) for run in life_runs)
    return _with_known_starts([run for run in runs if run.end > run.start])


def _shares_by_meter(lives: Sequence[Life], scale: float) -> dict[str, float]:
    """Return the share of the time that each unit runs, if its only readings are those of its meter at its failures."""
    totals: dict[str, NDArray[np.float64]] = defaultdict(lambda: np.zeros(3))
    for life in lives:
        failed = {event.time for event in life.events if isinstance(event, Failure)}
        others = sum(
            isinstance(event, Reading) and (event.age is None or event.time not in failed) for event in life.events
        )
        totals[life.unit][2] += others
        if life.is_metered:
            passed = (moment_of(life.events[-1].time) - moment_of(life.events[0].time)) / scale
            totals[life.unit][:2] += life.ages[-1] - life.ages[0], passed
    return {unit: min(ran / passed, 1.0) for unit, (ran, passed, others) in totals.items() if passed and not others}


def _with_known_starts(runs: list[Run]) -> list[Run]:
    """Leave out the runs that began before the failure log, if their units are likely to have had unrecorded fixes.

    After an unrecorded fix, the time since the last fix is not known. Where failures are rare, such a fix is
    unlikely. That time is then simply the unit's age, and the runs are kept.
    """
    late = [run for run in runs if run.watched_from > run.life.ages[run.positions.start]]
    if not late:
        return runs
    units = {run.life.unit for run in late}
    of_those = [run for run in runs if run.life.unit in units]
    failures = sum(run.failed for run in of_those)
    rate = failures / sum(run.end - run.start for run in of_those)
    unseen = rate * np.mean([run.watched_from - run.life.ages[run.positions.start] for run in late])
    if unseen < _LIKELY_FIXES or failures < _FAILURES_TO_SPARE * len(late):
        return runs
    left_out = set(late)
    return [run for run in runs if run not in left_out]


def spans_of(runs: Sequence[Run]) -> Spans:
    """Return the runs as spans, to which a law of age can be fitted."""
    starts, ends = (np.array([getattr(run, key) - run.downtime for run in runs]) for key in ("start", "end"))
    failed = np.array([run.failed for run in runs], bool)
    return Spans.of_lives(starts, ends, failed, np.array([run.doubt for run in runs]))


def once_renewal_shows(runs: Sequence[Run], recorded: History) -> list[Run]:
    """Return the runs, less the few readings that it takes to see a renewal which nobody logged.

    Forecasts at those readings still describe the old, worn unit. A run's first forecast is scored for the whole
    time until the next scored forecast, so that brief error would count many times over. A mend in a sparse panel
    shows at once, and its install has the time of that reading.
    """
    logged = {(e.unit, e.time) for events in recorded.units.values() for e in events if isinstance(e, Install)}

    def is_unlogged(run: Run) -> bool:
        first = run.life.events[run.positions.start]
        is_inferred = run.life.first > 0 and isinstance(first, Install) and (first.unit, first.time) not in logged
        return is_inferred and not any(run.life.events[p].time == first.time for p in run.readings[:1])

    return [
        replace(run, passed_over=OUTLIERS_IN_A_STEP)
        if is_unlogged(run) and len(run.readings) > OUTLIERS_IN_A_STEP
        else run
        for run in runs
    ]


def work_follows_signals(runs: Sequence[Run]) -> bool:
    """Return whether parts are changed for what their sensors show, as at an alarm.

    If so, the censoring is informative. To test for it, a sensor's last value before the work is ranked among those
    of the other runs at the same age.
    """
    read = [run for run in runs if len(run.readings)]
    worked = [run for run in read if run.ending == "work"]
    if not worked or len(worked) < _LEAST_WORK_SHARE * sum(run.ending != "none" for run in read):
        return False
    worked = worked[:: len(worked) // _MOST_COMPARED + 1]
    compared = [*dict.fromkeys([*worked, *read[:: len(read) // _MOST_COMPARED + 1]])]
    ages = np.array([run.life.ages[run.readings[-1]] for run in worked])
    for name in {name for run in worked for name in getattr(run.life.events[run.readings[-1]], "values", ())}:
        values = np.array([_values_at(run, name, ages) for run in compared])  # [run, age]
        differences = np.sign(values.diagonal() - values)
        others = (~np.isnan(differences)).sum(axis=0) - 1
        leans = np.nansum(differences, axis=0)[others > 0] / others[others > 0] / 2
        if len(leans) > 1 and abs(leans.mean()) > max(
            _TELLING_RANK, _TELLING_ERRORS * leans.std(ddof=1) / len(leans) ** 0.5
        ):
            return True
    return False


def _values_at(run: Run, name: str, ages: NDArray[np.float64]) -> NDArray[np.float64]:
    values = np.array([getattr(run.life.events[p], "values", {}).get(name) for p in run.readings], float)
    return np.interp(ages, run.life.ages[run.readings], values, left=np.nan, right=np.nan)


def _found_at_inspection(run: Run, scale: float) -> Run:
    """Return a run that ends midway between the last sight of the unit as sound and the finding of its failure."""
    failure = run.life.events[run.positions.stop - 1]
    if not (run.failed and isinstance(failure, Failure) and failure.last_good is not None):
        return run
    doubt = min((moment_of(failure.time) - moment_of(failure.last_good)) / scale, run.end - run.start) / 2
    return replace(run, end=run.end - doubt, doubt=doubt)


def _runs_at_last(life: Life) -> bool:
    reports = (event.running for event in reversed(life.events) if isinstance(event, Environment))
    return next((running for running in reports if running is not None), True)


def _split(life: Life, unseen: float, last_ending: Ending, crossing: float | None) -> Iterator[Run]:
    """Yield the runs of a life. `unseen` is the running time after the life's last event."""
    ages = life.ages.tolist()
    first = 0
    downtime = 0.0
    failed_at = None
    for position, event in enumerate(life.events):
        if crossing is not None and ages[position] >= crossing:
            yield Run(life, range(first, max(position, first + 1)), crossing, "failure")
            return
        if isinstance(event, Failure | Repair) and failed_at is None:
            ending: Ending = "failure" if isinstance(event, Failure) else "work"
            yield Run(life, range(first, position + 1), ages[position], ending, downtime)
            failed_at = ages[position]
        if isinstance(event, Repair) and failed_at is not None:
            first = position
            downtime = downtime + ages[position] - failed_at
            failed_at = None
    if failed_at is None:
        yield Run(life, range(first, len(ages)), ages[-1] + unseen, last_ending, downtime)


def _crossing(life: Life, model: Model) -> float | None:
    """Return the first age at which a signal is past its threshold for two readings in a row, or for its last."""
    crossings = []
    for name, signal in (life.asset.applied_to(model) if life.asset else model).failing_signals.items():
        ages, values = life.series(name)
        if signal.threshold.sd or not len(ages):
            continue
        excess = signal.direction * (values - signal.threshold.mean)
        lasting = np.flatnonzero((excess >= 0) & np.append(excess[1:] >= 0, True))
        if len(lasting):
            around = slice(max(lasting[0] - 1, 0), lasting[0] + 1)
            crossings.append(float(np.interp(0, excess[around], ages[around])))
    return min(crossings, default=None)


def _while_sound(run: Run, model: Model) -> Iterator[Run]:
    """Yield the stretches of a run in which the newest readings are short of their thresholds.

    A stretch ends in failure when a signal crosses its threshold. That age is interpolated linearly between the
    readings on either side. A unit that is past a threshold at its first reading failed at an unknown time, which
    gives no run.
    """
    life = run.life
    signals = (life.asset.applied_to(model) if life.asset else model).failing_signals
    newest: dict[str, tuple[float, float]] = {}
    first: int | None = run.positions.start
    for position in run.positions:
        age = float(life.ages[position])
        crossings = []
        for name, value in getattr(life.events[position], "values", {}).items():
            if value is None or name not in signals or signals[name].threshold.sd:
                continue
            excess = signals[name].direction * (value - signals[name].threshold.mean)
            if excess >= 0 and first is not None:
                earlier_age, earlier_excess = newest.get(name, (-np.inf, 0.0))
                share = excess / (excess - earlier_excess) if name in newest else 1.0
                crossings.append(age - share * (age - earlier_age))
            newest[name] = age, excess
        if crossings and first is not None:
            end = min(crossings)
            stop = min(int(life.ages.searchsorted(end)), position)
            if stop > first:
                yield replace(run, positions=range(first, stop), end=end, ending="failure")
            first = None
        elif first is None and all(excess < 0 for _, excess in newest.values()):
            first = position
    if first is not None:
        yield replace(run, positions=range(first, run.positions.stop))
