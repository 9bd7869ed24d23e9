from contextlib import suppress
from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from benchmarks import in_service as fleets
from monitor import EventError, Fleet
from monitor.cleaning.implied_work import with_implied_work
from monitor.evaluation.backtest import backtest, backtest_as_of
from monitor.evaluation.cases import CHANCES, LifeCases, Scoring
from monitor.evaluation.evaluator import Evaluator
from monitor.evaluation.player import Player
from monitor.evaluation.policies import Record, compare_policies
from monitor.evaluation.runs import runs_of, work_follows_signals
from monitor.evaluation.scores import crps, score_lives
from monitor.events import parse_event
from monitor.model.schema import Calibration
from monitor.recordings.history import History
from simulators.scenario import Scenario
from tests.support.build import environment, event, fleet_after, model, reading, simulated

TO_FAILURE = Scenario(every=2, until=2000)
PLAYED = model(
    {"initial": 10, "noise": 1, "outliers": 5, "rate_per_severity": 0.2},
    environment=environment(2, 0.01),
    repair={"effect": "ard1", "efficiency": 0.5},
    forecast={"horizon": 1e5},
)
HAPPENINGS = [
    *(("reading", {"values": {"wear": value}}) for value in (0, 11, 13, 20, 60, 9999, None)),
    *(("environment", keys) for keys in ({"state": "fast"}, {"state": "odd"}, {"running": False}, {"running": True})),
    *((kind, {}) for kind in ("repair", "failure", "install", "sensor_change", "inspection", "retire")),
]


def history(events):
    return History(map(parse_event, events))


def cases(*rows):
    """From (age, truth, quantiles), all of one life that failed at 100."""
    ages, truths = (np.array([row[part] for row in rows], float) for part in (0, 1))
    quantiles, ones = np.array([row[2] * np.ones(len(CHANCES)) for row in rows]), np.ones(len(rows))
    return LifeCases(
        np.full(len(rows), "u"), ones, ages, truths, ones > 0, truths, quantiles, Scoring("pinball", 100, 5)
    )


def test_crps_and_chances_of_a_normal_forecast():
    exact, normal = 5 * (2 * stats.norm.cdf(1) - 1 + 2 * stats.norm.pdf(1) - np.pi**-0.5), stats.norm(45, 5)
    forecast = cases((50, 50, normal.ppf(CHANCES)))
    assert crps(forecast)[0] == pytest.approx(exact, rel=0.01)
    assert [forecast.chances(span)[0] for span in (28, 44, 57)] == pytest.approx(normal.cdf([28, 44, 57]), rel=0.01)
    by_density = replace(forecast, scoring=Scoring("log", 100, 5)).losses()[0]
    assert by_density == pytest.approx(-np.log(normal.cdf(50.5) - normal.cdf(49.5)), abs=0.03)


def test_scores_by_hand():
    looks = cases((10, 90, 95), (30, 70, 50), (50, 50, 56), (90, 10, 7))
    scores = score_lives(looks, looks.ages / 100, looks)
    assert scores.rmse == pytest.approx(np.sqrt((25 + 400 + 36 + 9) / 4))
    assert [(at.fraction, at.mean_error, at.alpha_lambda) for at in scores.by_fraction] == [
        (0.1, 5, 1),
        (0.3, -20, 0),
        (0.5, 6, 1),
        (0.9, -3, 0),
    ]
    assert scores.prognostic_horizon == 50
    assert scores.loss == pytest.approx(np.mean(abs(np.log([95 / 90, 50 / 70, 56 / 50, 7 / 10]))) / 2)


@pytest.mark.parametrize("until", [2000, 100], ids=["all fail", "half are censored"])
def test_the_true_model_is_calibrated_and_beats_age(until):
    result = backtest(model(), history(simulated(model(), replace(TO_FAILURE, until=until), 300, 0)))
    error = np.sqrt(0.09 / result.failures)  # as if each failure's forecasts were one trial
    assert result.scores.coverage_90 == pytest.approx(0.9, abs=3 * error)
    assert result.scores.coverage_50 == pytest.approx(0.5, abs=5 * error)
    assert result.scores.expected_failures == pytest.approx(result.failures, abs=3 * result.failures**0.5)
    assert result.levels.coverage_90 == pytest.approx(0.9, abs=0.03)
    assert result.judgement.verdict == "signals_help"


def test_the_forecasts_are_those_that_are_served_and_see_nothing_later():
    """With a wild reading and a replacement that nobody logged, which hindsight would clean."""
    served = model({"noise": 1, "outliers": 5}, calibration={"factor": 1.1, "spread": 1.3})
    events = [reading(age, (age % 80) + 40 * (age == 30) + np.sin(age)) for age in range(160)] + [event("failure", 160)]
    evaluator = Evaluator.for_model(served, history(events))
    assert "fall back to new 1 time" in evaluator.notes[0]
    for moment, quantiles in zip(evaluator.moments, evaluator.lives(served).quantiles, strict=True):
        time = moment.run.life.events[moment.position].time
        so_far = fleet_after(served, *(item for item in events if item["time"] <= time))
        life = so_far.life("u")
        assert quantiles == pytest.approx(np.interp(CHANCES, life.probabilities, life.times, left=0, right=np.inf))


@given(st.lists(st.tuples(st.sampled_from([0, 0, 1, 2, 40]), st.sampled_from(HAPPENINGS)), min_size=1, max_size=30))
def test_playing_a_history_equals_serving_its_events(steps):
    """The player passes the journal by, which the service does not."""
    times = np.cumsum([gap for gap, _ in steps]).tolist()
    recorded = history([event(kind, time, **keys) for time, (_, (kind, keys)) in zip(times, steps, strict=True)])
    player, fleet = Player(PLAYED, recorded), Fleet(PLAYED)
    for time, events in groupby(recorded.units.get("u", ()), lambda one: one.time):
        for one in events:
            with suppress(EventError):
                fleet.apply(one)
        if "u" in fleet:
            played, served = player.fleet.outlooks(player.unit_at("u", time).name).lives[0], fleet.life("u")
            assert np.array_equal([played.times, played.probabilities], [served.times, served.probabilities])


def test_moments_do_not_depend_on_the_outcome():
    short, long = (
        [reading(age, age, unit) for age in range(end)] + [event("failure", end, unit)]
        for unit, end in (("a", 40), ("b", 160))
    )
    evaluator = Evaluator.for_model(model(), history(short + long))
    ages = [[moment.age for moment in evaluator.moments if moment.run.life.unit == unit] for unit in "ab"]
    assert ages[0] == ages[1][:8] == list(range(0, 40, 5))


@pytest.mark.parametrize("running", [0, 0.5], ids=["pinball", "log"])
def test_a_calibration_on_arrays_equals_the_served_one(running):
    calibration, true = Calibration(factor=0.8, power=0.9, spread=1.4, life=30), fleets.true_wear()
    evaluator = Evaluator.for_model(true, fleets.wearing_fleet(12, 0, running)[0])
    plain, served = (evaluator.lives(true.model_copy(update={"calibration": own})) for own in (None, calibration))
    assert plain.calibrated(calibration).quantiles[:, 25:55] == pytest.approx(served.quantiles[:, 25:55], rel=0.02)
    assert plain.losses(calibration).mean() == pytest.approx(served.loss(), rel=0.005)


def test_each_fold_is_fitted_without_its_units():
    seen = []
    events = history(simulated(model(), TO_FAILURE, 6, 1))
    backtest(model(), events, None, 3, lambda part: seen.append(set(part.units)) or model())
    assert sorted(unit for part in seen for unit in set.union(*seen) - part) == [f"unit-{n}" for n in range(1, 7)]


def test_by_the_calendar_nothing_later_is_fitted_and_each_running_unit_is_forecast_once():
    seen, recorded = [], history(simulated(model(), replace(TO_FAILURE, until=100), 300, 2))
    result = backtest_as_of(model(), recorded, 81.0, lambda part: seen.append(part) or model())
    assert max(item.time for events in seen[0].units.values() for item in events) <= 81
    ends = np.array([events[-1].time for events in recorded.units.values()])
    assert (result.lives, result.failures) == ((ends > 81).sum(), ((ends > 81) & (ends < 100)).sum())
    assert result.scores.expected_failures == pytest.approx(result.failures, abs=3 * result.failures**0.5)
    assert result.scores.auc > 0.9 > 0.6 > result.age_only.auc


def test_a_life_fails_at_its_crossing_and_a_repair_ends_a_run():
    events = [reading(0, 0), reading(5, 200), reading(10, 40), event("repair", 20), reading(30, 90), reading(40, 110)]
    runs = runs_of(history(events), "h", model())
    assert [(run.start, run.end, run.ending) for run in runs] == [(0, 20, "work"), (20, 35, "failure")]


def test_a_unit_with_no_sensor_runs_until_the_present_and_one_with_readings_until_its_last():
    log = [event("install", 0), event("failure", 10), event("failure", 25), event("install", 26), event("install", 40)]
    recorded, implied, *_ = with_implied_work(
        history([*log, reading(3, 1, "v"), reading(50, 1, "v"), reading(5, 1, "w"), reading(7, 1, "w")])
    )
    found = [(run.life.unit, run.end - run.start, run.ending) for run in runs_of(recorded, "h")]
    assert implied == 1
    assert found == [
        ("u", 10, "failure"),
        ("u", 15, "failure"),
        ("u", 14, "work"),
        ("u", 10, "none"),
        ("v", 47, "none"),
        ("w", 2, "none"),
    ]


def test_work_at_an_alarm_is_told_from_work_by_age():
    whole = fleets.wearing_fleet(100, 0)[0]
    at_alarm = fleets.with_alarm(whole, 90)
    by_age = History(
        item
        for unit, events in whole.up_to(60.0).units.items()
        for item in (*events, parse_event(event("install", 61, unit)))
    )
    assert [work_follows_signals(runs_of(recorded, "d")) for recorded in (whole, at_alarm, by_age)] == [
        False,
        True,
        False,
    ]


def test_the_baseline_allows_for_survivors_and_for_age():
    law, events = stats.weibull_min(3, scale=100), []
    for number, life in enumerate(law.ppf((np.arange(500) + 0.5) / 500)):
        events += [
            event("install", 0, f"u{number}"),
            event("failure", life, f"u{number}") if life < 100 else event("inspection", 100, f"u{number}"),
        ]
    evaluator = Evaluator(history(events), runs_of(history(events), "h"))
    by_age = evaluator.by_age_alone(evaluator.outcomes(), history(events).folds(10))
    assert by_age.medians == pytest.approx(law.isf(law.sf(by_age.ages) / 2) - by_age.ages, rel=0.04)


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


def test_the_cost_counts_healthy_units_and_all_running_time():
    none = np.zeros(0)
    records = [
        Record(0, 50, True, np.inf, none, none),
        Record(0, 100, False, 28, none, none),
        Record(20, 40, False, np.inf, none, none),
    ]
    advice, *_, run_to_failure, _ = compare_policies(records, replace=1, failure=10, lead_time=2)
    assert (advice.cost_rate, run_to_failure.cost_rate) == pytest.approx((11 / (50 + 30 + 20), 10 / 170))
