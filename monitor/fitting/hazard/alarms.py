"""Which alarms foretell failures, and for how long. Spans are then cut wherever an alarm's effect changes."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from monitor.compiled import Floats
from monitor.fitting.hazard.exposure import Exposure
from monitor.hazard.law import cumulative_hazard
from monitor.model.hazard import LATER_SPAN, AlarmEffect, Hazard

_DELAY_SHARES = np.geomspace(0.02, 0.95, 24)
"""The times tried are these quantiles of the delays from a code's latest alarm to a failure."""
_MARGIN = 1.05
_FALSE_FINDS = 0.01
"""About the chance that any of some useless codes is kept, at any of the times tried."""


def lasting_alarms(exposure: Exposure, by_age: Hazard, named: Collection[str] | None = None) -> dict[str, AlarmEffect]:
    """Each with its likeliest time, and no effect yet: the `named` codes, or else those that gain beyond chance."""
    needed, found = math.log(len(_DELAY_SHARES) * max(len(exposure.alarms), 1) / _FALSE_FINDS), {}
    spans = exposure.spans
    for code in (code for code in exposure.alarms if named is None or code in named):
        delays = since_alarm(exposure, code, spans.ends)[spans.failed]
        delays = delays[delays <= spans.ends[spans.failed]]
        times = np.unique(np.quantile(delays, _DELAY_SHARES, method="higher")) if len(delays) else delays
        gains = {lasts: _gain(exposure, by_age, code, lasts) for lasts in (float(f"{_MARGIN * t:.3g}") for t in times)}
        if gains and (named is not None or max(gains.values()) > needed):
            lasts = max(gains, key=gains.__getitem__)
            found[code] = AlarmEffect(effect=0, lasts=lasts, rate=_rate(exposure, code, lasts))
    return found


def since_alarm(exposure: Exposure, code: str, ages: Floats) -> Floats:
    """For each span, the time from the code's last alarm before an age. It is longer than any life if there is none."""
    assert exposure.offsets is not None
    places, alarms = exposure.offsets + ages, np.append(-np.inf, exposure.alarms[code])
    return places - alarms[alarms.searchsorted(places) - 1]


def cut_at_alarms(exposure: Exposure, alarms: dict[str, AlarmEffect]) -> Exposure:
    """The same running, in spans within which no alarm's effect changes."""
    if not alarms or exposure.offsets is None:
        return exposure
    turns = [exposure.alarms[code] + n * alarm.lasts for code, alarm in alarms.items() for n in (0, 1, LATER_SPAN)]
    cuts, spans = np.append(np.unique(np.concatenate(turns)), np.inf), exposure.spans
    first = cuts.searchsorted(exposure.offsets + spans.starts, "right")
    counts = np.maximum(cuts.searchsorted(exposure.offsets + spans.ends) - first, 0) + 1
    rows = np.repeat(np.arange(len(counts)), counts)
    piece, offsets = np.arange(len(rows)) - (counts.cumsum() - counts)[rows], exposure.offsets[rows]
    is_last, cut = piece == counts[rows] - 1, exposure.where(rows)
    starts = np.where(piece == 0, spans.starts[rows], cuts[first[rows] + piece - 1] - offsets)
    ends = np.where(is_last, spans.ends[rows], cuts[first[rows] + piece] - offsets)
    pieces = replace(cut.spans, starts=starts, ends=ends, failed=cut.spans.failed & is_last)
    return replace(cut, spans=pieces).where(ends > starts)


def _gain(exposure: Exposure, by_age: Hazard, code: str, lasts: float) -> float:
    """In log-likelihood, from a higher rate of failure while this code alone lasts."""
    cut = cut_at_alarms(exposure, {code: AlarmEffect(effect=0, lasts=lasts)})
    spans = cut.spans
    is_raised = since_alarm(cut, code, (spans.starts + spans.ends) / 2) <= lasts
    expected = spans.weights * (cumulative_hazard(by_age, spans.ends) - cumulative_hazard(by_age, spans.starts))
    seen, share = float(spans.weights @ (spans.failed & is_raised)), float(expected @ is_raised / expected.sum())
    if not 0 < share < seen / spans.failures:
        return 0.0
    others = spans.failures - seen
    gain = seen * math.log(seen / spans.failures / share)
    return gain + (others * math.log(others / spans.failures / (1 - share)) if others > 1e-9 else 0.0)


def _rate(exposure: Exposure, code: str, lasts: float) -> float:
    """Of episodes: alarms that do not come while an earlier one's effect lasts."""
    assert exposure.offsets is not None
    alarms, spans = exposure.alarms[code], exposure.spans
    firsts = alarms[np.diff(alarms, prepend=-np.inf) > lasts]
    counts = firsts.searchsorted(exposure.offsets + spans.ends) - firsts.searchsorted(exposure.offsets + spans.starts)
    return float(spans.weights @ counts / (spans.weights @ (spans.ends - spans.starts)))
