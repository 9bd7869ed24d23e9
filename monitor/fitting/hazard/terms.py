"""This module makes the terms of a hazard regression. Each number in a factor's effect gets one column.

A *factor* is an input that multiplies the hazard, such as an attribute, a counter or an alarm. A *term* is one column
of the design matrix.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from monitor.fitting.hazard.alarms import phases_of
from monitor.fitting.hazard.exposure import Exposure
from monitor.model.attributes import as_number
from monitor.model.files import Document
from monitor.model.hazard import Hazard
from monitor.support.arrays import Floats

_MOST_CODES = 6
"""An attribute with no more distinct numbers than this is a category, such as a site's number."""
MOST_CATEGORIES = 50
_CATEGORY_SIZE = 0.5
"""This is the sd of an even split. Rare values are not scaled up, so a prior holds their effects more firmly."""


class Term(NamedTuple):
    """A term is a column of (a quantity − `centre`) / `size`. A category's term has the `value` that it marks."""

    table: str
    """The term's factor belongs in this table of [hazard], where its effect has the name `key`."""
    name: str
    value: str | None
    centre: float
    size: float
    column: Floats
    key: str = "effect"
    is_log: bool = False
    """This says whether the quantity is the logarithm of an attribute."""


def terms_of(exposure: Exposure, template: Hazard) -> list[Term]:
    """Return the terms that vary. A value that is missing counts as usual, as it does in a forecast."""
    weights = exposure.spans.weights * (exposure.spans.ends - exposure.spans.starts)
    terms = [term for name in exposure.attributes for term in _attribute_terms(exposure, name, weights)]
    for name in template.counters:
        totals, rises = np.log1p(exposure.sensors[name].clip(0)).T
        terms.append(_term("counters", name, totals, weights, "total"))
        terms.append(_term("counters", name, rises, weights, "growth"))
    for name, level in template.levels.items():
        midway = exposure.sensors[name][:, 0] + level.drift * (template.memory or 0.0) / 2
        terms.append(
            _term("levels", name, midway.clip(level.seen[0], level.seen[1]) if level.seen else midway, weights)
        )
    for code, alarm in template.alarms.items():
        for key, is_then in zip(("effect", "later"), phases_of(exposure, code, alarm), strict=True):
            terms.append(_term("alarms", code, is_then.astype(float), weights, key))
    return [term for term in terms if term.column.any()]


def effect_tables(terms: Sequence[Term], coefficients: Floats, template: Hazard) -> Document:
    """Return the keys `attributes`, `counters`, `levels`, `alarms` and `memory` for these terms' coefficients."""
    tables: Document = {}
    effects = [(term, coefficient / term.size) for term, coefficient in zip(terms, coefficients.tolist(), strict=True)]
    for term, effect in effects:
        keys = tables.setdefault(term.table, {}).setdefault(term.name, {})
        if term.value is not None:
            usual = sum(other.centre * size for other, size in effects if other[:2] == term[:2])
            keys.setdefault("values", {})[term.value] = effect - usual
            continue
        if term.is_log:
            keys["log"] = True
        if term.table in ("attributes", "levels"):
            keys["reference"] = term.centre
        if term.table == "alarms" and not keys:
            keys |= template.alarms[term.name].model_dump(exclude_defaults=True)
        keys[term.key] = effect
        if term.table == "levels":
            keys |= template.levels[term.name].model_dump(exclude_defaults=True)
    return {"memory": template.memory} | tables if tables.keys() & {"counters", "levels"} else tables


def are_quantities(words: Collection[str]) -> bool:
    """Return whether an attribute's distinct values measure something, rather than name categories."""
    return len(words) > _MOST_CODES and None not in map(as_number, words)


def _goes_by_ratios(numbers: Floats) -> bool:
    """Return whether a quantity is a size with a long tail. Its largest values would get absurd hazards."""
    numbers = numbers[~np.isnan(numbers)]
    return bool(numbers.min() > 0 and stats.skew(numbers) > max(abs(stats.skew(np.log(numbers))), 1))


def _attribute_terms(exposure: Exposure, name: str, weights: Floats) -> Iterator[Term]:
    words, places = np.unique(exposure.attributes[name], return_inverse=True)
    if are_quantities(words[words != ""].tolist()):
        numbers = np.array([*map(as_number, words.tolist())], float)
        is_log = _goes_by_ratios(numbers[places])
        term = _term("attributes", name, (np.log(numbers) if is_log else numbers)[places], weights)
        yield term._replace(is_log=is_log)
        return
    totals = np.bincount(places, weights) * (words != "")
    is_given = (words != "")[places]
    for place in np.argsort(-totals, kind="stable")[: min(MOST_CATEGORIES, np.count_nonzero(totals))].tolist():
        share = float(totals[place] / totals.sum())
        column = is_given * ((places == place) - share) / _CATEGORY_SIZE
        yield Term("attributes", name, str(words[place]), share, _CATEGORY_SIZE, column)


def _term(table: str, name: str, quantities: Floats, weights: Floats, key: str = "effect") -> Term:
    """Return a term with an sd of 1.

    A counter or an alarm has no effect at 0, and other terms have none at their mean.
    """
    known = ~np.isnan(quantities)
    if not known.any() or not np.ptp(quantities[known]):
        return Term(table, name, None, 0.0, 1.0, np.zeros(len(quantities)))
    mean = float(np.average(quantities[known], weights=weights[known]))
    size = float(np.average((quantities[known] - mean) ** 2, weights=weights[known])) ** 0.5
    centre = 0.0 if table in ("counters", "alarms") else mean
    return Term(table, name, None, centre, size, np.nan_to_num((quantities - centre) / size), key)
