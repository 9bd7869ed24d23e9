"""This module finds the sensors, covariates, attributes and alarms of a history that a forest can learn from."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np

from monitor.evaluation.runs import Run
from monitor.events import Alarm, Environment
from monitor.fitting.hazard.exposure import is_counter
from monitor.fitting.hazard.terms import MOST_CATEGORIES, are_quantities
from monitor.fitting.stuck import stuck_after
from monitor.model import defaults
from monitor.model.attributes import category
from monitor.model.learned import Learned, LearnedAttribute, LearnedSensor
from monitor.model.schema import MOST_SENSORS
from monitor.recordings.history import Life
from monitor.recordings.reading_table import Column, ReadingTable
from monitor.support.arrays import opens

_LONG_RECORD = 0.9
"""Where failures are rare, records are far shorter than a life.

This quantile of their lengths then stands for a life.
"""
_SEEN = (0.002, 0.998)


def names_besides_sensors(runs: Sequence[Run]) -> set[str]:
    """Return the covariates, attributes and alarms of some runs. The user may have chosen among the sensors."""
    names: set[str] = set()
    for life in _lives_of(runs):
        names.update(life.attributes)
        for event in (*life.inherited, *life.events):
            if isinstance(event, Alarm):
                names.add(event.code)
            elif isinstance(event, Environment):
                names.update(event.covariates or ())
    return names


def inputs_of(runs: Sequence[Run], names: Collection[str]) -> Learned | None:
    """Return a [learned] table with no trees, which follows the `names` that vary. Return None if no name varies."""
    lives = _lives_of(runs)
    table = ReadingTable.of(lives)
    followed = [
        name
        for name, values in table.numbers.items()
        if name in names and len(np.unique(table.column(values).values)) > 1
    ][:MOST_SENSORS]
    sensors = {name: _sensor(table.column(table.sensors[name])) for name in followed if name in table.sensors}
    covariates = {name: _sensor(table.column(table.covariates[name])) for name in followed if name not in sensors}
    attributes = {}
    for name in dict.fromkeys(name for life in lives for name in life.attributes if name in names):
        words = [category(life.attributes.get(name, "")) for life in lives]
        if attribute := _attribute(Counter(words)):
            attributes[name] = attribute
    codes = Counter(getattr(run.life.events[position], "code", "") for run in runs for position in run.alarms)
    alarms = [code for code, _ in codes.most_common() if code in names][:MOST_SENSORS]
    if not (followed or attributes or alarms):
        return None
    lengths = [run.end - run.start for run in runs]
    life = min(sum(lengths) / max(sum(run.failed for run in runs), 1), float(np.quantile(lengths, _LONG_RECORD)))
    return Learned.with_no_trees(
        defaults.round_number(life), sensors=sensors, covariates=covariates, attributes=attributes, alarms=alarms
    )


def _lives_of(runs: Sequence[Run]) -> list[Life]:
    """Return each life once, though it may have several runs."""
    return list({id(run.life): run.life for run in runs}.values())


def _sensor(column: Column) -> LearnedSensor:
    lives, _, values = column
    return LearnedSensor(
        usual=float(np.median(values[opens(lives)])),
        seen=np.quantile(values, _SEEN).tolist(),
        stuck_after=None if is_counter(column) else stuck_after(lives, values),
    )


def _attribute(counts: Counter[str]) -> LearnedAttribute | None:
    """Describe an attribute from the count of lives with each value. Return None if it tells no lives apart."""
    given = {word: count for word, count in counts.most_common() if word}
    if len(counts) < 2:
        return None
    if are_quantities(given):
        return LearnedAttribute(usual=float(np.median(np.repeat([*map(float, given)], [*given.values()]))))
    common = [word for word, count in given.items() if count > 1][:MOST_CATEGORIES]
    return LearnedAttribute(values=common) if common else None
