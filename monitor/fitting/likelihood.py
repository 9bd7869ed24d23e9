"""This module computes the observed-data likelihood, by running the streaming filter itself."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress, pairwise, starmap
from typing import NamedTuple

import numpy as np

from monitor.events import Install
from monitor.fitting.threads import POOL, THREADS
from monitor.model import Model
from monitor.model.arrays import ModelArrays, filter_count, to_arrays
from monitor.posterior import update
from monitor.posterior.encoding import UNUSUAL_READING, Encoder
from monitor.posterior.mixture import bank_posterior
from monitor.posterior.readings import TRACED, VERDICT
from monitor.posterior.state import Units, allocate
from monitor.recordings.history import Life
from monitor.support.arrays import Floats, Indices, Mask
from monitor.support.compiled import long_kernel

_WORTH_THREADS = 1500
"""An evaluation is spread over threads if it takes more than this many updates of a filter."""


class Evaluation(NamedTuple):
    """An evaluation holds the results of one run of the filter over the data."""

    by_life: Floats
    """This holds the log density of each life's readings."""
    trace: Floats
    arrays: ModelArrays
    units: Units


@dataclass(frozen=True)
class Sample:
    """A sample holds tidy lives that are encoded once, for any values of a model's parameters. Life i is in slot i."""

    lives: Sequence[Life]
    weights: Floats
    """Each life counts this many times."""
    rows: Floats
    ages: Floats
    verdicts: Floats
    """[row, signal] says whether each value is believed."""

    @classmethod
    def of(cls, model: Model, lives: Sequence[Life]) -> Sample:
        """Encode some lives under a model's names."""
        encoder = Encoder(model)
        rows = []
        ages: list[float] = []
        for slot, life in enumerate(lives):
            opening = [encoder.creation(slot)]
            # This row is added under any model, so that the samples of all forms have the same rows.
            if life.attributes:
                opening.append(encoder.attributes(life.attributes))
            opening += map(encoder.encode, life.inherited)
            # An install gives the filter its age by itself. An hour meter's first age has to pass as time.
            gaps = np.diff(life.ages, prepend=life.ages[0] if isinstance(life.events[0], Install) else 0.0)
            encoded = np.array([*opening, *map(encoder.encode, life.events)], float)
            encoded[:, update.SLOT] = slot
            encoded[len(opening) :, update.ELAPSED] = gaps
            rows.append(encoded)
            ages += [0.0] * len(opening) + life.ages.tolist()
        table = np.concatenate(rows)
        # The history is tidy already, so an unusual reading counts as any other.
        table[table[:, update.KIND] == UNUSUAL_READING, update.KIND] = update.READING
        return cls(lives, np.ones(len(lives)), table, np.array(ages), np.zeros((len(table), len(model.signals))))

    @property
    def slots(self) -> Indices:
        """Return the life of each row."""
        return self.rows[:, update.SLOT].astype(np.intp)

    @property
    def units(self) -> list[str]:
        """Return the unit of each life."""
        return [life.unit for life in self.lives]

    @property
    def failed(self) -> Mask:
        """Return which lives ended in a failure."""
        return np.array([life.failed for life in self.lives])

    def of_kind(self, kind: int) -> Mask:
        """Return which rows are events of this kind."""
        return self.rows[:, update.KIND] == kind

    def only(self, kept: Mask) -> Sample:
        """Return the sample with a copy of some of its rows."""
        return replace(self, rows=self.rows.compress(kept, 0), ages=self.ages[kept], verdicts=self.verdicts[kept])

    def weighted(self, weights: np.ndarray) -> Sample:
        """Return the sample with each life counted by its weight. Lives that do not count are dropped."""
        counts = weights > 0
        part = self.only(counts[self.slots])
        part.rows[:, update.SLOT] = (np.cumsum(counts) - 1)[part.slots]
        return replace(part, lives=list(compress(self.lives, counts)), weights=weights[counts].astype(float))

    def evaluate(self, model: Model, judge: bool = False, shares_cores: bool = False) -> Evaluation:
        """Run the filter. The sample's verdicts on outliers stand, unless the model is to `judge` anew.

        The lives are spread over the cores, unless the caller `shares_cores` among several evaluations already.
        """
        arrays = to_arrays(model)
        units = allocate(arrays, len(self.lives))
        trace = np.zeros((*self.verdicts.shape, TRACED))
        trace[..., VERDICT] = 0.0 if judge else self.verdicts

        def apply(rows: slice) -> None:
            update.apply_events(arrays, units, self.rows[rows], trace[rows], not judge)

        if shares_cores or not self.is_worth_threads(arrays):
            apply(slice(None))
        else:
            first_slots = np.unique(np.linspace(0, len(self.lives), THREADS + 1).astype(int))
            list(POOL.map(apply, starmap(slice, pairwise(self.slots.searchsorted(first_slots)))))
        return Evaluation(_log_densities(arrays, units), trace, arrays, units)

    def is_worth_threads(self, arrays: ModelArrays) -> bool:
        """Return whether the filter takes longer than Python does to prepare it."""
        return len(self.rows) * filter_count(arrays) > _WORTH_THREADS


@long_kernel
def _log_densities(model: ModelArrays, units: Units) -> Floats:
    densities = np.zeros(len(units.lives))
    for slot in range(len(densities)):
        densities[slot] = bank_posterior(model, units, slot, 0)[2]
        # A life's readings count in one mode's bank alone, but the constant counts in both.
        if model.has_modes:
            densities[slot] += bank_posterior(model, units, slot, 1)[2] - units.lives[slot].log_density_constant
    return densities
