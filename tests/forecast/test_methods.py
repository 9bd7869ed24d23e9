"""The default method's averaging against every switch made, and Bian's expected profile."""

import numpy as np
import pytest

from monitor import ForecastError
from monitor.risks.wear.methods.expected_profile import expected_visits, sequences
from tests.support.build import WEAR, environment, event, fleet_after, model, normal

DRIVEN = {"rate": 0.1, "rate_per_severity": 0.6, "diffusion": 0.05}
LOADS = {"a": {"covariates": {"load": -1}}, "b": {"covariates": {"load": 1}}}
BUSY = {
    "the switching is the only spread": (DRIVEN, environment(1e5, 1e-5, a=0, b=3), {}),
    "large jumps": (
        DRIVEN | {"jump_per_severity": normal(8, 1), "diffusion": 1},
        environment(20, 0.1, a=1, b=2, c=3),
        {},
    ),
    "a rare way out to a slow state": (
        DRIVEN,
        environment([[0, 30, 0.1], [30, 0, 0.1], [0.3, 0.3, 0]], 0.1, a=1, b=3, c=0),
        {},
    ),
    "short shocks": (DRIVEN, environment([[0, 5], [500, 0]], 0.1, a=0.5, b=100), {}),
    "a curved clock": (
        {"rate": 0.01, "diffusion": 0.02, "time_scale": {"power": 2}, "time_effects": {"load": 1}},
        environment(100, 0.02, **LOADS),
        {},
    ),
    "two signals driven apart": (
        None,
        environment(50, 0.04, a=0, b=3),
        {
            "signals": {"wear": WEAR | DRIVEN, "other": WEAR | DRIVEN | {"rate": 1.9, "rate_per_severity": -0.6}},
            "correlation": {"diffusion": [[1, 0.5], [0.5, 1]]},
        },
    ),
}


def life(wear, states, tables=None, **forecast):
    built = model(wear, environment=states, forecast=forecast, **tables or {})
    return fleet_after(built, event("environment", 0, state="a")).life("u")


@pytest.mark.parametrize(("wear", "states", "tables"), BUSY.values(), ids=BUSY)
def test_averaging_agrees_with_making_every_switch(wear, states, tables):
    exact = life(wear, states, tables, method="path-average", samples=32768)
    averaged, probabilities = life(wear, states, tables, samples=32768), [0.01, 0.05, 0.25, 0.5, 0.75, 0.95]
    assert [averaged.failure_probability(exact.quantile(p)) for p in probabilities] == pytest.approx(
        probabilities, abs=0.012
    )


def test_a_billion_switches_are_averaged_and_refused_one_by_one():
    states = environment(1e9, 0.01, a=1, b=2)
    assert life(DRIVEN, states).quantile(0.5) == pytest.approx(100, rel=1e-3)
    with pytest.raises(ForecastError, match="use the method auto"):
        life(DRIVEN, states, method="path-average", samples=16)


def test_nested_time_scales_and_a_unit_that_never_fails_stay_bounded():
    states = environment([[0, 1e7, 1e4], [1e7, 0, 0], [1e5, 0, 0]], 0.1, a=1, b=2, c=3)
    assert life({"rate": -1, "rate_per_severity": 0.1}, states, horizon=1e9).quantile(0.01) is None


def test_bians_example_1():
    found = {"".join(str(state + 1) for state in (1, *order)) for order in sequences(1, [2, 1, 1], 1 - np.eye(3))}
    assert found == {"21213", "21312", "23121", "21231", "21321"}


def test_expected_visits_of_two_states():
    spans = np.array([0.5, 3, 40])
    time_in_first = 0.6 * spans + 0.4 * (1 - np.exp(-0.5 * spans)) / 0.5
    expected = np.column_stack([0.3 * (spans - time_in_first), 0.2 * time_in_first])
    assert expected_visits(np.array([[0, 0.2], [0.3, 0]]), 0, spans) == pytest.approx(expected)


def test_the_expected_profile_holds_each_state_for_its_mean_time():
    """40 h at 0.7, 40 h at 1.3, then 0.7 again; by then one visit to each state is expected."""
    profile = life(DRIVEN | {"diffusion": 0.01}, environment(2.5, 0.01, a=1, b=2), method="expected-profile")
    assert profile.quantile(0.5) == pytest.approx(80 + 20 / 0.7, rel=1e-3)


def test_the_expected_profiles_weights_are_normalised():
    profile = life(DRIVEN, environment(2, 0.01, a=1, b=2, c=3), method="expected-profile")
    assert profile.failure_probability(1000) == pytest.approx(1)


@pytest.mark.parametrize("states", [{"a": 1, "b": 2}, {"a": 1, "b": 2, "c": 3}])
def test_the_expected_profile_refuses_too_many_sequences(states):
    with pytest.raises(ForecastError, match=r"expected-profile .* switches; use the method auto"):
        life(DRIVEN, environment(100, 0.1, **states), method="expected-profile", samples=64)
