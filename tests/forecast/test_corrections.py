"""The model's corrections, and the copies of them by which `fit` chooses them."""

import numpy as np
import pytest

from monitor.backtest.cases import PROBABILITIES, LifeCases
from tests.support.build import fleet_after, model, reading

PRIOR = {"life": 120, "log_sd": 0.1, "weight": 1}


def quantiles(level, **forecast):
    life = fleet_after(model({"diffusion": 2}, forecast=forecast), reading(0, 0), reading(50, level)).life("u")
    return np.array([life.quantile(probability) for probability in PROBABILITIES])


def test_service_and_fit_correct_alike():
    factors, spreads = [1.1, 0.9, 1.2, 1], [1.8, 1.2, 1.5, 1.5]
    plain = LifeCases.of([("u", 0.5, 50.0, 100.0, 50.0, True, quantiles(55))])
    expected = plain.leaning_on(np.array([120]), np.array([0.1]), 1).by_stage(factors, spreads).quantiles[0]
    assert quantiles(55, age_prior=PRIOR, life_factors=factors, spread=1.5, spread_factors=[1.2, 0.8, 1, 1])[
        9:-20
    ] == pytest.approx(expected[9:-20], rel=0.06)


def test_clear_readings_overrule_the_age_prior():
    assert quantiles(95, age_prior=PRIOR)[99] == pytest.approx(quantiles(95)[99], abs=0.03 * 70)  # the prior expects 70
    assert quantiles(55, age_prior=PRIOR)[99] > 1.2 * quantiles(55)[99]


def test_a_short_horizon_does_not_change_them():
    settings = {"age_prior": PRIOR, "life_factors": [0.7, 0.8, 0.9, 1], "spread": 1.5}
    assert quantiles(55, horizon=30, **settings) == pytest.approx(quantiles(55, **settings), rel=1e-3)
