"""This module tries every candidate for a part's life in one loop, and chooses among the candidates.

A *candidate* is one way to fit a risk to a history. A *row* is an entry in `CANDIDATES`, that is, a function that
proposes candidates. A *finalist* is a candidate that has been fitted and scored in full. The *law of age* is a lifetime
distribution that uses age alone, and is the baseline for the other candidates.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from monitor.cleaning.implied_work import FROM_ZERO, counts_from_zero, from_zero, may_be_mended, with_implied_work
from monitor.evaluation.backtest import sources_of
from monitor.evaluation.cases import LifeCases
from monitor.evaluation.comparison import gains_by_unit, losses_by_machine
from monitor.evaluation.coverage import held
from monitor.evaluation.verdict import PLAN_BY_AGE, Evidence, judge
from monitor.fitting.blending import blended
from monitor.fitting.candidates import CANDIDATES
from monitor.fitting.candidates.search import AGE, FOREST, WEAR, Row, Search
from monitor.fitting.checking import LEFT_OUT, checked
from monitor.fitting.forward import checked_forward
from monitor.fitting.repairs.fit import MendedFit
from monitor.fitting.repairs.mended import fit_log
from monitor.fitting.repairs.trend import is_renewal
from monitor.fitting.request import Request
from monitor.fitting.result import Result, Tried
from monitor.recordings.history import History
from monitor.support.errors import InputError
from monitor.support.wording import listed

STEPS = 20
"""A search reports its progress about this many times."""
BLEND = "their blend"
_LEAD_TO_DISPLACE = 1.0
"""A model with no wear has to beat a model with wear by this many standard errors, since wear tells the most."""
_UNSURE_GAIN = ", or only by as much as chance could give. The model uses them as its best guess."
_UNTESTED_CHANCE = 0.1
"""Where wear cannot be compared with age, this is taken as the chance that its gain is luck.

That chance leaves the verdict open.
"""


def choose_candidate(recorded: History, request: Request) -> Result:
    """Return the model of one part's life.

    Where units run on after their failures, the fit first tests whether a fix is as good as a replacement.
    """
    if counts_from_zero(recorded):
        result = choose_candidate(from_zero(recorded), request)
        return replace(
            result, document=result.document | {"starts_at_zero": True}, account=[FROM_ZERO, *result.account]
        )
    if not may_be_mended(recorded):
        return _best_candidate(recorded, request)
    request.progress("Testing what a fix does")
    mended, left_out_models = fit_log(recorded, request)
    assert isinstance(mended.hazard, MendedFit)
    if is_renewal(mended.hazard) and "repairs_are_logged" not in mended.document["hazard"]:
        return replace(_best_candidate(recorded, request), repairs=mended.repairs)
    request.progress("Checking the model on left-out units")
    return checked(mended, recorded, left_out_models, None)


def _best_candidate(recorded: History, request: Request) -> Result:
    """Return the model that forecasts left-out units best: one candidate, or a blend of some with the law of age."""
    implied = with_implied_work(recorded)
    search = Search(implied.history, request)
    try_candidates(search, CANDIDATES)
    result = _judged(search, *best_model(search))
    if implied.is_the_rule and not result.fit:
        result = replace(result, document=result.document | {"renewed_at_failure": True})
    result = replace(result, account=implied.notes + result.account, unfitted=search.unfitted)
    if not (result.cases and request.checks_forward):
        return result
    request.progress("Checking the end of the record against a fit to what came before")
    return checked_forward(result, search.final_evaluator)


def try_candidates(search: Search, rows: Iterable[Row]) -> None:
    """Try whatever some rows propose, and keep the finalists in the search."""
    for propose in rows:
        for candidate in propose(search):
            search.request.progress(f"Trying {candidate.name}")
            with search.attempting(candidate.name):
                if finalist := candidate.try_out(search.evaluator_for(candidate), search.folds):
                    search.finalists[candidate.name] = finalist


def best_model(search: Search) -> tuple[str, Result]:
    """Return the model with the least expected loss on left-out machines, and its name."""
    finalists = search.finalists
    if not finalists:
        raise InputError(search.unfitted[AGE])
    by_age = search.age_only
    if not by_age or (AGE not in finalists and not search.can_weigh):
        return next(iter(finalists.items()))
    options = [(name, finalists[name]) for name in search.models]
    if search.can_weigh and not search.recorded.machines:
        names = [search.leader]
        if search.leader == WEAR:
            names += [name for name in search.models if name != WEAR]
        options = [_blend_of(search, name) for name in names]
    elif AGE in finalists:
        options.append((AGE, finalists[AGE]))

    losses = losses_by_machine(result.cases for _, result in options if result.cases)
    best = 0
    for place, (name, _) in enumerate(options):
        gains = losses[best] - losses[place]
        needed = 0.0
        if name != AGE and options[best][1].model.signals:
            needed = _LEAD_TO_DISPLACE * float(np.linalg.norm(gains - gains.mean()))
        if gains.sum() > needed:
            best = place
    return options[best]


def _blend_of(search: Search, name: str) -> tuple[str, Result]:
    """Return a name and a result: either the finalist or its blend.

    A forest that beats age is blended with the leader.
    """
    assert search.age_only
    forest = search.finalists[FOREST] if name == search.leader and search.beats_age(FOREST) else None
    base = search.finalists[name]
    result = blended(base, forest, search.age_only, search.final_evaluator, search.folds)
    blend = result.model.blend
    # A hazard with no weight is dropped. Wear with no weight stays beside a forest, for its threshold and its what-ifs.
    is_useless = blend and math.isclose(blend.age + (0.0 if base.fit else blend.learned), 1)
    if is_useless and name != AGE and AGE in search.finalists:
        name = AGE
        base = search.finalists[AGE]
        result = blended(base, forest, search.age_only, search.final_evaluator, search.folds)
    if result.model.blend and result.model.blend.learned == 1:
        return FOREST, result
    return name if result is base else BLEND, result


def _judged(search: Search, chosen: str, result: Result) -> Result:
    """Return the chosen model with its rivals and its verdict. The verdict allows for the choice among many models."""
    by_age = search.age_only
    if not result.cases:
        return result
    account = list(result.account)
    whom = LEFT_OUT if search.folds[1:] else ""
    if chosen == AGE:
        sources = list(dict.fromkeys([*search.sensors, *search.hazard.factors]))
        evidence = replace(Evidence.of(result.cases, None), chance_of_gain=1.0 if sources else None)
        judgement = judge(evidence, listed(sources, "factors"), whom)
        judgement = judgement._replace(summary=judgement.summary.replace(PLAN_BY_AGE, "The model uses age alone."))
    else:
        gains = [gain for finalist in search.finalists.values() for gain in finalist.gains]
        evidence = Evidence.of(result.cases, by_age, gains)
        if evidence.chance_of_gain is None:
            evidence = replace(evidence, chance_of_gain=_UNTESTED_CHANCE)
        judgement = judge(evidence, sources_of(result.model), whom)
        judgement = judgement._replace(summary=judgement.summary.replace(f". {PLAN_BY_AGE}", _UNSURE_GAIN))
    model = result.model
    if search.request.thresholds and not model.signals:
        account.append("No model of wear is used, so neither is --threshold.")
    if result.fit and AGE in search.finalists:
        used = [*model.attribute_names, *model.alarm_codes]
        if unused := [name for name in search.hazard.exposure.factors if name not in used]:
            account.append(f"Left out as unrelated to wear and to sudden failures: {', '.join(unused)}.")
    if model.learned:  # The forest uses the inputs that the hazard left out.
        account = [words for words in account if not words.startswith("Left out as unrelated")]

    compared = {name: finalist.cases for name, finalist in search.finalists.items()} | {AGE: by_age}
    rows = (compared | {chosen: result.cases}).items()
    finalists = [
        Tried(name, cases.loss(), held(cases), None, name == chosen, _gain_on_stretches(cases, by_age))
        for name, cases in rows
        if cases
    ]
    return replace(result, judgement=judgement, account=account, age_only=by_age, finalists=finalists)


def _gain_on_stretches(cases: LifeCases, by_age: LifeCases | None) -> float | None:
    return sum(gains_by_unit(cases.by_step(), by_age.by_step()).values()) if by_age else None
