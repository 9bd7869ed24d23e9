"""Fits to two machines of three like points each, which run in before they wear steadily."""

import numpy as np
import pytest
from scipy import stats

from monitor.events import parse_event
from monitor.fitting.points import fit_one_part
from monitor.fitting.request import Request
from monitor.fitting.wear.running_in import running_in_age
from monitor.recordings.history import History
from monitor.recordings.reading_table import Column
from monitor.reports.fit import fit_report
from monitor.risks.lives import Lives
from monitor.risks.series import first_to_fail
from tests.support.build import fleet_after, model, reading

POINTS = ["edge_1", "edge_2", "edge_3"]
AGES = np.arange(120.0)


def wear(random, rate, running_in=25):
    """Return [point, age]. The points share their machine's rate, and most of their scatter."""
    steps = 0.6 * random.standard_normal(len(AGES)) + 0.2 * random.standard_normal((len(POINTS), len(AGES)))
    return 10 + rate * AGES + running_in * -np.expm1(-AGES / 4) + steps.cumsum(axis=1)


def events(unit, levels):
    return [reading(age, unit=unit, **dict(zip(POINTS, levels[:, int(age)].tolist(), strict=True))) for age in AGES]


@pytest.fixture(scope="module")
def result():
    random = np.random.default_rng(0)
    recorded = History(parse_event(item) for unit in "ab" for item in events(unit, wear(random, 0.8)))
    return fit_one_part(recorded, Request(time_unit="h", thresholds=dict.fromkeys(POINTS, 100), are_points=True))


def test_two_machines_count_as_two(result):
    assert result.fit.machine_lives == 2
    assert result.judgement.verdict == "too_few_failures"
    assert result.model.correlation.points > 0.8
    assert any("from 2 machines, so the intervals are widened" in note for note in result.account)
    assert "With only 2 lives of whole machines" in fit_report(result)._repr_html_()


def test_two_machines_that_agree_by_chance_leave_room_for_others(result):
    random = np.random.default_rng(1)
    held = []
    for rate in 0.8 * np.exp(0.2 * stats.norm.ppf((np.arange(30) + 0.5) / 30)):
        levels = wear(random, rate)
        life = np.append(levels.max(axis=0) >= 100, True).argmax()
        low, _, high = fleet_after(result.model, *events("u", levels)[:26]).predict("u").remaining_life.quantiles
        held.append(low.life <= life - 25 <= high.life)
    assert np.mean(held) >= 0.8


def test_a_harder_running_in_than_any_seen_calls_for_no_replacement(result):
    fleet = fleet_after(result.model)
    for item in events("u", wear(np.random.default_rng(2), 0.8, running_in=40))[:15]:
        fleet.apply(item)
        assert fleet.predict("u").recommendation.action == "none"


def test_the_same_rise_is_believed_after_the_running_in():
    stated = model({"outliers": 5, "running_in": 10})
    for start, action in [(0, "none"), (15, "replace")]:
        rising = [reading(age, age + 15 * max(age - start, 0)) for age in range(start + 4)]
        assert fleet_after(stated, *rising).predict("u").recommendation.action == action


@pytest.mark.parametrize(("running_in", "is_found"), [(0, False), (25, True)])
def test_a_running_in_is_found_only_where_there_is_one(running_in, is_found):
    for seed in range(20):
        levels = wear(np.random.default_rng(seed), 0.8, running_in)
        column = Column(np.repeat(np.arange(3), len(AGES)), np.tile(AGES, 3), levels.ravel())
        assert (running_in_age(column) > 0) == is_found


@pytest.mark.parametrize("correlation", [0.5, 0.9])
def test_correlated_points_outlast_independent_ones_as_normal_ones_do(correlation):
    times = np.linspace(0, 200, 401)
    life = Lives(np.array([[times, stats.norm.cdf(times, 100, 10)]]), np.ones((1, 1)))
    covariance = 100 * (correlation + (1 - correlation) * np.eye(3))
    drawn = np.random.default_rng(0).multivariate_normal([100] * 3, covariance, 100_000).min(axis=1)
    joined = first_to_fail([life] * 3, 200.0, correlation)[0]
    for chance in (0.05, 0.5, 0.95):
        assert joined.quantile(chance) == pytest.approx(np.quantile(drawn, chance), abs=2)
