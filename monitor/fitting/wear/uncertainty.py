"""This module carries the uncertainty of the fitted parameters into forecasts.

A new unit differs from the fitted mean by its own deviation, by the error of that mean, and by a spread that is itself
only estimated. For n units its predictive law is Student's with n − 1 degrees of freedom, at the scale
sd · √((n + 1) / (n − 1)), where sd is the maximum-likelihood estimate. Each spread between units is widened so that
its normal 90 % interval is that law's. The measuring points of one machine are alike, so they count as one unit.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from monitor.fitting.documents import assign, copied, lookup, mean_of
from monitor.fitting.fit import Fit
from monitor.fitting.series import Series, extract
from monitor.fitting.spec import is_sd, kind_of, normalised
from monitor.model.files import Document, fit_markers
from monitor.model.schema import Signal
from monitor.support.arrays import closes

_MOST_WIDENING = 3.0
"""Student's law with one or two degrees of freedom would make the forecast useless."""
_USUAL_RATE_SPREAD = 0.25
"""With too few units to fit it, the rate's sd is taken as this share of the rate, as is usual in degradation tests."""
_USUAL_INITIAL_SPREAD = 0.1
"""The sd of the initial level is then taken as this share of the way to failure, unless all lives start alike."""
LIVES_FOR_UNIT_EFFECTS = 4
"""It takes this many lives to fit how units differ."""
_WIDEST_SPEED_SD = 3.0


def widening(count: int) -> float:
    """Return the factor for a spread that was estimated from this many units.

    >>> [round(widening(count), 2) for count in (5, 20, 100)]
    [1.59, 1.11, 1.02]
    """
    degrees = max(count - 1, 1)
    factor = special.stdtrit(degrees, 0.95) / special.ndtri(0.95) * math.sqrt((degrees + 2) / degrees)
    return min(float(factor), _MOST_WIDENING)


def with_parameter_uncertainty(fit: Fit) -> Document:
    """Return a fit's document with its spreads widened."""
    fitted = fit.document
    document = copied(fitted)
    has_onset = "onset" in fitted
    modes = 2 if "modes" in fitted else 1
    lives = fit.machine_lives // modes
    failures = fit.sample.failed.sum() // modes
    worn = lives
    if has_onset:
        worn = max(failures, *(series.bends().worn.sum() for series in extract(fit.surface.sample, fit.model).values()))
        worn = math.ceil(worn * fit.machine_lives / len(fit.sample.lives))
    for path in fit_markers(normalised(fit.spec)):
        kind = kind_of(path)
        value = lookup(fitted, *path)
        # The fit may have found one value for all units, such as a common start.
        if value is None:
            continue
        if kind == "threshold" and is_sd(path):
            assign(document, path, value * widening(failures))
        elif kind in ("power", "exponential") and is_sd(path):
            assign(document, path, min(value * widening(lives), abs(mean_of(fitted, *path[:-1]))))
        elif is_sd(path):
            assign(document, path, value * widening(worn if kind == "rate" else lives))
        elif kind == "speed_sd":
            assign(document, path, min(value * widening(worn), _WIDEST_SPEED_SD))
        elif kind == "onset_shape":
            # The sd of the logarithm of a Weibull age is in proportion to 1 / shape.
            assign(document, path, max(value / widening(worn), min(value, 1.0)))
    if fit.machine_lives < LIVES_FOR_UNIT_EFFECTS:
        _allow_for_few_lives(document, fit)
    return document


def _allow_for_few_lives(document: Document, fit: Fit) -> None:
    """Give each rate and initial level at least the usual spread, since a few lives may agree by chance.

    The rate's spread also takes in the error of its mean, which the diffusion causes.
    """
    for name, series in extract(fit.sample, fit.model).items():
        signal = fit.model.signals[name]
        table = document["signals"][name]
        starts = series.values[series.firsts]
        if len(starts) == 1 or starts.min() < starts.max():
            usual = _USUAL_INITIAL_SPREAD * abs(signal.failure_level - signal.initial.mean)
            table["initial"] = {
                "mean": signal.initial.mean,
                "sd": max(lookup(table, "initial", "sd", default=0), usual),
            }
        if not fit.model.onset:
            spread = max(lookup(table, "rate", "sd", default=0), _USUAL_RATE_SPREAD * abs(signal.rate.mean))
            error = widening(fit.machine_lives) * _error_of_mean_rate(signal, series, fit.machine_lives)
            table["rate"] = {"mean": signal.rate.mean, "sd": math.hypot(spread, error)}


def _error_of_mean_rate(signal: Signal, series: Series, lives: int) -> float:
    """Return diffusion / √(lives · Λ), where Λ is the transformed time for which a usual life was watched."""
    age = float(np.median(series.ages[closes(series.lives)]))
    growth = signal.time_scale.exponential.mean
    watched = math.expm1(growth * age) / growth if growth else age**signal.time_scale.power.mean
    return signal.diffusion.mean / math.sqrt(lives * watched) if watched else 0.0
