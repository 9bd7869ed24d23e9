"""The observed-data likelihood, as the streaming filter itself gives it."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from itertools import pairwise, starmap
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from monitor.events import Install
from monitor.fitting.threads import THREADS, on_all_cores
from monitor.model import Model
from monitor.model.arrays import ModelArrays, filter_count, to_arrays
from monitor.posterior import update
from monitor.posterior.encoding import UNUSUAL_READING, Encoder
from monitor.posterior.mixture import bank_posterior
from monitor.posterior.readings import TRACED, VERDICT
from monitor.posterior.state import Units, allocate
from monitor.recordings.history import Life
from monitor.support.compiled import Floats, long_kernel

_WORTH_THREADS = 1500
"""Filter updates."""


class Evaluation(NamedTuple):
    """One run of the filter over the data."""

    by_life: Floats
    """The log density of each life's readings."""
    trace: Floats
    arrays: ModelArrays
    units: Units


class Sample:
    """Tidy lives encoded once, for any values of a model's parameters. Life i is in slot i."""

    def __init__(self, model: Model, lives: Sequence[Life]) -> None:
        encoder, rows, ages = Encoder(model), [], []
        for slot, life in enumerate(lives):
            rows.append(encoder.creation(slot))
            if life.attributes:  # under any model, so that the samples of all forms have the same rows
                rows.append(encoder.attributes(life.attributes))
                rows[-1][update.SLOT] = slot
                ages.append(0.0)
            gaps = [0.0] * len(life.inherited) + np.diff(life.ages, prepend=_first_age(life)).tolist()
            for event, gap in zip((*life.inherited, *life.events), gaps, strict=True):
                rows.append(row := encoder.encode(event))
                row[update.SLOT], row[update.ELAPSED] = slot, gap
                if row[update.KIND] == UNUSUAL_READING:  # the history is tidy already
                    row[update.KIND] = update.READING
            ages += [0.0] * (1 + len(life.inherited)) + life.ages.tolist()
        self.lives, self.rows, self.ages = list(lives), np.array(rows, dtype=np.float64), np.array(ages)
        self.weights = np.ones(len(lives))
        """How many times each life counts."""
        self.verdicts = np.zeros((len(rows), len(model.signals)))

    @property
    def slots(self) -> NDArray[np.intp]:
        """The life of each row."""
        return self.rows[:, update.SLOT].astype(np.intp)

    def of_kind(self, kind: int) -> NDArray[np.bool_]:
        """Which rows are events of this kind."""
        return self.rows[:, update.KIND] == kind

    def only(self, kept: NDArray[np.bool_]) -> Sample:
        """The sample with some of its rows."""
        part = copy.copy(self)
        rows = np.flatnonzero(kept)
        part.rows, part.ages, part.verdicts = self.rows.take(rows, 0), self.ages[rows], self.verdicts.take(rows, 0)
        return part

    def weighted(self, weights: NDArray[Any]) -> Sample:
        """The sample with each life counted so many times; those that do not count are dropped."""
        if weights.all():
            part = copy.copy(self)
        else:
            part = self.only(weights[self.slots] > 0)
            part.rows[:, update.SLOT] = (np.cumsum(weights > 0) - 1)[part.slots]
        part.lives = [life for life, weight in zip(self.lives, weights, strict=True) if weight]
        part.weights = weights[weights > 0].astype(float)
        return part

    def with_verdicts(self, verdicts: Floats) -> Sample:
        """The sample with other readings ignored."""
        part = copy.copy(self)
        part.verdicts = verdicts
        return part

    def evaluate(self, model: Model, judge: bool = False, shares_cores: bool = False) -> Evaluation:
        """Run the filter. The sample's verdicts on outliers stand, unless the model is to `judge` anew.

        The lives are spread over the cores, unless the caller `shares_cores` among several evaluations already.
        """
        arrays = to_arrays(model)
        units, trace = allocate(arrays, len(self.lives)), np.zeros((*self.verdicts.shape, TRACED))
        trace[..., VERDICT] = 0.0 if judge else self.verdicts

        def apply(rows: slice) -> None:
            update.apply_events(arrays, units, self.rows[rows], trace[rows], not judge)

        if shares_cores or not self.is_worth_threads(arrays):
            apply(slice(None))
        else:
            first_slots = np.unique(np.linspace(0, len(self.lives), THREADS + 1).astype(int))
            on_all_cores(apply, starmap(slice, pairwise(self.rows[:, update.SLOT].searchsorted(first_slots))))
        return Evaluation(_log_densities(arrays, units), trace, arrays, units)

    def is_worth_threads(self, arrays: ModelArrays) -> bool:
        """Whether the filter takes longer than Python does to prepare it."""
        return len(self.rows) * filter_count(arrays) > _WORTH_THREADS


def _first_age(life: Life) -> float:
    """The age that a life's first event gives the filter by itself. An hour meter's has to pass as time."""
    return float(life.ages[0]) if isinstance(life.events[0], Install) else 0.0


@long_kernel
def _log_densities(model: ModelArrays, units: Units) -> Floats:
    densities = np.zeros(len(units.lives))
    for slot in range(len(densities)):
        densities[slot] = bank_posterior(model, units, slot, 0)[2]
        if model.has_modes:  # a life's readings count in one mode's bank alone, and the constant in both
            densities[slot] += bank_posterior(model, units, slot, 1)[2] - units.lives[slot].log_density_constant
    return densities
