"""The terms of a hazard regression: one column for each number that a factor's effect has."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from monitor.fitting.hazard.alarms import phases_of
from monitor.fitting.hazard.exposure import Exposure
from monitor.model.attributes import as_number
from monitor.model.files import Document
from monitor.model.hazard import Hazard
from monitor.risks.hazard.factors import Kind
from monitor.support.compiled import Floats

_MOST_CODES = 6
"""An attribute with no more distinct numbers than this is a category, such as a site's number."""
_MOST_CATEGORIES = 50
_CATEGORY_SIZE = 0.5
"""That of an even split. Rare values are not scaled up, so a prior holds their effects more firmly."""


class Term(NamedTuple):
    """Its column is (the quantity − `centre`) / `size`. A category's term has the `value` that it marks."""

    kind: Kind
    name: str
    value: str | None
    centre: float
    size: float
    column: Floats
    key: str = "effect"
    """Of an alarm's table."""


def terms_of(exposure: Exposure, template: Hazard) -> list[Term]:
    """Those that vary. A value that is missing counts as usual, as it does in a forecast."""
    weights = exposure.spans.weights * (exposure.spans.ends - exposure.spans.starts)
    terms = [term for name in exposure.attributes for term in _attribute_terms(exposure, name, weights)]
    for name in template.counters:
        counts: dict[Kind, Floats] = {"total": exposure.values[name], "growth": exposure.rises[name]}
        terms += [
            _term(kind, name, np.log1p(count.clip(0)), weights, is_centred=False) for kind, count in counts.items()
        ]
    for name, level in template.levels.items():
        midway = exposure.values[name] + level.drift * (template.memory or 0.0) / 2
        terms.append(_term("level", name, midway.clip(level.seen[0], level.seen[1]) if level.seen else midway, weights))
    for code, alarm in template.alarms.items():
        for key, is_then in zip(("effect", "later"), phases_of(exposure, code, alarm), strict=True):
            terms.append(_term("alarm", code, is_then.astype(float), weights, is_centred=False)._replace(key=key))
    return [term for term in terms if term.column.any()]


def effect_tables(terms: Sequence[Term], coefficients: Floats, template: Hazard) -> Document:
    """The keys `attributes`, `counters`, `levels`, `alarms` and `memory` for these terms' coefficients."""
    attributes: Document = {}
    counters: Document = {}
    levels: Document = {}
    alarms: Document = {}
    effects = [coefficient / term.size for term, coefficient in zip(terms, coefficients.tolist(), strict=True)]
    for term, effect in zip(terms, effects, strict=True):
        if term.value is not None:
            usual = sum(
                other.centre * size for other, size in zip(terms, effects, strict=True) if other[:2] == term[:2]
            )
            attributes.setdefault(term.name, {"values": {}})["values"][term.value] = effect - usual
        elif term.kind == "attribute":
            attributes[term.name] = {"reference": term.centre, "effect": effect}
        elif term.kind == "alarm":
            alarms.setdefault(term.name, template.alarms[term.name].model_dump(exclude_defaults=True))[term.key] = (
                effect
            )
        elif term.kind == "level":
            kept = template.levels[term.name].model_dump(
                include={"drift", "seen", "stuck_after"}, exclude_defaults=True
            )
            levels[term.name] = {"reference": term.centre, "effect": effect} | kept
        else:
            counters.setdefault(term.name, {})[term.kind] = effect
    memory = template.memory if counters or levels else None
    tables = {"memory": memory, "attributes": attributes, "counters": counters, "levels": levels, "alarms": alarms}
    return {key: table for key, table in tables.items() if table}


def _attribute_terms(exposure: Exposure, name: str, weights: Floats) -> Iterator[Term]:
    words, places = np.unique(exposure.attributes[name], return_inverse=True)
    numbers = [as_number(word) for word in words.tolist()]
    if (
        all(number is not None or not word for number, word in zip(numbers, words, strict=True))
        and len(words) > _MOST_CODES
    ):
        yield _term("attribute", name, np.array(numbers, float)[places], weights)
        return
    totals, is_given = np.bincount(places, weights) * (words != ""), (words != "")[places]
    for place in np.argsort(-totals, kind="stable")[: min(_MOST_CATEGORIES, np.count_nonzero(totals))].tolist():
        share = float(totals[place] / totals.sum())
        yield Term(
            "attribute",
            name,
            str(words[place]),
            share,
            _CATEGORY_SIZE,
            is_given * ((places == place) - share) / _CATEGORY_SIZE,
        )


def _term(kind: Kind, name: str, quantities: Floats, weights: Floats, is_centred: bool = True) -> Term:
    known = ~np.isnan(quantities)
    if not known.any() or not np.ptp(quantities[known]):
        return Term(kind, name, None, 0.0, 1.0, np.zeros(len(quantities)))
    mean = float(np.average(quantities[known], weights=weights[known]))
    size, centre = float(np.average((quantities[known] - mean) ** 2, weights=weights[known])) ** 0.5, mean * is_centred
    return Term(kind, name, None, centre, size, np.nan_to_num((quantities - centre) / size))
