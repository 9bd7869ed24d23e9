"""This module derives the settings that a model file leaves out from the model itself."""

from __future__ import annotations

import math
from statistics import fmean

from monitor.model.hazard import Hazard
from monitor.model.parts import members_of
from monitor.model.schema import Model, Signal

_LONGEST_LIFE = 1e12
"""This stands for the life of a signal that never moves."""
_LONGEST_LEAD_DAYS = 90
_DAYS_IN = {"s": 1 / 86400, "min": 1 / 1440, "h": 1 / 24, "hour": 1 / 24, "d": 1, "day": 1, "week": 7, "month": 30}
_DAYS_IN |= {"y": 360, "year": 360}


def typical_life(model: Model) -> float:
    """Return roughly how long a new unit lasts, at mean severity and reference covariates."""
    if model.components:
        return min(map(typical_life, members_of(model).values()))
    if model.normal and model.knows_no_life:
        return 4 * model.normal.learning  # This value only sets the scale of other defaults.
    if model.hazard and not model.signals:
        # Where only old units were seen, a falling hazard can put the median absurdly early.
        return max(_median_life(model.hazard), (model.hazard.oldest or 0.0) / 20)
    healthy = model.onset.scale * math.log(2) ** (1 / model.onset.shape) if model.onset else 0.0
    return healthy + typical_wear_time(model)


def typical_wear_time(model: Model) -> float:
    """Return the part of a typical life from the onset of wear to failure, which is the P-F interval."""
    severity = fmean(state.severity for state in model.states.values()) if model.states else 0.0
    return min((_typical_life(signal, severity) for signal in model.failing_signals.values()), default=math.inf)


def horizon(model: Model) -> float:
    """Return how far ahead forecasts look."""
    return model.forecast.horizon or far_beyond_life(model)


def far_beyond_life(model: Model) -> float:
    """Return a time of fifty typical lives.

    For a model that has only a hazard, return at least the age that one unit in a thousand reaches, which is greater if
    the hazard falls with age.
    """
    if model.components:
        return min(map(far_beyond_life, members_of(model).values()))
    longest = _long_life(model.hazard) if model.hazard and not model.signals else 0.0
    return round_number(max(50 * typical_life(model), longest))


def forecast_marks(model: Model) -> list[float]:
    """Return the rising times at which a forecast's table has to be exact. The table stops at the last of them."""
    marks = {horizon(model), lead_time(model), *model.forecast.within}
    # Corrections move the whole distribution, so a short horizon must not cut it off before they are applied.
    if goes_beyond_wear(model) or model.varying_covariates:
        marks.add(far_beyond_life(model))
    return sorted(map(float, marks))


def goes_beyond_wear(model: Model) -> bool:
    """Return whether anything moves a life from the time at which the first signal reaches its threshold."""
    return bool(model.forecast.is_corrected or model.calibration or model.similarity or model.hazard or model.blend)


def lead_time(model: Model) -> float:
    """Return the time from an order to the work.

    The default is a twentieth of a typical life, or a fifth of the P-F interval if that is shorter. The default is
    never over 90 days.
    """
    for stated in (model.advice.lead_time, model.costs.lead_time if model.costs else None):
        if stated is not None:
            return stated
    longest = _LONGEST_LEAD_DAYS / days if (days := days_in(model.time_unit)) else math.inf
    if model.forecast.default_lead_time is not None:
        return min(model.forecast.default_lead_time, longest)
    if model.components:
        return min(map(lead_time, members_of(model).values()))
    return min(round_number(min(typical_life(model) / 20, typical_wear_time(model) / 5)), longest)


def days_in(time_unit: str) -> float | None:
    """Return about how many days a time unit has, or None if it counts something else, such as cycles."""
    return _DAYS_IN.get(time_unit.casefold().removesuffix("s") or "s")


def round_number(value: float) -> float:
    """Round a value to one significant digit."""
    return float(f"{value:.1g}")


def _median_life(hazard: Hazard) -> float:
    return hazard.scale * (math.log(2) ** (1 / hazard.shape) if hazard.law == "weibull" else 1.0)


def _long_life(hazard: Hazard) -> float:
    log_ratio = math.log(math.log(1000)) / hazard.shape if hazard.law == "weibull" else 3.09 * hazard.shape
    return hazard.scale * min(math.exp(log_ratio), _LONGEST_LIFE)


def _typical_life(signal: Signal, severity: float) -> float:
    gap = abs(signal.failure_level - signal.initial.mean)
    carried = signal.healthy_rate.mean if signal.time_scale.power.mean == 1 else 0.0
    mean_rate = signal.direction * (carried + signal.rate.mean + signal.rate_per_severity.mean * severity)
    rate = max(mean_rate, math.hypot(signal.rate.sd, signal.rate_per_severity.sd * severity))
    wear = gap / rate if rate else _LONGEST_LIFE
    if signal.diffusion.mean:
        wear = min(wear, min(gap / signal.diffusion.mean, 1e100) ** 2)
    growth = signal.time_scale.exponential.mean
    if growth:
        return math.log1p(max(growth * wear, -0.99)) / growth
    return math.exp(min(math.log(wear) / signal.time_scale.power.mean, math.log(_LONGEST_LIFE)))
