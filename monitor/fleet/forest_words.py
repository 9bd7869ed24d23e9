"""This module describes the forest's view of a unit: what raises its risk, and whether the fit saw any like it.

The *forest* is the model's ensemble of trees, which rates a unit's risk from features. An *input* is the age, a sensor,
an alarm or an attribute, and may give several features. A *ratio* is a multiplier on the unit's risk.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from monitor.fleet.hazard_words import LEAST_RATIO, alarm_in_words, factor_of, why_unrated, why_unread
from monitor.intake.findings import Finding
from monitor.model.attributes import as_number, category
from monitor.model.learned import Learned
from monitor.predictions import HazardFactor, LearnedState
from monitor.risks.learned.features import Tracked, Tracker
from monitor.risks.risk import Outlooks
from monitor.support.arrays import opens, rounded
from monitor.support.wording import figure, span

_MOST_FACTORS = 3
_FAR_OUTSIDE = 0.25
"""A unit is unlike any in the fit if a feature overshoots its fitted range by more than this share of the range."""


class ForestWords:
    """This class puts into words what one model's forest says. The forest has this `weight` in the forecast."""

    def __init__(self, learned: Learned, weight: float, time_unit: str) -> None:
        self._learned = learned
        self._weight = weight
        self._time_unit = time_unit
        self._tracker = Tracker(learned)
        features = self._tracker.features
        inputs = [
            (feature.name, feature.kind in ("alarm", "age", "watched"), feature.kind == "attribute")
            for feature in features
        ]
        self._firsts = np.flatnonzero(opens(np.array([inputs.index(key) for key in inputs])))
        self._ends = [*self._firsts[1:].tolist(), len(features)]
        least, most = learned.forest.cuts[:, [0, -1]].T
        self._lowest = least - _FAR_OUTSIDE * (most - least)
        self._highest = most + _FAR_OUTSIDE * (most - least)
        self._widths = np.maximum(most - least, 1e-12)
        self._is_checked = np.array([feature.kind != "watched" for feature in features])

    def states(self, outlooks: Outlooks) -> Iterator[LearnedState | None]:
        """Yield each unit's ratio, and the inputs that raise it most. An input is named by its most telling feature."""
        assert outlooks.forest
        features, _, parts = outlooks.forest
        by_input = np.add.reduceat(parts, self._firsts, axis=1)
        leading = np.argsort(-by_input, axis=1, kind="stable")[:, :_MOST_FACTORS].tolist()
        for unit, (capture, ratios) in enumerate(zip(outlooks.captures.each, np.exp(by_input).tolist(), strict=True)):
            if outlooks.statuses[unit] != "ok" or not capture.tracked:
                yield None
                continue
            factors: list[HazardFactor] = []
            for place in leading[unit]:
                if ratios[place] >= LEAST_RATIO:
                    first = self._firsts[place]
                    # Column 0 is the age.
                    column = first + parts[unit, first : self._ends[place]].argmax() if first else 0
                    value, words = self._in_words(column, float(features[unit, column]), capture.tracked)
                    kind, name, _ = self._tracker.features[column]
                    assert kind != "watched"
                    factors.append(factor_of(name, kind, value, ratios[place], words))
            yield LearnedState(self._weight, math.prod(ratios), factors)

    def findings(self, outlooks: Outlooks) -> Iterator[list[Finding]]:
        """Yield, for each unit, the inputs that the forest cannot rate and those that are unlike any that it saw."""
        assert outlooks.forest
        features = outlooks.forest.features
        excess = np.maximum(self._lowest - features, features - self._highest) / self._widths * self._is_checked
        for unit, (capture, any_outside) in enumerate(zip(outlooks.captures.each, excess.max(axis=1) > 0, strict=True)):
            if outlooks.statuses[unit] != "ok" or not capture.tracked:
                yield []
                continue
            findings = [Finding("unknown_factor", *why) for why in self._unrated(capture.tracked)]
            if any_outside:
                column = int(excess[unit].argmax())
                _, words = self._in_words(column, float(features[unit, column]), capture.tracked)
                feature = self._tracker.features[column]
                message = f"{words}. The fit saw no unit like that, so the forest goes by the nearest that it saw."
                findings.append(Finding("unlike_any_seen", None if feature.kind == "age" else feature.name, message))
            yield findings

    def _unrated(self, tracked: Tracked) -> Iterator[tuple[str, str]]:
        for name in self._tracker.unread(tracked.track):
            yield name, why_unread(name)
        for name, attribute in self._learned.attributes.items():
            value = tracked.attributes.get(name)
            if value is None or (
                category(value) not in attribute.values if attribute.values else as_number(value) is None
            ):
                yield name, why_unrated(name, value, attribute.values)

    def _in_words(self, column: int, number: float, tracked: Tracked) -> tuple[str | float, str]:
        """Return the value that a feature shows, and a clause that says it."""
        kind, name, _ = self._tracker.features[column]
        size = figure(rounded(abs(number), 2))
        if kind == "age":
            return number, f"Its age is {span(number, self._time_unit)}"
        if kind == "alarm":
            since = self._tracker.since_alarm(tracked, name)
            if math.isnan(since):
                return 0.0, f"The alarm {name} has not come"
            return since, alarm_in_words(name, since, self._time_unit)
        if kind == "attribute":
            value = tracked.attributes.get(name, "not given")
            return value, f"{name} is {category(value)}"
        if kind == "level":
            return number, f"{name} has lately averaged {figure(number)}"
        if not number:
            return number, f"{name} is steady"
        if kind == "growth":
            return number, f"{name} is {'rising' if number > 0 else 'falling'} by {size} per {self._time_unit}"
        return number, f"{name} has {'risen' if number > 0 else 'fallen'} by {size} since its first readings"
