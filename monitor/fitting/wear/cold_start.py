"""This module fits the healthy behaviour of a history that shows little or no wear, and assumes the rest."""

from __future__ import annotations

import math

import numpy as np

from monitor.evaluation.verdict import unchecked
from monitor.fitting.fit import fit_sample
from monitor.fitting.likelihood import Sample
from monitor.fitting.maximise import ROUGH
from monitor.fitting.result import Result
from monitor.fitting.spec import stand_in
from monitor.fitting.wear.data import WearData
from monitor.fitting.wear.form import Form
from monitor.model.files import Document
from monitor.support.wording import counted, span

LEAST_WORN_LIVES = 3
"""It takes this many worn lives to fit how wear begins, and how its speed differs between units."""
_LEAST_PROGRESS = 0.15
"""A life shows wear once it has gone this share of the way to the threshold. Baselines drift by less."""
_TREND_STANDARD_ERRORS = 4.0
"""Units that all drift toward the threshold by this many standard errors wear from their first day, and need no
assumption.
"""
_MOST_RECORDS_TO_FAILURE = 40.0
"""A drift so slow that it would take more records than this to reach the threshold is not what ends a life."""
_HEALTHY_RECORDS = (5.0, 10.0)
"""With no wear seen, the mean healthy time is kept within this range of record lengths.

Young units say little about wearing out.
"""
_SPEED_SD = 1.1
"""With this sd, wear takes from a sixth of the assumed time to six times that time, with a chance of 90 %."""
_RATE_SPREAD = 0.25
"""With the wander, this spread of the rate fills the gaps between the filter's nodes of speed."""
_WANDER = 0.4
"""The rate changes by this share of itself in the course of wear, since the form of the growth is only assumed.

A signal that is taken to grow exponentially may grow steadily instead, and the rate of its logarithm then falls to a
fraction. With more wander or spread than this, the rate would change its sign in over one life in a hundred.
"""
_DIFFUSION = 0.03
"""In the course of wear, the path scatters by this share of the way to the threshold."""
_LEAST_BASELINE_SD = 0.1
"""Baselines differ by at least this share of the way to failure, so that an unusual unit still learns its baseline."""
_HEALTHY_READINGS = 6000
"""The healthy phase is fitted to about this many readings, which is plenty for a noise and a diffusion."""


class _Course:
    """A course says how far one signal has gone toward its threshold in each life.

    If no threshold is given, the furthest level stands in for it.
    """

    def __init__(self, data: WearData, name: str) -> None:
        self._bends = bends = data.bends(name, has_slope=False)
        threshold = data.request.thresholds.get(name)
        if threshold is None:
            threshold = (bends.starts + bends.rises)[abs(bends.rises).argmax()]
        elif data.can_be_transformed:
            threshold = math.log(threshold)
        self._distance = float(threshold - np.median(bends.starts))
        self._progress = bends.rises / (self._distance or np.inf)
        self._is_worn = bends.is_clear & (self._progress > _LEAST_PROGRESS)
        self.wear_times = (bends.ends - bends.ages)[self._is_worn]

    @property
    def shows_wear(self) -> bool:
        """Return whether enough lives wear for a fit, or else the others steadily near the threshold."""
        if len(self.wear_times) >= min(LEAST_WORN_LIVES, len(self._is_worn)):
            return True
        progress = self._progress[~self._is_worn]
        if len(progress) < 2:
            return bool(self._bends.is_clear.all() and progress[0] > 1 / _MOST_RECORDS_TO_FAILURE)
        standard_error = progress.std(ddof=1) / math.sqrt(len(progress))
        return progress.mean() > max(_TREND_STANDARD_ERRORS * standard_error, 1 / _MOST_RECORDS_TO_FAILURE)

    def assumed_keys(self, wear_time: float) -> Document:
        """Return the keys of a signal that goes from the lives' starts to its threshold in about `wear_time`."""
        starts = self._bends.starts
        way = abs(self._distance)
        rate = self._distance / wear_time
        return {
            "initial": {"mean": float(starts.mean()), "sd": max(float(starts.std()), _LEAST_BASELINE_SD * way)},
            "rate": {"mean": rate, "sd": _RATE_SPREAD * abs(rate)},
            "wander": _WANDER * abs(rate) / math.sqrt(wear_time),
            "diffusion": _DIFFUSION * way / math.sqrt(wear_time),
        }


def shows_too_little_wear(data: WearData) -> bool:
    """Return whether no form of wear could be fitted to a history, so that its wear has to be assumed."""
    if data.has_repairs or data.mends or data.failures >= LEAST_WORN_LIVES:
        return False
    return not any(_Course(data, name).shows_wear for name in data.signals.tables)


def fit_cold_start(data: WearData) -> Result:
    """Fit the healthy phase, assume the rest, and say what was assumed."""
    request = data.request
    spec = data.spec(Form(onset=True))
    del spec["correlation"]
    courses = {name: _Course(data, name) for name in spec["signals"]}
    wear_times = max((course.wear_times for course in courses.values()), key=len)
    records = np.array([np.ptp(life.ages) for life in data.lives])
    record = float(np.median(records[records > 0])) if records.any() else 1.0

    healthy_time = float(records.sum()) / (len(wear_times) + 1)
    if not len(wear_times):
        healthy_time = float(np.clip(healthy_time, *np.multiply(_HEALTHY_RECORDS, record)))
    wear_time = request.pf_interval or (float(np.median(wear_times)) if data.failures and len(wear_times) else record)
    if request.typical_life:
        wear_time = request.pf_interval or min(wear_time, request.typical_life / 2)
        healthy_time = max(request.typical_life - wear_time, wear_time / 10) / math.log(2)
    spec["onset"] = {"scale": healthy_time, "shape": 1.0, "speed_sd": _SPEED_SD, "assumed": True}
    for name, signal in spec["signals"].items():
        signal |= courses[name].assumed_keys(wear_time)
        del signal["healthy_noise"]
        if data.can_be_transformed:
            signal["transform"] = "log"
    fit = fit_sample(
        spec, Sample.of(stand_in(spec), data.lives), {}, ROUGH, max(_HEALTHY_READINGS / len(data.lives), 10)
    )

    assumptions = [
        f"{counted(len(wear_times), 'life shows', 'lives show')} wear, which is too few to learn how it goes."
        " Each unit learns its own baseline, and the rest is assumed.",
        f"Assumed: wear is as likely to begin at any age, on average after {span(healthy_time, data.time_unit)}."
        + ("" if request.typical_life else " If you know how long these units last, give --typical-life."),
        f"Assumed: the signal then changes {'exponentially' if data.can_be_transformed else 'steadily'}, and reaches"
        f" its threshold in {span(wear_time, data.time_unit)}, give or take a factor of"
        f" {math.exp(1.645 * _SPEED_SD):.0f}. Each unit's own readings soon narrow that."
        + ("" if request.pf_interval else " If you know the P-F interval, give --pf-interval."),
        f"Run monitor refit once {LEAST_WORN_LIVES} units have failed.",
    ]
    judgement = unchecked(data.history.failures)
    return Result(data.completed(fit.document), judgement, data.account + assumptions, fit.spec, fit=fit)
