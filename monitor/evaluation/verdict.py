"""This module turns a model's scores into a verdict, as one word and as a sentence to act on.

A verdict answers two questions. The checks of *trust* ask whether the forecasts are calibrated, by the count of
failures and by the coverage of the 90 % intervals. The *gain* is the amount by which the forecasts' loss is lower than
that of forecasts from age alone. A result is *beyond chance* if it is statistically significant.

docs/reference/scores.md gives the rules.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from monitor.evaluation.cases import LifeCases
from monitor.evaluation.comparison import UnitGains, chance_of_gain, gains_by_unit, losses_by_machine
from monitor.evaluation.coverage import Ranks
from monitor.model.schema import Verdict
from monitor.support.wording import counted, figure, listed

ENOUGH_FAILURES = 5
FALSE_ALARMS = 0.01
"""This is the significance level of each check of trust: a correct model fails it with at most this probability."""
FAR_RATIO = 1.5
"""The failures seen are far from those expected if the two counts differ by more than this ratio."""
_FAR_MISSED = 0.25
"""The 90 % intervals are far too narrow if more than this share of them missed."""
_MANY_MISSED = 0.2
"""A verdict mentions the intervals if more than this share missed, even where that is not beyond chance."""
PLAN_BY_AGE = "Plan by age."
FALSE_CLAIMS = 0.025
"""Useless signals may be said to help with at most this probability."""
ENOUGH_MACHINES = math.ceil(-math.log2(FALSE_CLAIMS))
"""With fewer machines than this, even a gain on every machine has a p-value above `FALSE_CLAIMS`."""
_MAY_HELP = 0.2
"""With few failures, a gain that is not significant is left undecided if its p-value is below this."""
LARGE_GAIN = 0.25
"""With few failures, a gain is also left undecided if it is more than this share of the loss."""
_MANY_FAILURES = 50
"""With this many failures or more, a gain that is not beyond chance counts as no gain."""
_FAIR_SHARE = 0.1
"""A machine takes a verdict from its parts only if those parts have at least this share of its failures.

Among many parts, a minor part may fail a check by chance.
"""
_OF_PARTS: dict[Verdict, str] = {
    "not_to_be_trusted": "Do not plan by the forecasts for {}.",
    "signals_help": "For {}, the forecasts were better than those from age, beyond chance.",
    "no_better_than_age": "For {}, the forecasts were no better than those from age.",
    "age_only": "For {}, the forecasts go by age alone, and can be planned by.",
    "too_few_failures": "For {}, there are too few failures to tell.",
}


class Judgement(NamedTuple):
    """A judgement is a verdict together with a summary in words."""

    verdict: Verdict
    summary: str


@dataclass(frozen=True)
class Evidence:
    """The evidence is all that a verdict rests on."""

    units: int
    """This counts machines, however many parts or measuring points each has."""
    failures: int
    expected: float
    missed: float
    """This share of the 90 % intervals missed. A tail that cannot be checked counts as missing 5 %."""
    missed_error: float
    chance_of_gain: float | None
    """This is the p-value of the gain over age alone, or None if nothing but age was tried."""
    gain_share: float = 0.0

    @classmethod
    def of(cls, cases: LifeCases, age_only: LifeCases | None, others: Sequence[UnitGains] = ()) -> Evidence:
        """Gather the evidence.

        `others` are the gains over age of the rival models from which this model was chosen. The p-value is adjusted
        for that choice.
        """
        ranks = Ranks.of(cases)
        missed = ranks.missed_at_least(cases.weights) if cases.scoring.rule == "log by step" else ranks.missed()
        share = 0.0 if age_only is None else (age_only.loss() - cases.loss()) / age_only.loss_unit
        chance = None if age_only is None else _chance_against_age(cases, age_only, others)
        failures = int(cases.failed_in_step.sum())
        expected = float(cases.expected_failures().sum())
        return cls(len(np.unique(cases.machines)), failures, expected, *missed, chance, share)

    @property
    def miscounts_failures(self) -> bool:
        """Return whether the failures seen are far from those expected, and beyond chance."""
        seen = self.failures
        expected = self.expected
        too_many = seen > FAR_RATIO * expected and special.pdtrc(seen - 1, expected) < FALSE_ALARMS / 2
        too_few = expected > FAR_RATIO * seen and special.pdtr(seen, expected) < FALSE_ALARMS / 2
        # One failure can be anything, such as an accident or a slip in the log.
        return bool((too_many and seen > 1) or too_few)

    @property
    def misses_intervals(self) -> bool:
        """Return whether far too many intervals missed.

        With few lives, the estimated standard error can be too small by chance. The binomial standard error is
        therefore used as a floor.
        """
        error = max(self.missed_error, math.sqrt(0.1 * 0.9 / max(self.failures, 1)))
        return self.missed > _FAR_MISSED and self.missed - 0.1 > -special.ndtri(FALSE_ALARMS) * error

    @property
    def gain(self) -> Verdict:
        """Return the verdict, leaving trust aside."""
        if self.failures < ENOUGH_FAILURES:
            return "too_few_failures"
        if self.chance_of_gain is None:
            return "age_only"
        if self.units < ENOUGH_MACHINES:
            return "too_few_failures"
        if self.chance_of_gain < FALSE_CLAIMS:
            return "signals_help"
        is_open = (self.chance_of_gain < _MAY_HELP or self.gain_share > LARGE_GAIN) and self.failures < _MANY_FAILURES
        return "too_few_failures" if is_open else "no_better_than_age"


def judge(evidence: Evidence, sources: str, whom: str = "") -> Judgement:
    """Give the verdict.

    `sources` names what the forecasts go by besides age. `whom` describes the units, as in "left out of the fit".
    """
    seen = f"{counted(evidence.failures, 'failure')}"
    where = f"On {counted(evidence.units, 'unit')} {whom}".rstrip()
    counts = (
        f"the forecasts expected {expected_in_words(evidence.expected)} and there"
        f" {'was' if evidence.failures == 1 else 'were'} {evidence.failures:,}"
    )
    if evidence.miscounts_failures:
        return Judgement("not_to_be_trusted", f"{where}, {counts}. Do not plan by this model.")
    if evidence.misses_intervals:
        missed = (
            f"{100 * evidence.missed:.0f} % of the outcomes that could be checked fell outside their 90 % intervals"
        )
        return Judgement("not_to_be_trusted", f"{where}, {missed}. Do not plan by this model.")
    is_age = evidence.chance_of_gain is None
    doubt = (
        "the forecasts are right"
        if is_age or evidence.failures < ENOUGH_FAILURES
        else f"forecasts from {sources} beat those from age"
    )
    too_few = ""
    if not is_age and evidence.failures >= ENOUGH_FAILURES and evidence.units < ENOUGH_MACHINES:
        too_few = f" That takes at least {ENOUGH_MACHINES} machines, since the lives of one machine are alike."
    words: dict[Verdict, str] = {
        "too_few_failures": (
            f"{where}, with {seen}, the data cannot tell whether {doubt}.{too_few} Treat the forecasts as rough."
        ),
        "age_only": f"{where}, {counts}. The model goes by age alone, and can be planned by.",
        "signals_help": (
            f"{where}, forecasts from {sources} were better than forecasts from age, beyond chance; {counts}."
        ),
        "no_better_than_age": (
            f"{where}, forecasts from {sources} were no better than forecasts from age. {PLAN_BY_AGE}"
        ),
    }
    summary = words[evidence.gain]
    if evidence.missed > _MANY_MISSED and evidence.failures >= ENOUGH_FAILURES:
        summary += (
            f" But only {100 * (1 - evidence.missed):.0f} % of the 90 % intervals held. So few units were watched to"
            " their intervals' ends that this may be chance; until more have been, take the intervals to be too narrow."
        )
    return Judgement(evidence.gain, summary)


def judge_machine(parts: Mapping[str, tuple[Judgement, int]]) -> Judgement:
    """Judge a machine from each part's verdict and count of failures.

    The verdicts are tried in the order of `_OF_PARTS`. The machine takes the first verdict whose parts have at least
    `_FAIR_SHARE` of the failures.
    """
    total = sum(failures for _, failures in parts.values())
    by_verdict = dict[Verdict, list[str]]()
    for name, (judgement, _) in parts.items():
        by_verdict.setdefault(judgement.verdict, []).append(name)
    shares = {verdict: sum(parts[name][1] for name in names) / (total or 1) for verdict, names in by_verdict.items()}
    given = [verdict for verdict in _OF_PARTS if verdict in by_verdict]
    verdict = next((verdict for verdict in given if shares[verdict] >= _FAIR_SHARE), given[0])
    return Judgement(verdict, " ".join(_OF_PARTS[kind].format(listed(by_verdict[kind], "parts")) for kind in given))


def unchecked(failures: int) -> Judgement:
    """Return the verdict for data in which no forecast of life could be compared with a failure."""
    return Judgement(
        "too_few_failures",
        f"With {counted(failures, 'failure')}, forecasts of life cannot be checked. Treat them as rough.",
    )


def _chance_against_age(cases: LifeCases, age_only: LifeCases, others: Sequence[UnitGains]) -> float:
    """Return the p-value of the gain over forecasts from age alone.

    A signal may warn only shortly before a failure, and say nothing of the longer term. Such a signal improves only
    the forecasts from each event to the next. A gain on those stretches therefore counts too, unless worse forecasts
    of whole lives outweigh it.
    """
    in_all = gains_by_unit(cases, age_only)
    by_step = gains_by_unit(cases.by_step(), age_only.by_step())
    loss, loss_by_age = losses_by_machine([cases, age_only]).sum(axis=1)
    chosen = [in_all, by_step] if loss < loss_by_age else [in_all]
    return min(chance_of_gain(gains, [*others, in_all, by_step]) for gains in chosen)


def expected_in_words(expected: float) -> str:
    """Write an expected number of failures."""
    return "under 0.1 failures" if expected < 0.1 else f"{figure(round(expected, 1 if expected < 10 else 0))} failures"
