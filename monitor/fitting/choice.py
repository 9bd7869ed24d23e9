"""The one loop that tries every candidate for a part's life, and the rule by which one of them is chosen."""

from __future__ import annotations

from dataclasses import replace

from monitor.cleaning.implied_installs import with_implied_installs
from monitor.evaluation.backtest import sources_of
from monitor.evaluation.cases import LifeCases
from monitor.evaluation.comparison import lead
from monitor.evaluation.coverage import held
from monitor.evaluation.verdict import Evidence, judge
from monitor.fitting.candidates import CANDIDATES
from monitor.fitting.candidates.search import AGE, Search
from monitor.fitting.request import Request
from monitor.fitting.result import Result, Tried
from monitor.recordings.history import History
from monitor.support.errors import InputError
from monitor.support.wording import listed

STEPS = 20
"""A search reports its progress about so many times."""
LEFT_OUT = "left out of the fit"
_LEAD_TO_DISPLACE = 1.0
"""A finalist has to beat an earlier one by so many standard errors. Wear comes first, since it tells the most."""
_UNTESTED_CHANCE = 0.1
"""Where wear cannot be compared with age, its gain counts as this likely by luck, which leaves the verdict open."""


def choose_candidate(recorded: History, request: Request) -> Result:
    """Return the candidate that forecasts left-out units best. Where nothing beats age, that is the law of age."""
    implied = with_implied_installs(recorded)
    search = Search(implied.history, request)
    for propose in CANDIDATES:
        for candidate in propose(search):
            request.progress(f"Trying {candidate.name}")
            with search.attempting(candidate.name):
                if finalist := candidate.try_out(search.evaluator_for(candidate), search.folds):
                    search.finalists[candidate.name] = finalist

    result = _contested(search, search.age_only) if search.age_only else _unopposed(search)
    if implied.is_the_rule and not result.fit:
        result = replace(result, document=result.document | {"renewed_at_failure": True})
    return replace(result, account=implied.notes + result.account, unfitted=search.unfitted)


def _unopposed(search: Search) -> Result:
    """Return the first finalist, where the data allows no contest."""
    if not search.finalists:
        raise InputError(search.unfitted[AGE])
    result = next(iter(search.finalists.values()))
    if not result.cases:
        return result
    evidence = Evidence.of(result.cases, result.age_only, result.gains)
    evidence = replace(evidence, chance_of_gain=evidence.chance_of_gain or _UNTESTED_CHANCE)
    return replace(result, judgement=judge(evidence, sources_of(result.model), LEFT_OUT if search.folds[1:] else ""))


def _contested(search: Search, age_only: LifeCases) -> Result:
    """Return the best finalist with its verdict, unless it does no better than age."""
    rivals = {name: (result, result.cases) for name, result in search.finalists.items() if name != AGE and result.cases}
    chosen = AGE
    for name, (result, cases) in rivals.items():
        if not result.model.goes_by_age_alone and (chosen == AGE or lead(cases, rivals[chosen][1]) > _LEAD_TO_DISPLACE):
            chosen = name
    gains = [gain for result, _ in rivals.values() for gain in result.gains]
    evidence = Evidence.of(rivals[chosen][1], age_only, gains) if chosen in rivals else None

    if evidence and evidence.gain != "no_better_than_age":
        result = search.finalists[chosen]
        judgement = judge(evidence, sources_of(result.model), LEFT_OUT)
        used = [*result.model.attribute_names, *(result.model.hazard.alarms if result.model.hazard else ())]
        if result.fit and (unused := [name for name in search.hazard.exposure.factors if name not in used]):
            result.account.append(f"Left out as unrelated to wear and to sudden failures: {', '.join(unused)}.")
    else:
        chosen = AGE
        result = search.finalists[AGE]
        sources = list(dict.fromkeys([*search.sensors, *search.hazard.factors]))
        evidence = replace(Evidence.of(age_only, None), chance_of_gain=1.0 if sources else None)
        judgement = judge(evidence, listed(sources, "factors"), LEFT_OUT)
        judgement = judgement._replace(summary=judgement.summary.replace("Plan by age.", "The model uses age alone."))
        if search.request.thresholds:
            result.account.append("No signal is used, so neither is --threshold.")

    compared = {name: cases for name, (_, cases) in rivals.items()} | {AGE: age_only}
    finalists = [Tried(name, cases.loss(), held(cases), None, name == chosen) for name, cases in compared.items()]
    return replace(result, judgement=judgement, age_only=age_only, finalists=finalists)
