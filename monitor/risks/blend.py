"""This module blends three forecasts of a part's life into one.

The *causes* are the part's wear and its hazard. The *forest* is a survival forest, and the *law of age* is a life
distribution that depends on age alone. Each of the three forecasts the whole life, so they are not risks in series.

Each quantile of the blend is the weighted geometric mean of their quantiles. For a rare failure, the blend has the
geometric mean of their hazards.
"""

from __future__ import annotations

import numpy as np
from msgspec import structs

from monitor.model.learned import Blend
from monitor.predictions import LevelBand
from monitor.risks.hazard.law import lives_left
from monitor.risks.learned.risk import LearnedRisk
from monitor.risks.lives import CHANCES, Lives
from monitor.risks.risk import Captures, Outlooks, Risk
from monitor.risks.wear.thresholds import moved_to_threshold
from monitor.support.compiled import Floats

_UNDER_SHORTEST = 1e-3
"""A quantile of 0 would overrule any weight, so it counts as this share of its forecast's shortest other quantile."""


def log_lives(quantiles: Floats, longest: float) -> Floats:
    """Return the logarithms of one source's quantiles. A quantile that it does not reach counts as the `longest`."""
    quantiles = np.where(np.isinf(quantiles), longest, quantiles)
    if not quantiles[:, 0].all():
        shortest = np.where(quantiles > 0, quantiles, longest).min(axis=1, keepdims=True)
        quantiles = np.maximum(quantiles, _UNDER_SHORTEST * shortest)
    return np.maximum.accumulate(np.log(quantiles), axis=1)


class Blended(Risk):
    """This risk is the blend of one part's forecasts.

    The `causes` alone say whether a unit has failed or is past a threshold.

    The forest and the law know only the thresholds and the usual conditions of the fit. So the blend is made with the
    causes `as_recorded`, and an edited threshold or a schedule then moves it as it moves the causes' own forecast.
    """

    def __init__(
        self, blend: Blend, causes: Risk, as_recorded: Risk, forest: LearnedRisk | None, longest: float, end: float
    ) -> None:
        self.causes = causes
        self.end = end
        self._blend = blend
        self._as_recorded = as_recorded
        self._forest = forest
        self._longest = longest

    def outlooks(self, captures: Captures) -> Outlooks:
        """Forecast some units. The advice treats the blend as a hazard if the model has one, and otherwise as wear."""
        outlooks = self.causes.outlooks(captures)
        outlooks.forest = self._forest.view(captures) if self._forest else None
        lives = Lives.of_quantiles(self._quantiles(outlooks), outlooks.lives.fails_first, self.end)
        if ended := [unit for unit, status in enumerate(outlooks.statuses) if status != "ok"]:
            lives = lives.replaced(ended, Lives.flat(1.0, lives.fails_first[ended], self.end))
        outlooks.lives = lives
        if outlooks.hazard:
            outlooks.hazard = lives
        else:
            outlooks.wear = lives
        return outlooks

    def bands(self, captures: Captures, after: Floats, coverage: float, noisy: bool) -> dict[str, LevelBand]:
        """Return the bands of the signals, which the blend does not move."""
        return self.causes.bands(captures, after, coverage, noisy)

    def _quantiles(self, outlooks: Outlooks) -> Floats:
        blend = self._blend
        captures = outlooks.captures
        # These are the causes' own forecasts: as asked, with no schedule, and at the recorded thresholds too.
        asked = self._logs(outlooks)
        usual = asked
        if any(capture.schedule is not None for capture in captures.each):
            captures = captures._replace(each=[structs.replace(capture, schedule=None) for capture in captures.each])
            usual = self._logs(self.causes.outlooks(captures))
        as_recorded = None if self._as_recorded is self.causes else self._as_recorded.outlooks(captures)
        recorded = self._logs(as_recorded) if as_recorded else usual

        logs = (1 - blend.learned - blend.age) * recorded
        if outlooks.forest:
            logs += blend.learned * log_lives(outlooks.forest.quantiles, self._longest)
        if blend.age:
            ages = np.array([[capture.facts.age] for capture in captures.each])
            logs += blend.age * log_lives(lives_left(blend.law, ages, CHANCES), self._longest)
        quantiles = np.exp(logs)
        if as_recorded:
            is_past_records = np.array([[status != "ok"] for status in as_recorded.statuses])
            moved = moved_to_threshold(quantiles, np.exp(recorded), np.exp(usual))
            quantiles = np.where(is_past_records, np.exp(usual), moved)
        if usual is not asked:
            quantiles = np.sort(quantiles * np.exp(asked - usual))
        return quantiles

    def _logs(self, outlooks: Outlooks) -> Floats:
        return log_lives(outlooks.lives.quantiles(CHANCES[None]), self._longest)
