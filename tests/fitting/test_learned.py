"""When `fit` grows a forest, what weight it gets, and what becomes of it in a backtest and in another fit."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from msgspec import structs
from scipy import stats

from benchmarks import in_service as fleets
from monitor import Fleet, backtest_model, fit_model, forecast_table, load_model
from monitor.evaluation.cases import CHANCES
from monitor.evaluation.coverage import held
from monitor.evaluation.evaluator import Evaluator
from monitor.events import Failure, Install, Reading
from monitor.fitting.candidates import search
from monitor.fitting.candidates.search import AGE, FOREST
from monitor.fitting.choice import choose_candidate
from monitor.fitting.request import Request
from monitor.fitting.unaided import fit_unaided
from monitor.fitting.weights import AGE_ALONE, LEARNED, OWN, weigh
from monitor.recordings.history import History
from tests.support.build import event

DAYS = Request(time_unit="d")


def table_of(history):
    readings = (one for one in history.events() if isinstance(one, Reading))
    return pd.DataFrame([{"unit": one.unit, "time": one.time, **one.values} for one in readings])


@pytest.fixture(scope="module")
def table():
    return table_of(fleets.two_sensor_fleet(200, 0))


@pytest.fixture(scope="module")
def fitted(table):
    return fit_model(table, time_unit="d", run_to_failure=True)


def test_a_forest_learns_what_no_form_foresaw_and_is_nearly_as_good_as_the_truth(fitted):
    assert (fitted.fitted.verdict, fitted.blend.learned > 0.8) == ("signals_help", True)
    assert {FOREST, AGE} <= {form["form"] for form in fitted.report.data["forms"]}
    fresh = fleets.two_sensor_fleet(300, 1)
    cases = Evaluator.for_model(fitted, fresh).lives(fitted)
    agrees = {
        unit: (first.values["heat"] > 50) == (first.values["flow"] > 20) for unit, (first, *_) in fresh.units.items()
    }
    law = stats.weibull_min(4, scale=np.array([[100 if agrees[unit] else 20] for unit in cases.units]))
    ages = cases.ages[:, None]
    assert cases.loss() < 1.15 * replace(cases, quantiles=law.isf(law.sf(ages) * (1 - CHANCES)) - ages).loss()
    assert 0.83 < held(cases) < 0.97


def test_the_saved_file_is_the_model_and_a_second_fit_is_the_same(fitted, table, tmp_path):
    fitted.save(tmp_path / "m.toml")
    assert load_model(tmp_path / "m.toml") == fitted == fit_model(table, time_unit="d", run_to_failure=True)
    assert "similarity" not in fitted.to_toml()


def test_a_backtest_grows_the_forest_without_each_fold_and_shows_it_alone(fitted, table):
    flattered, honest = (backtest_model(table, fitted, folds=folds, run_to_failure=True).data for folds in (None, 2))
    assert honest["verdict"] == fitted.fitted.verdict
    assert flattered["model"]["loss"] < honest["model"]["loss"] < 0.8 * honest["age_only"]["loss"]
    assert honest["rivals"]["Forest alone"]["loss"] == pytest.approx(honest["model"]["loss"], rel=0.1)


def test_fitting_a_model_again_grows_its_forest_on_the_new_data(fitted, table):
    slower = table.assign(time=3 * table.time)
    medians = []
    for model in (fitted, fit_model(slower, model=fitted, run_to_failure=True)):
        fleet = Fleet(model)
        fleet.apply(event("reading", 0, values={"heat": 55, "flow": 15}))
        medians.append(fleet.predict("u").remaining_life.median)
    assert medians == pytest.approx([18, 55], rel=0.25)


def test_a_part_of_a_machine_gets_a_forest_of_its_own():
    events = []
    for unit, lived in fleets.two_sensor_fleet(60, 0).units.items():
        events.append(Install(unit=unit, time=0.0, component="seal"))
        events += [structs.replace(one, component="seal") if isinstance(one, Failure) else one for one in lived]
    result = fit_unaided(History(events), DAYS)
    fleet = Fleet(result.model)
    fleet.apply(event("reading", 0, values={"heat": 55, "flow": 15}))
    prediction = fleet.predict("u")
    assert prediction.components["seal"].learned.ratio > 1.5
    assert prediction.learned.factors[0].message.startswith("seal: ")


def test_with_few_failures_no_forest_is_tried_and_wear_leads():
    result = choose_candidate(fleets.wearing_fleet(7, 0)[0], DAYS)
    assert (bool(result.model.signals), result.model.learned) == (True, None)
    assert FOREST not in [tried.form for tried in result.finalists]


@pytest.mark.parametrize("seed", range(2))
def test_an_alarm_that_gives_a_few_hours_warning_is_used(seed):
    result = choose_candidate(fleets.alarmed_log(seed), Request(time_unit="h"))
    assert (result.judgement.verdict, result.model.alarm_codes) == ("signals_help", ["E7"])
    fleet = Fleet(result.model)
    fleet.apply(event("install", 0))
    fleet.apply(event("environment", 1000))
    assert fleet.life("u").failure_probability(60) < 0.05
    fleet.apply(event("alarm", 1000, code="E7"))
    assert fleet.life("u").failure_probability(60) > 0.7


def test_the_stretches_give_the_likelihood_of_the_lives():
    """Under a constant hazard, the chance of outliving a stretch and of failing in one are both known."""
    history = fleets.noise_fleet(1.0, 200, 0)
    model = choose_candidate(history, DAYS).model
    cases = Evaluator.for_model(model, history).outcomes()
    stretches = cases.with_forecasts(lambda part: np.tile(-100 * np.log1p(-CHANCES), (len(part), 1))).stretches
    lives_left = np.concatenate([np.arange(events[-1].time, 0, -fleets.EVERY) for events in history.units.values()])
    failed = lives_left <= 1.5 * fleets.EVERY
    chance = 0.95 * -np.expm1(-1.5 * fleets.EVERY / 100) + 0.05 * 200 / len(lives_left)
    expected = -np.log(np.where(failed, chance, 1 - chance)).sum()
    assert stretches.weights @ stretches.losses() == pytest.approx(expected, rel=0.002)


@pytest.mark.parametrize("right", [OWN, LEARNED, AGE_ALONE])
def test_the_source_that_is_right_gets_the_weight(right):
    history = fleets.noise_fleet(1.0, 400, 0)
    outcomes = Evaluator(history, Evaluator.for_model(fleets.true_wear(ignored=["noise"]), history).runs).outcomes()
    scales = np.roll([100, 300, 600], right)
    sources = [
        outcomes.with_forecasts(lambda part, scale=scale: np.tile(-scale * np.log1p(-CHANCES), (len(part), 1)))
        for scale in scales
    ]
    assert weigh(*sources, history.folds(4), 1e6).weights[right] >= 0.9


def test_the_swings_of_a_coarse_sensor_are_no_failures():
    """A temperature in whole degrees drops when the cooling starts. The 15 failures have nothing to do with it."""
    random = np.random.default_rng(0)
    events = []
    for number in range(150):
        days = random.integers(8, 30) if number < 15 else 30
        cooled_from = random.integers(12, 40)
        for day in range(days):
            heat = 25 + min(day // 3, 3) * (day < cooled_from)
            events.append(Reading(unit=f"u{number}", time=float(day), values={"heat": float(heat)}))
        events += [Failure(unit=f"u{number}", time=float(days))] * (number < 15)
    result = choose_candidate(History(events), DAYS)
    assert result.cases.failed_in_step.sum() == 15


def test_a_table_gives_the_forest_its_covariates(table, monkeypatch):
    monkeypatch.setattr(search, "sensors_that_may_wear", lambda *data: [])  # to save time
    fitted = fit_model(table, time_unit="d", run_to_failure=True, signals="heat", covariates="flow")
    assert list(fitted.learned.covariates) == ["flow"]
    assert not any(forecast_table(table[:200], fitted, last=True).to_pandas().doubts.fillna("").str.contains("flow"))
