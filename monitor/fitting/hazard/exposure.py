"""This module cuts a history into spans of running, each with the factors that were known at its start.

A forecast keeps a counter at its last value. So the fit does too: each life is cut into spans of about one `memory`,
and a span has the factors of its first reading (landmarking, after van Houwelingen). Several such cuts share the
weight, so that no result depends on where one falls.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import stats

from monitor.evaluation.runs import Run
from monitor.events import Alarm, Attributes, Repair
from monitor.fitting.stuck import stuck_after
from monitor.model import defaults
from monitor.model.attributes import category
from monitor.model.hazard import LATER_SPAN, CounterEffect, Hazard, LevelEffect
from monitor.recordings.history import History, attributes_until
from monitor.recordings.reading_table import Column
from monitor.recordings.tables.life_table import LifeTable
from monitor.risks.hazard.factors import FactorState
from monitor.risks.hazard.regression import Spans
from monitor.support.arrays import Floats, Indices, Mask, Words, closes, opens, steps_within
from monitor.support.compiled import Records
from monitor.support.times import moment_of

_CUT_SHIFTS = np.arange(4)[:, None] / 4
_MEMORY_OF_LIFE = 0.1
_MEMORY_OF_RECORD = 1 / 3
_LEAST_READINGS_IN_MEMORY = 2
_DRIFT_ERRORS = 4.0
"""Levels drift if their mean change over a life exceeds this many standard errors."""


RUN_FACTS = np.dtype([("life", int), ("fixed_at", float), ("failures", int), ("epoch", float), ("pace", float)])
"""These facts describe a run.

The run follows a fix at the age `fixed_at`. If the run fails, `failures` counts the failures that come at once. The run
reaches an age at the moment `epoch` + `pace` · age.
"""


@dataclass(frozen=True)
class Exposure:
    """An exposure holds spans of running with their factors.

    An attribute that a span lacks is empty, and an unread sensor is NaN.
    """

    spans: Spans
    units: Words | Indices
    attributes: dict[str, Words]
    sensors: dict[str, Floats] = field(default_factory=dict)
    """Each sensor has a row for each span, which holds the sensor's value and its recent rise."""
    offsets: Floats | None = None
    """A span's offset plus its ages gives places on one line, on which the runs lie far apart."""
    alarms: dict[str, Floats] = field(default_factory=dict)
    """Each code has the places of its alarms, in rising order, on the line that `offsets` defines."""
    modes: Words | None = None
    """A span that ends in a failure has its mode, if any failure has one."""
    facts: Records = None
    """Each span of a history has the `RUN_FACTS` of its run."""

    @property
    def factors(self) -> list[str]:
        """Return the names of the attributes and of the alarms."""
        return [*self.attributes, *self.alarms]

    def where(self, chosen: Mask | Indices) -> Exposure:
        """Return some of the spans."""
        attributes = {name: column[chosen] for name, column in self.attributes.items()}
        sensors = {name: columns[chosen] for name, columns in self.sensors.items()}
        offsets = None if self.offsets is None else self.offsets[chosen]
        modes = None if self.modes is None else self.modes[chosen]
        facts = None if self.facts is None else self.facts[chosen]
        spans = self.spans.where(chosen)
        return Exposure(spans, self.units[chosen], attributes, sensors, offsets, self.alarms, modes, facts)

    @classmethod
    def of_table(cls, table: LifeTable) -> Exposure:
        """Return one span for each life."""
        has_length = table.end_ages > table.entry_ages
        attributes = {name: column[has_length] for name, column in table.attributes.items()}
        doubts = np.nan_to_num(table.end_ages - table.last_good_ages) / 2
        spans = Spans.of_lives(table.entry_ages, table.end_ages - doubts, table.failed, doubts)
        modes = None if table.modes is None else table.modes[has_length]
        return cls(spans, np.flatnonzero(has_length), attributes, modes=modes)

    @classmethod
    def of_runs(cls, history: History, runs: Sequence[Run], template: Hazard, time_unit: str) -> Exposure:
        """Return the spans of some runs, with every attribute and alarm, and the template's counters and levels."""
        rows = [_spans_of(run, template, history.scale(time_unit)) for run in runs]
        facts = [_attributes_of(history, run) for run in runs]
        table = np.concatenate(rows)
        counts = [len(part) for part in rows]
        doubts = np.repeat([run.doubt for run in runs], counts)
        spans = Spans(table[:, 0], table[:, 1], table[:, 2] > 0, table[:, 3], np.zeros((len(table), 0)), doubts)
        names = dict.fromkeys(name for known in facts for name in known)
        attributes = {name: np.repeat([category(known.get(name, "")) for known in facts], counts) for name in names}
        sensors = {name: table[:, 4 + 2 * j : 6 + 2 * j] for j, name in enumerate(template.sensors)}
        offsets = np.arange(len(runs)) * 2 * LATER_SPAN * spans.ends.max()
        alarms = defaultdict(list)
        for run, offset in zip(runs, offsets.tolist(), strict=True):
            for event, age in zip(run.life.events[: run.positions.stop], run.life.ages.tolist(), strict=False):
                if isinstance(event, Alarm):
                    alarms[event.code].append(offset + (age - run.downtime))
        units = np.repeat([run.life.unit for run in runs], counts)
        places = {code: np.unique(code_places) for code, code_places in alarms.items()}
        modes = np.repeat([next((failure.mode or "" for failure in run.failures), "") for run in runs], counts)
        of_runs = _run_facts(runs, history.scale(time_unit)).repeat(counts)
        named = modes if (modes != "").any() else None
        return cls(spans, units, attributes, sensors, np.repeat(offsets, counts), places, named, of_runs)


def _run_facts(runs: Sequence[Run], scale: float) -> Records:
    lives: dict[int, int] = {}
    rows = []
    for run in runs:
        first = run.positions.start
        fixed_at = run.life.ages[first] - run.downtime if isinstance(run.life.events[first], Repair) else 0.0
        start = run.moment_at(run.start, scale)
        pace = max(run.moment_at(run.end, scale) - start, 1e-9) / (run.end - run.start)
        life = lives.setdefault(id(run.life), len(lives))
        rows.append((life, fixed_at, max(len(run.failures), 1), start - pace * (run.start - run.downtime), pace))
    return np.array(rows, RUN_FACTS)


def is_rare_count(column: Column) -> bool:
    """Return whether a sensor counts faults that most units never have, so that in most lives it does not move."""
    lives, _, values = column
    moving = np.unique(lives[1:][(np.diff(values) != 0) & (np.diff(lives) == 0)])
    return _is_count(values) and len(moving) < (np.bincount(lives) > 1).sum() / 2


def is_counter(column: Column) -> bool:
    """Return whether a sensor counts something, so that it may stand still for good and may reach any count."""
    lives, _, values = column
    return is_rare_count(column) or (_is_count(values) and bool((steps_within(lives, values) >= 0).all()))


def _is_count(values: Floats) -> bool:
    return bool(((values >= 0) & (values % 1 == 0)).all())


def template_for(runs: Sequence[Run], columns: dict[str, Column]) -> Hazard:
    """Return a hazard with no effects yet, which says which sensors are counters, how levels drift, and the memory."""
    counters = {}
    levels = {}
    for name, column in columns.items():
        if len(np.unique(column.values)) < 2:
            continue
        if is_counter(column):
            counters[name] = CounterEffect()
        else:
            levels[name] = level_template(column)
    memory = usual_memory(runs) if counters or levels else None
    return Hazard(scale=1, shape=1, memory=memory, counters=counters, levels=levels)


def level_template(column: Column) -> LevelEffect:
    """Return a level with the range that nearly all its readings lie in, and the fleet's mean drift if it is clear."""
    lives, ages, values = column
    seen = np.quantile(values, [0.002, 0.998]).tolist()
    changes = values[closes(lives)].clip(*seen) - values[opens(lives)].clip(*seen)
    time = (ages[closes(lives)] - ages[opens(lives)]).sum()
    drift = 0.0
    if time and len(changes) > 2 and abs(changes.mean()) > _DRIFT_ERRORS * stats.sem(changes):
        drift = float(changes.sum() / time)
    return LevelEffect(drift=drift, seen=seen, stuck_after=stuck_after(lives, values))


def usual_memory(runs: Sequence[Run]) -> float:
    """Return a memory that is short beside a life and beside a record, and long enough for a few readings."""
    lengths = np.array([run.end - run.start for run in runs])
    failures = sum(run.failed for run in runs)
    gaps = [float(np.median(np.diff(run.life.ages[run.readings]))) for run in runs[:1000] if len(run.readings) > 1]
    longest = min(_MEMORY_OF_LIFE * lengths.sum() / max(failures, 1), _MEMORY_OF_RECORD * np.median(lengths))
    return defaults.round_number(max(longest, _LEAST_READINGS_IN_MEMORY * np.median(gaps or [0.0])))


def _attributes_of(history: History, run: Run) -> Attributes:
    """Return a unit's attributes as they stood at a run's start."""
    life = run.life
    start = moment_of(life.events[run.positions.start].time)
    return {**(life.asset.attributes if life.asset else {}), **attributes_until(start, history.units[life.unit])}


def _spans_of(run: Run, template: Hazard, scale: float) -> Floats:
    """Return a row for each span: its start, end, whether it failed, its weight, and each sensor's value and rise."""
    unread = [np.nan, np.nan] * len(template.sensors)
    start = run.start - run.downtime
    end = run.end - run.downtime
    if not template.memory or not len(run.readings):
        return np.array([[start, end, run.failed, 1.0, *unread]])
    state = FactorState()
    factors = []
    wanted = set(run.readings.tolist())
    sensors = template.sensors
    for position, event in enumerate(run.life.events[: run.readings[-1] + 1]):
        state.see(template, event, moment_of(event.time) / scale)
        if position in wanted:
            factors.append([x for name in sensors for x in state.sensors.get(name, (0, np.nan, np.nan))[1:]])
    ages = run.life.ages[run.readings] - run.downtime
    blocks = np.floor((ages - ages[0]) / template.memory + _CUT_SHIFTS)
    opens_span = np.ones(blocks.shape, bool)
    opens_span[:, 1:] = blocks[:, 1:] != blocks[:, :-1]
    firsts = np.nonzero(opens_span)[1]  # These go cut by cut, and each cut begins with the first reading.
    following = np.append(firsts[1:], 0)
    is_last = following == 0
    ends = np.where(is_last, end, ages[following])
    weights = np.full(len(ends), 1 / len(_CUT_SHIFTS))
    spans = np.column_stack([ages[firsts], ends, is_last & run.failed, weights, np.array(factors)[firsts]])
    return np.vstack([[start, ages[0], False, 1.0, *unread], spans]) if ages[0] > start else spans
