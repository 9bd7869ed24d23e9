"""This module fits a law of age to each failure mode. A life that ends in another mode counts for as long as it ran."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from monitor.risks.hazard.regression import FIRST_EFFECT, Regression, Spans, fit_regression, likelier
from monitor.support.arrays import Floats, Words

OTHER = "other"
_LEAST_FAILURES = 3
_MOST_MODES = 20


class Mode(NamedTuple):
    """One mode's law, and the spans in which only that mode counts as a failure."""

    regression: Regression
    spans: Spans


def fit_modes(spans: Spans, modes: Words | None, effects: Floats) -> dict[str, Mode]:
    """Return each mode's law, or nothing if there is only one. Rare and unnamed modes go together.

    All the modes share the `effects` of the spans' terms.
    """
    if modes is None:
        return {}
    counts = Counter(modes[spans.failed & (modes != "")].tolist())
    common = [mode for mode, count in counts.most_common(_MOST_MODES) if count >= _LEAST_FAILURES]
    modes = np.where(np.isin(modes, common), modes, OTHER)
    held = dict(enumerate(effects.tolist(), FIRST_EFFECT))
    found = {}
    for name in np.unique(modes[spans.failed]).tolist():
        own = replace(spans, failed=spans.failed & (modes == name))
        weibull, lognormal = fit_regression(own, "weibull", held=held), fit_regression(own, "lognormal", held=held)
        found[name] = Mode(likelier(weibull, lognormal) if own.failures >= _LEAST_FAILURES else weibull, own)
    return found if len(found) > 1 else {}
