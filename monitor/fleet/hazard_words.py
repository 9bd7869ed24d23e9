"""This module describes a unit's hazard in words: what raises the unit's risk, and what the model cannot rate.

A *factor* is an attribute, an alarm, a reading or a record of failures that multiplies the hazard, and its *ratio* is
that hazard ratio. A factor is *unrated* if its value is missing or unknown to the fit, and is then taken to be usual.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence

from monitor.model.attributes import category
from monitor.model.hazard import Hazard
from monitor.predictions import FactorKind, HazardFactor, HazardState
from monitor.risks.hazard.factors import Factor, ratio_of
from monitor.support.arrays import rounded
from monitor.support.errors import choices, excerpt
from monitor.support.wording import counted, figure, span

LEAST_RATIO = 1.1
"""A factor is not named if it multiplies the risk by less than this."""


def hazard_state(hazard: Hazard, factors: Sequence[Factor], share: float, time_unit: str) -> HazardState:
    """Describe the hazard of a unit, given the hazard's `share` of the unit's failures."""
    named = []
    for factor in factors:
        if (ratio := ratio_of([factor])) >= LEAST_RATIO:
            words = _in_words(hazard, factor, time_unit)
            named.append(factor_of(factor.name, factor.kind, factor.value or 0.0, ratio, words))
    return HazardState(share, ratio_of(factors), sorted(named, key=lambda factor: -factor.ratio))


def factor_of(name: str, kind: FactorKind, value: str | float, ratio: float, words: str) -> HazardFactor:
    """Return a factor of a unit's risk, whose message begins with these words."""
    return HazardFactor(name, kind, value, ratio, f"{words}: {figure(rounded(ratio, 2))} times the risk.")


def alarm_in_words(code: str, since: float, time_unit: str) -> str:
    """Return a clause that says how long ago an alarm came."""
    return f"The alarm {code} came {f'{span(since, time_unit)} ago' if since else 'just now'}"


def unrated(hazard: Hazard, factors: Sequence[Factor]) -> Iterator[tuple[str, str]]:
    """Yield the name of each factor that has no usable value and so counts as usual, with the reason."""
    for kind, name, value, log_ratio in factors:
        if log_ratio is None and kind == "attribute":
            yield name, why_unrated(name, value, hazard.attributes[name].values)
        elif log_ratio is None:
            yield name, why_unread(name)


def why_unread(name: str) -> str:
    """Return the sentence for a sensor or covariate that has had no value."""
    return f"{name} has not been read, so it is taken to be usual."


def why_unrated(name: str, value: str | float | None, known: Collection[str]) -> str:
    """Say why an attribute counts as usual. `known` lists the attribute's possible words, and is empty for a number."""
    if value is None:
        why = f"The attribute {name} is not given"
    elif known:
        why = f"The fit never saw {name} = {excerpt(category(value))} ({choices(category(value), known)})"
    else:
        why = f"The attribute {name} is {excerpt(value)}, which is no number that the model can use"
    return f"{why}, so it is taken to be usual."


def _in_words(hazard: Hazard, factor: Factor, time_unit: str) -> str:
    if factor.kind == "alarm":
        return alarm_in_words(factor.name, float(factor.value or 0.0), time_unit)
    if factor.kind == "failures":
        return f"It has had {counted(int(factor.value or 0), 'failure')}, more than units like it"
    if isinstance(factor.value, str) or factor.kind == "attribute":
        return f"{factor.name} is {category(factor.value or 0.0)}"
    if factor.kind == "growth":
        rise = figure(rounded(factor.value or 0.0, 2))
        return f"{factor.name} rose by about {rise} in the last {span(hazard.memory or 0.0, time_unit)}"
    return f"{factor.name} stands at {figure(factor.value or 0.0)}"
