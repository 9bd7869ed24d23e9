"""A model for a history that shows little or no wear. The healthy behaviour is fitted, and the rest is assumed."""

from __future__ import annotations

import math

import numpy as np

from monitor.fitting.automatic.form import Form
from monitor.fitting.automatic.spec_builder import SpecBuilder
from monitor.fitting.bends import Bends
from monitor.model.files import Document
from monitor.support.wording import counted, span

LEAST_WORN_LIVES = 3
"""It takes this many to fit how wear begins, and how its speed differs between units."""
_LEAST_PROGRESS = 0.15
"""A life shows wear once it has gone this share of the way to the threshold. Baselines drift by less."""
_TREND_STANDARD_ERRORS = 4.0
"""Units that all drift toward the threshold this clearly wear from their first day, and need no assumption."""
_MOST_RECORDS_TO_FAILURE = 40.0
"""A drift so slow that it would take more records than this to reach the threshold is not what ends a life."""
_HEALTHY_RECORDS = (5.0, 10.0)
"""With no wear seen, the mean healthy time is held to this many records. Young units say little about wearing out."""
_SPEED_SD = 1.1
"""Wear then takes from a sixth of the assumed time to six times it, with a chance of 90 %."""
_RATE_SPREAD = 0.35
"""It fills the gaps between the filter's nodes of speed."""
_WANDER = 0.15
"""By how much of itself the rate changes in the course of wear, since the form of the growth is only assumed."""
_DIFFUSION = 0.03
"""The scatter of the path in the course of wear, as a share of the way to the threshold."""
_LEAST_BASELINE_SD = 0.1
"""As a share of that way too, so that a unit unlike those seen so far still learns its own baseline."""


def shows_too_little_wear(builder: SpecBuilder) -> bool:
    """Whether too few lives wear for a fit, and the others do not steadily near the threshold either."""
    if builder.has_repairs or builder.failures >= LEAST_WORN_LIVES:
        return False
    for name in builder.signals.tables:
        bends = builder.bends(name, has_slope=False)
        progress, is_worn = _progress(builder, name, bends)
        if is_worn.sum() >= min(LEAST_WORN_LIVES, len(is_worn)) or _all_drift(progress[~is_worn], bends):
            return False
    return True


def cold_start_spec(builder: SpecBuilder) -> tuple[Document, list[str]]:
    """A spec in which only the healthy phase says "fit", and the assumptions in plain words."""
    request, spec = builder.request, builder.spec(Form(onset=True))
    spec.pop("correlation", None)
    bends = {name: builder.bends(name, has_slope=False) for name in spec["signals"]}
    worn = [(own.ends - own.ages)[_progress(builder, name, own)[1]] for name, own in bends.items()]
    wear_times, records = max(worn, key=len), np.array([life.ages[-1] - life.ages[0] for life in builder.lives])
    record = float(np.median(records[records > 0])) if records.any() else 1.0

    healthy_time = float(records.sum()) / (len(wear_times) + 1)
    if not len(wear_times):
        healthy_time = float(np.clip(healthy_time, *np.multiply(_HEALTHY_RECORDS, record)))
    wear_time = request.pf_interval or (
        float(np.median(wear_times)) if builder.failures and len(wear_times) else record
    )
    if request.typical_life:
        wear_time = request.pf_interval or min(wear_time, request.typical_life / 2)
        healthy_time = max(request.typical_life - wear_time, wear_time / 10) / math.log(2)
    spec["onset"] = {"scale": healthy_time, "shape": 1.0, "speed_sd": _SPEED_SD, "assumed": True}
    for name, signal in spec["signals"].items():
        signal |= _assumed_wear(builder, name, bends[name], wear_time)
        del signal["healthy_noise"]

    is_exponential = builder.can_be_transformed
    return spec, [
        f"{counted(len(wear_times), 'life shows', 'lives show')} wear, which is too few to learn how it goes."
        " Each unit learns its own baseline, and the rest is assumed.",
        f"Assumed: wear is as likely to begin at any age, on average after {span(healthy_time, builder.time_unit)}."
        + ("" if request.typical_life else " If you know how long these units last, give --typical-life."),
        f"Assumed: the signal then changes {'exponentially' if is_exponential else 'steadily'}, and reaches its"
        f" threshold in {span(wear_time, builder.time_unit)}, give or take a factor of"
        f" {math.exp(1.645 * _SPEED_SD):.0f}. Each unit's own readings soon narrow that."
        + ("" if request.pf_interval else " If you know the P-F interval, give --pf-interval."),
        f"Run monitor refit once {LEAST_WORN_LIVES} units have failed.",
    ]


def _assumed_wear(builder: SpecBuilder, name: str, bends: Bends, wear_time: float) -> Document:
    distance = _threshold_level(builder, name, bends) - float(np.median(bends.starts))
    rate = distance / wear_time
    baseline_sd = max(float(bends.starts.std()), _LEAST_BASELINE_SD * abs(distance))
    return ({"transform": "log"} if builder.can_be_transformed else {}) | {
        "initial": {"mean": float(bends.starts.mean()), "sd": baseline_sd},
        "rate": {"mean": rate, "sd": _RATE_SPREAD * abs(rate)},
        "wander": _WANDER * abs(rate) / math.sqrt(wear_time),
        "diffusion": _DIFFUSION * abs(distance) / math.sqrt(wear_time),
    }


def _threshold_level(builder: SpecBuilder, name: str, bends: Bends) -> float:
    """On the scale of the bends. With none given, it is the furthest that any life went."""
    if name not in builder.request.thresholds:
        return float((bends.starts + bends.rises)[abs(bends.rises).argmax()])
    threshold = builder.request.thresholds[name]
    return math.log(threshold) if builder.can_be_transformed else threshold


def _progress(builder: SpecBuilder, name: str, bends: Bends) -> tuple[np.ndarray, np.ndarray]:
    """The share of the way to the threshold that each life has gone, and whether that is clearly wear."""
    distance = _threshold_level(builder, name, bends) - float(np.median(bends.starts))
    progress = bends.rises / (distance or np.inf)
    return progress, bends.is_clear & (progress > _LEAST_PROGRESS)


def _all_drift(progress: np.ndarray, bends: Bends) -> bool:
    if len(progress) < 2:
        return bool(bends.is_clear.all() and (progress > 1 / _MOST_RECORDS_TO_FAILURE).all())
    standard_error = progress.std(ddof=1) / math.sqrt(len(progress))
    return bool(progress.mean() > max(_TREND_STANDARD_ERRORS * standard_error, 1 / _MOST_RECORDS_TO_FAILURE))
