"""Carrying the uncertainty of the fitted parameters into forecasts.

A new unit differs from the fitted mean by its own deviation, by the error of that mean, and by a spread that is itself
only estimated. For n units its predictive law is Student's with n − 1 degrees of freedom, at the scale
sd · √((n + 1) / (n − 1)), where sd is the maximum-likelihood estimate. Each spread between units is widened so that
its normal 90 % interval is that law's.
"""

from __future__ import annotations

import math

from scipy import special

from monitor.fitting.documents import assign, copied, lookup, mean_of
from monitor.fitting.fit import Fit
from monitor.fitting.series import extract
from monitor.fitting.spec import is_sd, kind_of, normalised
from monitor.model.files import Document, fit_markers

_MOST_WIDENING = 3.0
"""Student's law with one or two degrees of freedom would make the forecast useless."""
_USUAL_RATE_SPREAD = 0.25
"""With too few units to fit it, the rate's sd is taken as this share of the rate, as is usual in degradation tests."""
_WIDEST_SPEED_SD = 3.0


def widening(count: int) -> float:
    """Return the factor for a spread that was estimated from so many units.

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
    lives = len(fit.sample.lives) // modes
    failures = fit.sample.failed.sum() // modes
    worn = lives
    if has_onset:
        worn = max(failures, *(series.bends().worn.sum() for series in extract(fit.surface.sample, fit.model).values()))
    for path in fit_markers(normalised(fit.spec)):
        kind = kind_of(path)
        value = lookup(fitted, *path)
        if value is None:  # the fit found one value for all units, such as a common start
            continue
        if kind == "threshold" and is_sd(path):
            assign(document, path, value * widening(failures))
        elif kind in ("power", "exponential") and is_sd(path):
            assign(document, path, min(value * widening(lives), abs(mean_of(fitted, *path[:-1]))))
        elif is_sd(path):
            assign(document, path, value * widening(worn if kind == "rate" else lives))
        elif kind == "speed_sd":
            assign(document, path, min(value * widening(worn), _WIDEST_SPEED_SD))
        elif kind == "onset_shape":  # the sd of the logarithm of a Weibull age is in proportion to 1 / shape
            assign(document, path, max(value / widening(worn), min(value, 1.0)))
        elif kind == "rate" and path[-1] == "rate" and not has_onset:
            assign(document, path, {"mean": value, "sd": _USUAL_RATE_SPREAD * abs(value)})
    return document
