from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from monitor.backtest.baseline import AgeOnly
from monitor.backtest.cases import PROBABILITIES, LifeCases
from monitor.backtest.outcomes import Outcome, outcomes
from monitor.backtest.run import backtest
from monitor.backtest.scores import score_lives
from monitor.events import parse_event
from monitor.recordings.history import History
from simulators.scenario import Scenario
from tests.support.build import event, model, reading, simulated

TO_FAILURE = Scenario(every=2, until=2000)


def history(events):
    return History(map(parse_event, events))


def cases(*rows):
    """From (age, truth, quantiles), all of one life that failed at 100."""
    return LifeCases.of([("u", age / 100, age, 100.0, truth, True, q * np.ones(199)) for age, truth, q in rows])


def test_crps_of_a_normal_forecast():
    exact = 5 * (2 * stats.norm.cdf(1) - 1 + 2 * stats.norm.pdf(1) - np.pi**-0.5)
    assert cases((50, 50, stats.norm(45, 5).ppf(PROBABILITIES))).crps()[0] == pytest.approx(exact, rel=0.01)


def test_scores_by_hand():
    scores = score_lives(cases((10, 90, 95), (30, 70, 50), (50, 50, 56), (90, 10, 7)))
    assert scores.rmse == pytest.approx(np.sqrt((25 + 400 + 36 + 9) / 4))
    assert [(at.fraction, at.mean_error, at.alpha_lambda) for at in scores.by_fraction] == [
        (0.1, 5, 1),
        (0.3, -20, 0),
        (0.5, 6, 1),
        (0.9, -3, 0),
    ]
    assert scores.prognostic_horizon == 50


@pytest.mark.parametrize("until", [2000, 100], ids=["all fail", "half are censored"])
def test_the_true_model_is_calibrated_and_beats_age(until):
    result = backtest(model(), history(simulated(model(), replace(TO_FAILURE, until=until), 300, 0)))
    assert (result.scores.coverage_90, result.scores.coverage_50) == pytest.approx((0.9, 0.5), abs=0.04)
    assert result.levels.coverage_90 == pytest.approx(0.9, abs=0.03)
    assert result.scores.crps < 0.8 * result.age_only.crps


def test_no_forecast_sees_its_units_future():
    events = simulated(model(), TO_FAILURE, 3, 1)
    spoilt = [
        item | {"values": {"wear": item["values"]["wear"] - 5}}
        if item["type"] == "reading" and item["time"] > 50
        else item
        for item in events
    ]
    before, after = (backtest(model(), history(version)).cases for version in (events, spoilt))
    assert ((before.quantiles == after.quantiles).all(axis=1) == (before.ages <= 50)).all()


def test_each_fold_is_fitted_without_its_units():
    seen = []
    backtest(
        model(),
        history(simulated(model(), TO_FAILURE, 6, 1)),
        None,
        3,
        lambda part: seen.append(set(part.units)) or model(),
    )
    assert sorted(unit for part in seen for unit in set.union(*seen) - part) == [f"unit-{n}" for n in range(1, 7)]


def test_a_life_fails_at_its_crossing_and_a_repair_censors_a_forecast():
    events = [reading(0, 0), reading(5, 200), reading(10, 40), event("repair", 20), reading(30, 90), reading(40, 110)]
    (outcome,) = outcomes(history(events).lives("h"), model())
    assert (outcome.end, outcome.failed, outcome.after(2), outcome.after(4)) == (35, True, (10, False), (5, True))


def test_the_baseline_allows_for_survivors_and_for_age():
    law = stats.weibull_min(3, scale=100)
    baseline = AgeOnly([Outcome(None, min(life, 100), life < 100) for life in law.ppf((np.arange(500) + 0.5) / 500)])
    assert baseline.quantiles(np.array([80.0]))[0, 99] == pytest.approx(law.isf(law.sf(80) / 2) - 80, rel=0.02)


def test_the_advice_is_priced_beside_simpler_policies():
    priced = model({"diffusion": 0.5}, costs={"replace": 1, "failure": 10, "lead_time": 20})
    policies = backtest(priced, history(simulated(priced, TO_FAILURE, 150, 2))).policies
    assert [p.name for p in sorted(policies, key=lambda p: p.cost_rate)] == [
        "perfect foresight",
        "the advice",
        "best alarm level",
        "best fixed age",
        "run to failure",
    ]
    assert policies[3].cost_rate == pytest.approx(10 * policies[4].cost_rate)
