"""The method for units that are probably healthy, against a convolution and against the sampler with many paths."""

import numpy as np
import pytest
from scipy import stats

from monitor.model.files import with_forecast
from monitor.risks.wear.methods import BeforeOnset
from tests.support.build import WEAR, environment, event, fleet_after, model, normal, query_of, reading

CHANCES = np.array([0.01, 0.05, 0.25, 0.5, 0.75, 0.95])
BOUNDS = 3 * np.sqrt(CHANCES * (1 - CHANCES) / 2048)
"""Three standard errors of as many plain paths as the sampler takes."""
ONSET = {"scale": 600, "shape": 2, "speed_sd": 0.3}
HEALTHY = [reading(time, np.sin(time)) for time in range(0, 300, 5)]


def paired(fitted, *events, schedule=None):
    query = query_of(fleet_after(fitted, *events), "u", schedule)
    return BeforeOnset(query.setting).life(query) if BeforeOnset.serves(fitted) else None


def test_a_new_units_life_is_a_weibull_time_and_then_an_inverse_gaussian_one():
    fitted = model({"rate": 1, "diffusion": 3, "noise": 1}, onset={"scale": 400, "shape": 2, "speed_sd": 0})
    wear = stats.invgauss(0.09, scale=1e4 / 9).ppf((np.arange(2000) + 0.5) / 2000)
    life = paired(fitted, event("install", 0))
    exact = [stats.weibull_min(2, scale=400).cdf(life.quantile(chance) - wear).mean() for chance in CHANCES]
    assert (abs(exact - CHANCES) < BOUNDS).all()


@pytest.mark.parametrize(
    "fitted",
    [
        model({"noise": 1, "healthy_diffusion": 0.3, "threshold": normal(100, 8)}, onset=ONSET),
        model({"noise": 1, "rate": normal(0.3, 0.05), "time_scale": {"exponential": 0.03}}, onset=ONSET),
        model({"noise": 1, "rate_per_severity": 1}, onset=ONSET, environment=environment(20, 2e-4, slow=0, fast=3)),
        model(signals={"wear": WEAR | {"noise": 1}, "heat": WEAR | {"noise": 1, "threshold": 110}}, onset=ONSET),
    ],
    ids=["wandering level", "exponential", "long stays", "two signals"],
)
def test_it_equals_the_general_sampler(fitted):
    events = [event("environment", 0, state="fast")] * bool(fitted.states) + HEALTHY
    life, exact = paired(fitted, *events), fleet_after(with_forecast(fitted, samples=1 << 17), *events).life("u")
    found = [life.failure_probability(exact.quantile(chance)) for chance in CHANCES]
    assert (abs(found - CHANCES) < BOUNDS).all()
    assert life.fails_first == pytest.approx(exact.fails_first, abs=3 * np.sqrt(0.25 / 512))


@pytest.mark.parametrize(
    ("wear", "onset", "events"),
    [
        ({"healthy_rate": 0.05}, {}, HEALTHY),
        ({}, {"speed_exponent": 1}, HEALTHY),
        ({}, {"pause_rate": 0.01}, HEALTHY),
        ({"healthy_diffusion": 5}, {}, HEALTHY),
        ({}, {}, [*HEALTHY, reading(300, 4), reading(305, 9)]),
    ],
)
def test_where_wear_goes_by_the_onset_or_may_have_begun_it_leaves_the_unit_to_others(wear, onset, events):
    assert paired(model({"noise": 1} | wear, onset=ONSET | onset), *events) is None
