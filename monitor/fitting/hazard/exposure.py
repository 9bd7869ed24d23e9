"""A history as spans of running, each with the factors that a forecast would have known at its start.

A forecast keeps a counter at its last value. So the fit does too: each life is cut into spans of about one `memory`,
and a span has the factors of its first reading (landmarking, after van Houwelingen). Several such cuts share the
weight, so that no result depends on where one falls.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import takewhile

import numpy as np
from numpy.typing import NDArray

from monitor.evaluation.runs import Run
from monitor.events import SECONDS_IN, Alarm, Attributes, Environment, Install
from monitor.fitting.automatic.index import stuck_after
from monitor.model import defaults
from monitor.model.attributes import category
from monitor.model.hazard import LATER_SPAN, CounterEffect, Hazard, LevelEffect
from monitor.recordings.history import History
from monitor.recordings.life_table import LifeTable
from monitor.recordings.reading_table import ReadingTable
from monitor.risks.hazard.factors import FactorState
from monitor.risks.hazard.regression import Spans
from monitor.support.compiled import Floats
from monitor.support.times import moment_of

_CUTS = 4
_MEMORY_OF_LIFE, _MEMORY_OF_RECORD, _LEAST_READINGS_IN_MEMORY = 0.1, 1 / 3, 2
_DRIFT_ERRORS = 4.0
"""Levels drift if their mean change over a life is so many standard errors."""


@dataclass(frozen=True)
class Exposure:
    """An attribute that a span lacks is empty, and a sensor that has not been read is NaN."""

    spans: Spans
    units: NDArray[np.str_] | NDArray[np.intp]
    attributes: dict[str, NDArray[np.str_]]
    values: dict[str, Floats]
    rises: dict[str, Floats]
    offsets: Floats | None = None
    """Added to a span's ages, it gives places on one line, on which the runs lie far apart."""
    alarms: dict[str, Floats] = field(default_factory=dict)
    """By code, the rising places on that line."""

    def where(self, chosen: NDArray[np.bool_] | NDArray[np.intp]) -> Exposure:
        """Some of the spans."""
        attributes = {name: column[chosen] for name, column in self.attributes.items()}
        values, rises = ({name: column[chosen] for name, column in part.items()} for part in (self.values, self.rises))
        offsets = None if self.offsets is None else self.offsets[chosen]
        return Exposure(self.spans.where(chosen), self.units[chosen], attributes, values, rises, offsets, self.alarms)

    @classmethod
    def of_table(cls, table: LifeTable) -> Exposure:
        """One span for each life."""
        spans = Spans(
            table.entry_ages, table.end_ages, table.failed, np.ones(len(table.failed)), np.zeros((len(table.failed), 0))
        )
        return cls(spans, table.lines, table.attributes, {}, {}).where(table.end_ages > table.entry_ages)

    @classmethod
    def of_runs(cls, history: History, runs: Sequence[Run], template: Hazard, time_unit: str) -> Exposure:
        """With every attribute, and with the template's counters and levels."""
        scale = SECONDS_IN[time_unit] if history.has_timestamps else 1.0
        rows, facts = list[Floats](), list[Attributes]()
        for run in runs:
            rows.append(_spans_of(run, template, scale))
            facts.append(_attributes_of(history, run))
        table, counts = np.concatenate(rows), [len(part) for part in rows]
        spans = Spans(table[:, 0], table[:, 1], table[:, 2] > 0, table[:, 3], np.zeros((len(table), 0)))
        names = dict.fromkeys(name for known in facts for name in known)
        attributes = {name: np.repeat([category(known.get(name, "")) for known in facts], counts) for name in names}
        values, rises = (dict(zip(template.sensors, table[:, first::2].T, strict=True)) for first in (4, 5))
        offsets, alarms = np.arange(len(runs)) * 2 * LATER_SPAN * spans.ends.max(), dict[str, list[float]]()
        for run, offset in zip(runs, offsets.tolist(), strict=True):
            for event, age in zip(run.life.events[: run.positions.stop], run.life.ages.tolist(), strict=False):
                if isinstance(event, Alarm):
                    alarms.setdefault(event.code, []).append(offset + (age - run.downtime))
        units, places = np.repeat([run.life.unit for run in runs], counts), {c: np.unique(a) for c, a in alarms.items()}
        return cls(spans, units, attributes, values, rises, np.repeat(offsets, counts), places)


def is_rare_count(values: Floats, lives: NDArray[np.intp]) -> bool:
    """Whether a sensor counts faults that most units never have: whole numbers, which in most lives do not move."""
    present = ~np.isnan(values)
    values, lives = values[present], lives[present]
    if not len(values) or values.min() < 0 or (values % 1).any():
        return False
    moving = np.unique(lives[1:][(np.diff(values) != 0) & (np.diff(lives) == 0)])
    return len(moving) < (np.bincount(lives) > 1).sum() / 2


def template_for(runs: Sequence[Run], table: ReadingTable | None, sensors: Sequence[str]) -> Hazard:
    """A hazard with no effects yet, which says which sensors are counters, how levels drift, and the memory."""
    counters, levels = dict[str, CounterEffect](), dict[str, LevelEffect]()
    for name in sensors if table else ():
        assert table is not None
        present = ~np.isnan(table.sensors[name])
        values, lives, ages = table.sensors[name][present], table.lives[present], table.ages[present]
        if not len(values) or not np.ptp(values):
            continue
        only_rises = values.min() >= 0 and not (values % 1).any() and (np.diff(values) >= 0)[np.diff(lives) == 0].all()
        if only_rises or is_rare_count(values, lives):
            counters[name] = CounterEffect()
        else:
            levels[name] = level_template(values, lives, ages)
    return Hazard(
        scale=1, shape=1, memory=usual_memory(runs) if counters or levels else None, counters=counters, levels=levels
    )


def level_template(values: Floats, lives: NDArray[np.intp], ages: Floats) -> LevelEffect:
    """With the range that nearly all readings lie in, and the fleet's mean drift if it is clear."""
    firsts = np.flatnonzero(np.diff(lives, prepend=-1))
    lasts, (low, high) = np.append(firsts[1:], len(lives)) - 1, np.quantile(values, [0.002, 0.998]).tolist()
    changes, time = (
        values[lasts].clip(low, high) - values[firsts].clip(low, high),
        float((ages[lasts] - ages[firsts]).sum()),
    )
    drifts = (
        time and len(changes) > 2 and abs(changes.mean()) > _DRIFT_ERRORS * changes.std(ddof=1) / len(changes) ** 0.5
    )
    drift = float(changes.sum()) / time if drifts else 0.0
    return LevelEffect(drift=drift, seen=[low, high], stuck_after=stuck_after(values, lives))


def usual_memory(runs: Sequence[Run]) -> float:
    """Short beside a life and beside a record, and long enough for a few readings."""
    lengths, failures = np.array([run.end - run.start for run in runs]), sum(run.failed for run in runs)
    gaps = [float(np.median(np.diff(run.life.ages[run.readings]))) for run in runs[:1000] if len(run.readings) > 1]
    longest = min(_MEMORY_OF_LIFE * lengths.sum() / max(failures, 1), _MEMORY_OF_RECORD * np.median(lengths))
    return defaults.round_number(max(longest, _LEAST_READINGS_IN_MEMORY * np.median(gaps or [0.0])))


def _attributes_of(history: History, run: Run) -> Attributes:
    """As they stood at the run's start."""
    life = run.life
    known, start = dict(life.asset.attributes if life.asset else {}), moment_of(life.events[run.positions.start].time)
    for event in takewhile(lambda event: moment_of(event.time) <= start, history.units[life.unit]):
        if isinstance(event, Install | Environment) and event.attributes:
            known |= event.attributes
    return known


def _spans_of(run: Run, template: Hazard, scale: float) -> Floats:
    """[span; its start, end, whether it failed, its weight, and then each sensor's value and rise]"""
    unread = [np.nan, np.nan] * len(template.sensors)
    start, end = run.start - run.downtime, run.end - run.downtime
    if not template.memory or not len(run.readings):
        return np.array([[start, end, run.failed, 1.0, *unread]])
    state, factors, wanted = FactorState(), [], set(run.readings.tolist())
    for position, event in enumerate(run.life.events[: run.readings[-1] + 1]):
        state.see(template, event, moment_of(event.time) / scale)
        if position in wanted:
            factors.append([x for name in template.sensors for x in state.sensors.get(name, (0, np.nan, np.nan))[1:]])
    ages, known = run.life.ages[run.readings] - run.downtime, np.array(factors)
    parts = [np.array([[start, ages[0], False, 1.0, *unread]])] if ages[0] > start else []
    for cut in range(_CUTS):
        firsts = np.flatnonzero(np.diff(np.floor((ages - ages[0]) / template.memory + cut / _CUTS), prepend=-1))
        ends, is_last = np.append(ages[firsts[1:]], end), firsts == firsts[-1]
        parts.append(
            np.column_stack([ages[firsts], ends, is_last & run.failed, np.full(len(ends), 1 / _CUTS), known[firsts]])
        )
    return np.concatenate(parts)
