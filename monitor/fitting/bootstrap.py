"""This module gives bias-corrected bootstrap intervals (Efron), from refits to units drawn with replacement."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from monitor.fitting.fit import Fit, fit_sample
from monitor.fitting.maximise import ROUGH
from monitor.fitting.request import Progress
from monitor.fleet import new_unit_life
from monitor.model import Model, defaults
from monitor.support.arrays import Floats
from monitor.support.errors import InputError

_LEAST_UNITS = 5


@dataclass(frozen=True)
class Bootstrap:
    """A bootstrap holds the 90 % intervals that its replicates gave."""

    replicates: int
    intervals: dict[str, tuple[float, float]]
    reliability: Floats
    """This array is indexed by [low or high, age], at the ages of `reliability_curve`."""


def reliability_curve(model: Model, ages: Floats | None = None) -> tuple[Floats, Floats]:
    """Return some ages, and the chance that a new unit outlives each (Fang and Pan, eq. 13)."""
    life = new_unit_life(model)
    if ages is None:
        ages = np.linspace(0, 1.1 * (life.quantile(0.98) or 4 * defaults.typical_life(model)), 100)
    return ages, 1 - np.interp(ages, life.times, life.probabilities)


def bootstrap(fit: Fit, replicates: int, seed: int = 0, progress: Progress = lambda doing: None) -> Bootstrap:
    """Return intervals for the fitted values, and for the fleet's reliability."""
    names, owners = np.unique([life.machine for life in fit.sample.lives], return_inverse=True)
    if len(names) < _LEAST_UNITS:
        raise InputError(
            f"too little data: a bootstrap draws whole units, and takes {_LEAST_UNITS}; the data has {len(names)}"
        )
    ages, curve = reliability_curve(fit.model)
    fitted = fit.values
    random = np.random.default_rng(seed)
    draws = []
    for _ in range(replicates):
        progress("Bootstrapping")
        counts = random.multinomial(len(names), np.full(len(names), 1 / len(names)))
        try:
            refit = fit_sample(fit.spec, fit.sample.weighted(counts[owners]), fit.guesses, ROUGH, fit.readings_per_life)
            draws.append([*(fitted | refit.values).values(), *reliability_curve(refit.model, ages)[1]])
        except InputError:
            # Some draws cannot be fitted, such as those with no failure or no repair.
            continue
    if len(draws) < replicates / 2:
        raise InputError("too little data: most bootstrap draws cannot be fitted")
    ends = bias_corrected(np.array([*fitted.values(), *curve]), np.array(draws))
    intervals = {name: (low, high) for name, (low, high) in zip(fitted, ends.T.tolist(), strict=False)}
    return Bootstrap(len(draws), intervals, ends[:, len(fitted) :])


def bias_corrected(estimates: Floats, draws: Floats) -> Floats:
    """Return the draws' percentiles, moved by how far their median is from the estimate.

    The result is indexed by [low or high, quantity].
    """
    below = ((draws < estimates).sum(axis=0) + (draws == estimates).sum(axis=0) / 2 + 0.5) / (len(draws) + 1)
    levels = special.ndtr(2 * special.ndtri(below)[:, None] + special.ndtri([0.05, 0.95]))
    return np.array([np.quantile(column, pair) for column, pair in zip(draws.T, levels, strict=True)]).T
