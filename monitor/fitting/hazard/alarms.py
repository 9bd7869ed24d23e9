"""This module finds which alarms foretell failures, and for how long.

It then cuts the spans wherever an alarm's effect changes.

A *span* is a stretch of running over which the hazard's factors are constant.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import replace
from functools import partial
from itertools import accumulate

import numpy as np
from scipy import special

from monitor.fitting.hazard.exposure import Exposure
from monitor.model.hazard import LATER_SPAN, AlarmEffect, Hazard
from monitor.risks.hazard.factors import alarm_phases, counted_from
from monitor.support.arrays import Floats, rounded

_WAIT_SHARES = np.geomspace(0.02, 0.95, 24)
"""The times tried are these quantiles of the waits from a code's latest alarm to a failure."""
_MARGIN = 1.05
_NEARBY = 1.06 ** np.arange(5)
"""The quantiles of the waits are far apart, so these multiples of the best quantile are tried too."""
_FALSE_FINDS = 0.01
"""This is roughly the chance that any useless code is kept, at any of the times tried."""


def lasting_alarms(exposure: Exposure, by_age: Hazard, named: Collection[str] | None = None) -> dict[str, AlarmEffect]:
    """Return the `named` codes, or else the codes that gain beyond chance.

    Each code has its likeliest times, and an effect of 0.
    """
    needed = math.log(len(_WAIT_SHARES) * max(len(exposure.alarms), 1) / _FALSE_FINDS)
    effects = {}
    spans = exposure.spans
    for code in exposure.alarms:
        waits = _since(exposure, code, AlarmEffect(effect=0, lasts=1), spans.ends)[spans.failed]
        waits = waits[waits <= spans.ends[spans.failed]]
        if not len(waits) or (named is not None and code not in named):
            continue
        times = _rounded(_MARGIN * np.quantile(waits, _WAIT_SHARES, method="higher"))
        gain, alarm = _likeliest(exposure, by_age, code, [AlarmEffect(effect=0, lasts=lasts) for lasts in times])
        if named is not None or gain > needed:
            nearby = [AlarmEffect(effect=0, lasts=lasts) for lasts in _rounded(alarm.lasts * _NEARBY)]
            gain, alarm = _likeliest(exposure, by_age, code, nearby)
            delays = _rounded(np.quantile(waits[waits <= alarm.lasts], _WAIT_SHARES[:-1:2], method="lower") / _MARGIN)
            delayed = [alarm.model_copy(update={"delay": delay}) for delay in delays]
            further, rival = _likeliest(exposure, by_age, code, delayed)
            alarm = rival if further - gain > needed else alarm
            effects[code] = alarm.model_copy(update={"rate": _rate(exposure, code, alarm.lasts)})
    return effects


def phases_of(exposure: Exposure, code: str, alarm: AlarmEffect) -> tuple[np.ndarray, np.ndarray]:
    """Return in which spans an alarm's `effect` holds, and in which `later` holds.

    The spans must already be cut wherever the alarm's effect changes.
    """
    return alarm_phases(alarm, _since(exposure, code, alarm, (exposure.spans.starts + exposure.spans.ends) / 2))


def cut_at_alarms(exposure: Exposure, alarms: dict[str, AlarmEffect]) -> Exposure:
    """Return the same running, in spans within which no alarm's effect changes."""
    if not alarms or exposure.offsets is None:
        return exposure
    turns = [
        _starts(exposure, code, alarm) + after
        for code, alarm in alarms.items()
        for after in (0, alarm.delay, alarm.lasts, LATER_SPAN * alarm.lasts)
    ]
    cuts = np.append(np.unique(np.concatenate(turns)), np.inf)
    spans = exposure.spans
    first = cuts.searchsorted(exposure.offsets + spans.starts, "right")
    counts = np.maximum(cuts.searchsorted(exposure.offsets + spans.ends) - first, 0) + 1
    rows = np.repeat(np.arange(len(counts)), counts)
    piece = np.arange(len(rows)) - (counts.cumsum() - counts)[rows]
    offsets = exposure.offsets[rows]
    is_last = piece == counts[rows] - 1
    cut = exposure.where(rows)
    starts = np.where(piece == 0, spans.starts[rows], cuts[first[rows] + piece - 1] - offsets)
    ends = np.where(is_last, spans.ends[rows], cuts[first[rows] + piece] - offsets)
    pieces = replace(cut.spans, starts=starts, ends=ends, failed=cut.spans.failed & is_last)
    return replace(cut, spans=pieces).where(ends > starts)


def _starts(exposure: Exposure, code: str, alarm: AlarmEffect) -> Floats:
    """Return the time from which the effect of each of a code's alarms is counted."""
    times = exposure.alarms[code]
    return np.array([*accumulate(times.tolist(), partial(counted_from, alarm))]) if alarm.delay else times


def _since(exposure: Exposure, code: str, alarm: AlarmEffect, ages: Floats) -> Floats:
    """Return how long an alarm's effect has been counted at an age in each span.

    Where no alarm has come, the time is longer than any life.
    """
    assert exposure.offsets is not None
    places = exposure.offsets + ages
    return places - np.append(-np.inf, _starts(exposure, code, alarm))[exposure.alarms[code].searchsorted(places)]


def _rounded(times: Floats) -> list[float]:
    return sorted({rounded(time, 3) for time in times})


def _likeliest(exposure: Exposure, by_age: Hazard, code: str, tried: list[AlarmEffect]) -> tuple[float, AlarmEffect]:
    return max(((_gain(exposure, by_age, code, alarm), alarm) for alarm in tried), key=lambda pair: pair[0])


def _gain(exposure: Exposure, by_age: Hazard, code: str, alarm: AlarmEffect) -> float:
    """Return what the log-likelihood gains from a higher rate of failure while this code alone lasts."""
    cut = cut_at_alarms(exposure, {code: alarm})
    spans = cut.spans
    is_raised, _ = phases_of(cut, code, alarm)
    expected = spans.expected_failures(by_age)
    seen = float(spans.weights @ (spans.failed & is_raised))
    share = float(expected @ is_raised / expected.sum())
    if not 0 < share < seen / spans.failures:
        return 0.0
    others = spans.failures - seen
    return special.rel_entr(
        [seen, others if others > 1e-9 else 0.0], spans.failures * np.array([share, 1 - share])
    ).sum()


def _rate(exposure: Exposure, code: str, lasts: float) -> float:
    """Return the rate of episodes, which are alarms that do not come while an earlier alarm's effect lasts."""
    assert exposure.offsets is not None
    alarms = exposure.alarms[code]
    spans = exposure.spans
    firsts = alarms[np.diff(alarms, prepend=-np.inf) > lasts]
    counts = firsts.searchsorted(exposure.offsets + spans.ends) - firsts.searchsorted(exposure.offsets + spans.starts)
    return float(spans.weights @ counts / (spans.weights @ (spans.ends - spans.starts)))
