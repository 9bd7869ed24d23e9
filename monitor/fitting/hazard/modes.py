"""This module fits a lifetime distribution, or *law of age*, to each failure mode.

The modes are competing risks, so a life that ends in another mode is right-censored there.
"""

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
    """A mode holds its law, and the spans in which only that mode counts as a failure."""

    regression: Regression
    spans: Spans


def fit_modes(spans: Spans, modes: Words | None, effects: Floats) -> dict[str, Mode]:
    """Return each mode's law, or nothing if there is only one mode. Rare and unnamed modes go together.

    All the modes share the `effects` of the spans' terms.
    """
    if modes is None:
        return {}
    counts = Counter(modes[spans.failed & (modes != "")].tolist())
    common = [mode for mode, count in counts.most_common(_MOST_MODES) if count >= _LEAST_FAILURES]
    modes = np.where(np.isin(modes, common), modes, OTHER)
    held = dict(enumerate(effects.tolist(), FIRST_EFFECT))
    laws = {}
    for name in np.unique(modes[spans.failed]).tolist():
        mode_spans = replace(spans, failed=spans.failed & (modes == name))
        weibull = fit_regression(mode_spans, "weibull", held=held)
        lognormal = fit_regression(mode_spans, "lognormal", held=held)
        laws[name] = Mode(
            likelier(weibull, lognormal) if mode_spans.failures >= _LEAST_FAILURES else weibull, mode_spans
        )
    return laws if len(laws) > 1 else {}
