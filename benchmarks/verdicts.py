"""These studies test whether the product's checks on itself are true, on simulated fleets whose truth is known.

python -m benchmarks.verdicts [noise] [true] [far] [scores] [rounds] [shocks] [logs] [alarms] [changes]
"""

from __future__ import annotations

import math
import sys
from collections import Counter
from dataclasses import replace

import numpy as np
from scipy import stats

from benchmarks import in_service as fleets
from benchmarks.common import heading, row
from benchmarks.onset_simulated import Plant, bearings
from monitor import Fleet
from monitor.evaluation.cases import CHANCES, HIGH, LOW
from monitor.evaluation.coverage import held
from monitor.evaluation.evaluator import Evaluator
from monitor.evaluation.policies import compare_policies, follow_advice
from monitor.evaluation.verdict import Evidence, judge
from monitor.fitting.choice import choose_candidate
from monitor.fitting.request import Request
from monitor.model import Model
from monitor.model.schema import Calibration, Costs
from monitor.recordings.history import History

SEEDS = range(20)
CHANGES = {
    "shorter": Calibration(factor=0.8),
    "longer": Calibration(factor=1.2),
    "narrower": Calibration(spread=0.8),
    "wider": Calibration(spread=1.2),
}
ROUNDS = Plant(onset_scale=400, onset_shape=2, wear_days=90, rate_sd=0.4, every=14)
ALARM = 4.5


def tally(verdicts: list[str]) -> str:
    """Describe how often each verdict came."""
    return ", ".join(f"{count} {verdict}" for verdict, count in Counter(verdicts).most_common())


def verdict_on(model: Model, history: History) -> tuple[str, float | None]:
    """Return a model's verdict, and the share of intervals that it is reported to hold."""
    evaluator = Evaluator.for_model(model, history)
    cases = evaluator.lives(model)
    return judge(Evidence.of(cases, evaluator.by_age_alone(cases, history.folds(10))), "").verdict, held(cases)


def noise() -> None:
    """Fit unaided to 60 lives with a noise sensor, and print the loss on 300 others."""
    heading("Weibull shape", "Verdicts", "Loss, of the true law's: mean", "Worst")
    for shape in (0.8, 1.3, 3.0):
        verdicts = []
        ratios = []
        law = stats.weibull_min(shape, scale=fleets.SCALE)
        for seed in SEEDS:
            result = choose_candidate(fleets.noise_fleet(shape, 60, seed), Request(time_unit="d"))
            cases = Evaluator.for_model(result.model, fleets.noise_fleet(shape, 300, 1000 + seed)).lives(result.model)
            ages = cases.ages[:, None]
            ratios.append(cases.loss() / replace(cases, quantiles=law.isf(law.sf(ages) * (1 - CHANCES)) - ages).loss())
            verdicts.append(result.judgement.verdict)
        row([shape, tally(verdicts), f"{np.mean(ratios):.3f}", f"{max(ratios):.3f}"])


def true() -> None:
    """Judge the true model on 300 units, and compare the reported coverage with the real coverage.

    The real coverage is what the same forecasts would score if every unit were watched until it failed.
    """
    heading("Still running", "Verdicts", "Coverage, reported less real: mean", "Its sd", "Within 4 points", "Unknown")
    for running in (0.0, 0.5, 0.9):
        verdicts = []
        gaps = []
        model = fleets.true_wear()
        for seed in SEEDS:
            recorded, whole = fleets.wearing_fleet(300, seed, running)
            verdict, reported = verdict_on(model, recorded)
            cases = Evaluator.for_model(model, recorded).lives(model)
            truths = np.array([whole.units[unit][-1].time for unit in cases.units]) - cases.ages
            real = np.mean((cases.quantiles[:, LOW] <= truths) & (truths <= cases.quantiles[:, HIGH]))
            verdicts.append(verdict)
            gaps += [] if reported is None else [100 * (reported - real)]
        within = sum(abs(gap) <= 4 for gap in gaps)
        row([running, tally(verdicts), f"{np.mean(gaps):+.1f}", f"{np.std(gaps):.1f}", within, len(SEEDS) - len(gaps)])


def far() -> None:
    """Print the verdicts on a threshold that is twice too far, for 300 units of which nine tenths still run."""
    heading("Verdicts")
    wrong = fleets.true_wear(2 * fleets.THRESHOLD)
    row([tally([verdict_on(wrong, fleets.wearing_fleet(300, seed, 0.9)[0])[0] for seed in SEEDS])])


def scores() -> None:
    """Print by how much each change of the true model raises the loss, on 3,000 units."""
    heading("Data", "Score", *CHANGES)
    model = fleets.true_wear()
    histories = {f"{running:.0%} running": fleets.wearing_fleet(3000, 0, running)[0] for running in (0.0, 0.5, 0.9)}
    for label, history in (histories | {"changed at an alarm": fleets.with_alarm(histories["0% running"], 96)}).items():
        evaluator = Evaluator.for_model(model, history, most=30_000)
        loss = evaluator.lives(model).loss()
        changed = (
            evaluator.lives(model.model_copy(update={"calibration": change})).loss() for change in CHANGES.values()
        )
        row([label, evaluator.scoring.rule, *(f"{100 * (other / loss - 1):+.2f} %" for other in changed)])


def rounds(seeds: range = range(5)) -> None:
    """Fit to fortnightly rounds on 80 bearings, most of which are changed at an alarm.

    Score the fit on 300 new bearings, once they are worn.
    """
    heading("Seed", "Verdict", "90 % held", "Median error", "Chosen")
    for seed in seeds:
        result = choose_candidate(fleets.on_rounds(bearings(ROUNDS, 80, seed), seed, ALARM), Request(time_unit="d"))
        tested = {bearing.name: bearing for bearing in bearings(ROUNDS, 300, 1000 + seed)}
        evaluator = Evaluator.for_model(
            result.model, History(e for b in tested.values() for e in b.events()), 40, 12_000
        )
        cases = evaluator.lives_at(
            result.model, [m for m in evaluator.moments if m.age > tested[m.run.life.unit].onset + ROUNDS.every]
        )
        error = np.median(abs(cases.medians / cases.truths - 1))
        form = [tried.form for tried in result.tried if tried.is_chosen]
        row([seed, result.judgement.verdict, f"{100 * (held(cases) or 0):.0f} %", f"{100 * error:.0f} %", *form])


def shocks(seeds: range = range(3)) -> None:
    """Fit to 100 lives of steady wear, and score the fit on 600.

    Either a third of the lives end in a shock, or none does.
    """
    heading("Shocks", "Seed", "Loss, of the true model's", "90 % held", "Cost, of the best alarm's", "Chosen")
    for shock_life in (fleets.SHOCK_LIFE, math.inf):
        true_model = fleets.true_wear(
            **({"hazard": {"scale": shock_life, "shape": 1}} if shock_life < math.inf else {})
        )
        for seed in seeds:
            result = choose_candidate(fleets.wearing_fleet(100, seed, 0, shock_life)[0], Request(time_unit="d"))
            model = result.model.model_copy(update={"costs": Costs(replace=1, failure=10, lead_time=3)})
            evaluator = Evaluator.for_model(model, fleets.wearing_fleet(600, 1000 + seed, 0, shock_life)[0])
            cases, (advice, alarm, *_) = (
                evaluator.lives(model),
                compare_policies(follow_advice(model, evaluator), 1, 10, 3),
            )
            ratios = cases.loss() / evaluator.lives(true_model).loss(), advice.cost_rate / alarm.cost_rate
            form = [tried.form for tried in result.tried if tried.is_chosen]
            row(
                [
                    shock_life < math.inf,
                    seed,
                    f"{ratios[0]:.3f}",
                    f"{100 * (held(cases) or 0):.0f} %",
                    f"{ratios[1]:.3f}",
                    *form,
                ]
            )


def logs() -> None:
    """Fit to a log of 150 positions, and print the worst error of a unit's 5, 50 and 95 % lives, or of its risks."""
    heading("Log", "Worst error: median over seeds", "Largest")
    for label, shape, changed_at, late, age in (
        ("most changed first", 2.5, 60, False, 40),
        ("late entry", 0.7, math.inf, True, 100),
    ):
        law = stats.weibull_min(shape, scale=fleets.SCALE)
        errors = []
        for seed in SEEDS:
            fleet = Fleet(
                choose_candidate(fleets.work_log(150, seed, shape, changed_at, late=late), Request(time_unit="d")).model
            )
            fleet.apply({"type": "install", "unit": "u", "time": 0, "age": age})
            life = fleet.life("u")
            if late:
                ratios = [
                    life.failure_probability(span) / (1 - law.sf(age + span) / law.sf(age)) for span in (5, 30, 100)
                ]
            else:
                ratios = [(life.quantile(p) or 0) / (law.isf(law.sf(age) * (1 - p)) - age) for p in (0.05, 0.5, 0.95)]
            errors.append(max(abs(ratio - 1) for ratio in ratios))
        row([label, f"{100 * np.median(errors):.0f} %", f"{100 * max(errors):.0f} %"])


def alarms() -> None:
    """Print the verdicts on logs in which an alarm comes shortly before every failure, and at no other time."""
    heading("Verdicts", "Fits that use the alarm")
    results = [choose_candidate(fleets.alarmed_log(seed), Request(time_unit="h")) for seed in SEEDS]
    used = sum("E7" in result.model.alarm_codes for result in results)
    row([tally([result.judgement.verdict for result in results]), used])


def changes() -> None:
    """Print the verdicts on logs whose parts from the last quarter last a third as long, or as long as ever."""
    heading("Log", "Later lives", "Verdicts", "Fits that name a change")
    logs = {
        "40 positions, 5 lives": {},
        "a constant hazard": {"shape": 1.0},
        "100 positions, 2 lives": {"units": 100, "lives": 2},
    }
    for label, keys in logs.items():
        for factor in (1 / 3, 1):
            histories = (fleets.changing_log(seed, factor, **keys) for seed in SEEDS)
            judgements = [choose_candidate(history, Request(time_unit="d")).judgement for history in histories]
            named = sum("has changed" in judgement.summary for judgement in judgements)
            row([label, f"{factor:.2f}", tally([judgement.verdict for judgement in judgements]), named])


if __name__ == "__main__":
    studies = {study.__name__: study for study in (noise, true, far, scores, rounds, shocks, logs, alarms, changes)}
    for name in sys.argv[1:] or studies:
        studies[name]()
