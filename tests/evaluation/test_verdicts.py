"""A few seeds of the null tests. `benchmarks.verdicts` runs twenty of each."""

from dataclasses import replace

import numpy as np
import pytest
from lifelines import KaplanMeierFitter

from benchmarks import in_service as fleets
from benchmarks.verdicts import CHANGES, verdict_on
from monitor import InputError
from monitor.evaluation.comparison import chance_of_gain
from monitor.evaluation.coverage import Ranks
from monitor.evaluation.evaluator import Evaluator
from monitor.evaluation.verdict import Evidence, judge
from monitor.fitting.choice import choose_candidate
from monitor.fitting.numerical_errors import numerical_errors_named
from monitor.fitting.request import Request
from monitor.fitting.wear import form_search
from monitor.reports.fit import fit_report
from tests.support.build import fleet_after, model, reading


@pytest.mark.parametrize(("shape", "seed"), [(0.8, 0), (1.3, 1), (3.0, 2)])
def test_a_noise_sensor_gives_the_law_of_age(shape, seed):
    result = choose_candidate(fleets.noise_fleet(shape, 60, seed), Request(time_unit="d"))
    assert (result.judgement.verdict, result.model.goes_by_age_alone) == ("no_better_than_age", True)
    assert result.model.hazard.shape == pytest.approx(shape, rel=3 * 0.78 / 60**0.5)  # the sd of a Weibull shape
    prediction = fleet_after(result.model, reading(0, noise=10)).predict("u")
    assert (prediction.verdict, [doubt.kind for doubt in prediction.doubts]) == ("no_better_than_age", ["age_only"])


@pytest.mark.parametrize("running", [0, 0.5, 0.9])
def test_the_true_model_is_trusted_and_one_with_twice_the_threshold_is_not(running):
    recorded = fleets.wearing_fleet(300, 0, running)[0]
    assert verdict_on(fleets.true_wear(), recorded)[0] == "signals_help"
    assert verdict_on(fleets.true_wear(2 * fleets.THRESHOLD), recorded)[0] == "not_to_be_trusted"


@pytest.mark.parametrize("data", ["all fail", "half run", "changed at an alarm"])
def test_the_true_model_scores_better_than_any_change_of_it(data):
    recorded = fleets.wearing_fleet(1500, 0, 0.5 * (data == "half run"))[0]
    recorded = fleets.with_alarm(recorded, 98) if data == "changed at an alarm" else recorded
    cases = Evaluator.for_model(fleets.true_wear(), recorded).lives(fleets.true_wear())
    assert cases.scoring.rule == {"all fail": "pinball", "half run": "log", "changed at an alarm": "log by step"}[data]
    assert [name for name, change in CHANGES.items() if cases.calibrated(change).loss() <= cases.loss()] == []


def test_coverage_is_kaplan_meiers_and_unknown_where_no_unit_was_watched_so_long():
    random = np.random.default_rng(0)
    chances, watched = random.beta(0.6, 0.6, 400), random.uniform(0, 1.5, 400)
    ranks = Ranks(np.minimum(chances, watched), chances <= watched, np.arange(400).astype(str))
    low, high = KaplanMeierFitter().fit(ranks.chances, ranks.failed).predict([0.05, 0.95])
    assert ranks.held() == pytest.approx(low - high)
    assert Ranks(np.minimum(chances, 0.04), chances <= 0.04, ranks.units).held() is None


def test_the_best_of_many_useless_candidates_seldom_seems_to_gain():
    random, claims = np.random.default_rng(0), 0
    for _ in range(100):
        candidates = [dict(enumerate(gains)) for gains in random.normal(size=(20, 30))]
        best = max(candidates, key=lambda gains: sum(gains.values()))
        claims += chance_of_gain(best, candidates) < 0.05
    assert claims <= 5 + 3 * (100 * 0.05 * 0.95) ** 0.5  # with no allowance for the choice, it would be 64


SOUND = Evidence(units=40, failures=20, expected=21, missed=0.12, missed_error=0.04, chance_of_gain=0.001)


@pytest.mark.parametrize(
    ("changes", "verdict", "words"),
    [
        ({}, "signals_help", "from vibration were better"),
        ({"missed": 0.8, "missed_error": 0.09}, "not_to_be_trusted", "80 % of the outcomes that could be checked"),
        ({"failures": 27, "expected": 5}, "not_to_be_trusted", "expected 5 failures and there were 27"),
        ({"failures": 0, "expected": 12}, "not_to_be_trusted", "there were 0"),
        ({"failures": 3, "expected": 2}, "too_few_failures", "cannot tell"),
        ({"chance_of_gain": 0.1}, "too_few_failures", "cannot tell"),
        ({"chance_of_gain": 0.5}, "no_better_than_age", "no better"),
        ({"chance_of_gain": None}, "age_only", "age alone"),
    ],
)
def test_each_verdict(changes, verdict, words):
    judgement = judge(replace(SOUND, **changes), "vibration")
    assert (judgement.verdict, words in judgement.summary) == (verdict, True)


def test_a_model_that_failed_its_check_says_so_in_every_prediction():
    doubted = model(fitted={"verdict": "not_to_be_trusted", "summary": "Do not plan by this model."})
    assert [doubt.kind for doubt in fleet_after(doubted, reading(0, 0)).predict("u").doubts] == ["not_to_be_trusted"]


def test_a_numerical_failure_costs_only_its_form_and_is_listed(monkeypatch):
    @numerical_errors_named()
    def overflowing(spec, *arguments):
        if "exponential" in spec["signals"]["wear"].get("time_scale", {}):
            raise OverflowError("math range error")
        return fit_sample(spec, *arguments)

    fit_sample = form_search.fit_sample
    monkeypatch.setattr(form_search, "fit_sample", overflowing)
    report = fit_report(choose_candidate(fleets.wearing_fleet(12, 0)[0], Request(time_unit="d")))
    assert report.data["verdict"] == "signals_help"
    assert "OverflowError" in {row["form"]: row["cause"] for row in report.data["unfitted"]}["exponential growth"]
    with pytest.raises(InputError, match="broke down"):
        numerical_errors_named()(np.linalg.inv)(np.zeros((2, 2)))
