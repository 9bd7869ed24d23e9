"""Batches of lives, beside NumPy's interpolation and the closed forms of a series."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor import ForecastError
from monitor.fleet.batches import predictions_of
from monitor.risks.lives import LifeDistribution, Lives
from monitor.risks.series import first_to_fail
from tests.support.build import environment, event, fleet_after, model, reading


def random_life(random, rows):
    times, chances = (np.append(0, random.uniform(0.1, 1, rows).cumsum()) for _ in range(2))
    return LifeDistribution(100 * times / times[-1], random.uniform(0.2, 1) * chances / chances[-1], np.ones(1))


@given(st.lists(st.integers(1, 40), min_size=1, max_size=6))
def test_tables_of_any_lengths_keep_their_values_in_one_array(lengths):
    random = np.random.default_rng(lengths)
    singles, places = [random_life(random, rows) for rows in lengths], random.uniform(0, 1, (1, 9))
    lives = Lives.of(singles)
    for unit, (times, chances, _) in enumerate(singles):
        assert lives.chances(120 * places)[unit] == pytest.approx(np.interp(120 * places[0], times, chances))
        assert lives.quantiles(places)[unit] == pytest.approx(np.interp(places[0], chances, times, right=np.inf))
        grid = np.union1d(times[times < 60], [60])
        assert lives.means(60)[unit] == pytest.approx(np.trapezoid(1 - np.interp(grid, times, chances), grid))


def exponential(rates, rows):
    times = np.linspace(0, 10, rows)
    return Lives.of([LifeDistribution(times, -np.expm1(-rate * times), np.ones(1)) for rate in rates])


def test_exponential_lives_in_series_add_their_rates_and_share_the_failures_by_them():
    both = first_to_fail([exponential([1, 2], 701), exponential([3, 0.5], 1000)], 10.0)
    assert both.chances(np.array([[0.4]]))[:, 0] == pytest.approx(-np.expm1([-1.6, -1.0]), abs=1e-4)
    assert both.fails_first == pytest.approx(np.array([[0.25, 0.75], [0.8, 0.2]]), abs=1e-3)


def test_a_series_keeps_the_jump_of_a_life_that_is_certain():
    certain = Lives(np.array([[[0.0, 2, 2, 10], [0, 0, 1, 1]]]), np.ones((1, 1)))
    both = first_to_fail([certain, exponential([0.1], 6)], 10.0)[0]
    assert (both.failure_probability(1.999), both.failure_probability(2)) == pytest.approx((0.1812, 1), abs=1e-3)


def test_a_unit_that_cannot_be_forecast_holds_back_none_before_it():
    restless = model(
        {"rate_per_severity": 0.6},
        environment=environment(1e9, 0.01),
        forecast={"method": "path-average", "samples": 16},
    )
    events = [event("environment", 0, unit, state="slow") for unit in "ab"] + [
        reading(1, 200, "a"),
        event("failure", 1, "a"),
    ]
    core = fleet_after(restless, *events)._core
    predictions = predictions_of(core.capture(name, lasts="for good") for name in "ab")
    assert next(predictions).status == "failed"
    with pytest.raises(ForecastError):
        next(predictions)
