"""This module gives each signal's readings as plain arrays, with their typical sizes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from monitor.fitting.bends import Bends, find_bends
from monitor.fitting.likelihood import Sample
from monitor.model import Model
from monitor.model.values import Normal, TimeScale
from monitor.posterior import update
from monitor.posterior.agreement import BELIEVE
from monitor.posterior.readings import VALUE
from monitor.support.arrays import Floats, Indices, Mask, opens, without_nan
from monitor.support.errors import InputError


@dataclass(frozen=True)
class Series:
    """A series holds one signal's believed readings, on their own scale."""

    rows: Indices
    lives: Indices
    runs: Indices
    """This counts up from 0 at each new life, repair or step."""
    ages: Floats
    values: Floats

    @property
    def firsts(self) -> Mask:
        """Return which readings are the first of their lives."""
        return opens(self.lives)

    def bends(self) -> Bends:
        """Return where each life's readings bend away from a first line.

        Readings that are all positive are taken by their logarithm.
        """
        levels = np.log(self.values) if self.values.min() > 0 else self.values
        return find_bends(self.lives, self.ages, levels, has_slope=True)


@dataclass(frozen=True)
class Sizes:
    """Sizes are the typical magnitudes of a sample, which the optimiser uses as its units."""

    span: float
    wear_span: float
    """This is the part of `span` in which a unit wears. It is less only in a model with onset."""
    ranges: dict[str, tuple[float, float, float]]
    """This holds each signal's least value, a low value and a high value."""
    stress_means: dict[str, float]
    stress_sds: dict[str, float]


def extract(sample: Sample, model: Model) -> dict[str, Series]:
    """Return the series of each signal. A signal that cannot support any fit is refused by name."""
    series = series_in(sample, model)
    for name, readings in series.items():
        if len(readings.rows) < 3 or not readings.ages.any():
            raise InputError(
                f"too little data: {name} has {len(readings.rows)} readings, and needs at least 3 at different times"
            )
        if np.ptp(readings.values) == 0:
            raise InputError(f"{name} is constant at {readings.values[0]:g}, so it shows no wear; leave it out")
    return series


def series_in(sample: Sample, model: Model) -> dict[str, Series]:
    """Return the series of each signal, however short it is."""
    one_filter = {"transform": None, "time_scale": TimeScale(), "diffusion": Normal(mean=1.0, sd=0.0)}
    plain = {name: signal.model_copy(update=one_filter) for name, signal in model.signals.items()}
    # Changes of sensor are ignored, because this model's forecasts would give poor offsets.
    as_read = sample.only(np.ones(len(sample.rows), bool))
    as_read.rows[as_read.of_kind(update.SENSOR_CHANGE), update.VALUES :] = np.nan
    trace = as_read.evaluate(model.model_copy(update={"signals": plain, "onset": None})).trace
    breaks = sample.of_kind(update.CREATE) | sample.of_kind(update.REPAIR)
    series = {}
    for j, name in enumerate(model.signals):
        believed = sample.verdicts[:, j] == BELIEVE
        rows = np.flatnonzero(sample.of_kind(update.READING) & ~np.isnan(trace[:, j, VALUE]) & believed)
        runs = np.unique(np.cumsum(breaks | (sample.verdicts[:, j] > 1))[rows], return_inverse=True)[1]
        series[name] = Series(rows, sample.slots[rows], runs, sample.ages[rows], trace[rows, j, VALUE])
    return series


def typical_sizes(sample: Sample, model: Model, series: dict[str, Series]) -> Sizes:
    """Return the typical magnitudes of a sample."""
    ranges = {}
    for name, readings in series.items():
        least, low, high, most = np.quantile(readings.values, [0, 0.02, 0.98, 1]).tolist()
        ranges[name] = (least, low, high) if high > low else (least, least, most)
    means = {}
    sds = {}
    for index, name in enumerate(model.covariate_names):
        stresses = sample.rows[sample.of_kind(update.ENVIRONMENT), update.VALUES + index]
        by_state = [model.stress(name, s.covariates[name]) for s in model.states.values() if name in s.covariates]
        stresses = np.append(without_nan(stresses), by_state)
        means[name], sds[name] = (stresses.mean(), stresses.std() or 1.0) if len(stresses) else (0.0, 1.0)
    span = wear_span = float(np.median([life.ages[-1] for life in sample.lives if life.ages[-1] > 0]))
    if model.onset:
        wear_span = min(readings.bends().wear_span(span) for readings in series.values())
    return Sizes(span, wear_span, ranges, means, sds)
