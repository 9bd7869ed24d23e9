"""Forecasts against distributions that can be written down."""

import numpy as np
import pytest
from scipy import integrate, stats

from monitor import new_unit_life
from monitor.risks.wear import draws
from monitor.risks.wear.methods.closed_form import first_passage
from tests.support.build import WEAR, environment, event, fleet_after, model, normal, reading

MANY = {"samples": 32768}
TIMES = np.array([60, 80, 100, 130, 200])


def inverse_gaussian(gap, rate, diffusion):
    shape = (gap / diffusion) ** 2
    return stats.invgauss(gap / rate / shape, scale=shape)


def chances(life, times=TIMES):
    return np.array([life.failure_probability(time) for time in times])


def test_a_known_rate_gives_the_inverse_gaussian():
    life, law = new_unit_life(model({"rate": 1, "diffusion": 2})), inverse_gaussian(100, 1, 2)
    assert chances(life) == pytest.approx(law.cdf(TIMES), abs=3e-5)
    assert [life.quantile(p) for p in (1e-4, 0.5)] == pytest.approx(law.ppf([1e-4, 0.5]), rel=3e-4)
    assert life.mean(5000) == pytest.approx(100, rel=1e-4)


@pytest.mark.parametrize("diffusion", [0.01, 0.5, 5])
def test_an_uncertain_rate_averages_it(diffusion):
    rates = np.linspace(-2, 4, 20_001)
    given_rate = [[first_passage(time, 100, rate, 0, diffusion**2) for rate in rates.tolist()] for time in TIMES]
    expected = np.trapezoid(given_rate * stats.norm.pdf(rates, 1, 0.4), rates)
    life = new_unit_life(model({"rate": normal(1, 0.4), "diffusion": diffusion}))
    assert chances(life) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("noise", [0, 1e-6], ids=["closed form", "sampled"])
def test_a_negative_rate_leaves_the_distribution_defective(noise):
    wear = {"threshold": 5, "initial": normal(0, noise), "rate": -0.1, "diffusion": 1}
    life = fleet_after(model(wear, forecast=MANY | {"horizon": 1e6}), event("install", 0)).predict("u").remaining_life
    assert life.beyond_horizon == pytest.approx(1 - np.exp(-1), abs=3 * 0.5 / np.sqrt(MANY["samples"]))
    assert life.median is None


def test_independent_signals_multiply_their_survival():
    signals = {
        "a": WEAR | {"rate": 1, "diffusion": 2},
        "b": {"threshold": 0, "initial": 50, "rate": -0.45, "diffusion": 1},
    }
    life, a, b = (
        new_unit_life(model(signals=signals, forecast=MANY)),
        inverse_gaussian(100, 1, 2),
        inverse_gaussian(50, 0.45, 1),
    )
    assert chances(life) == pytest.approx(1 - a.sf(TIMES) * b.sf(TIMES), abs=0.004)
    assert life.fails_first[0] == pytest.approx(integrate.quad(lambda t: a.pdf(t) * b.sf(t), 0, 500)[0], abs=0.005)


def test_two_copies_of_a_signal_fail_like_one():
    twin = WEAR | {"rate": 1, "diffusion": 3}
    twins = model(signals={"a": twin, "b": twin}, correlation={"diffusion": [[1, 1], [1, 1]]}, forecast=MANY)
    assert chances(new_unit_life(twins)) == pytest.approx(inverse_gaussian(100, 1, 3).cdf(TIMES), abs=0.005)


@pytest.mark.parametrize("correlation", [-0.5, 0.5, 0.9])
def test_correlated_signals_leave_a_wedge_as_theory_says(correlation):
    """With no drift, the side by which a planar Brownian motion leaves a wedge is linear in its starting angle."""
    signals = {name: WEAR | {"rate": 0, "threshold": gap} for name, gap in (("a", 10), ("b", 13))}
    matrix = [[1, correlation], [correlation, 1]]
    life = new_unit_life(model(signals=signals, correlation={"diffusion": matrix}, forecast=MANY | {"horizon": 1e9}))
    angle = np.arctan2(13 * np.sqrt(1 - correlation**2), 10 - correlation * 13)
    assert life.fails_first[0] == pytest.approx(angle / np.arccos(-correlation), abs=0.01)


def test_a_fatal_switch_comes_after_a_lomax_wait():
    fatal = model(
        {"rate": 0, "diffusion": 0, "jump_per_severity": 200}, environment=environment(1.5, 0.01), forecast=MANY
    )
    life = fleet_after(fatal, event("environment", 0, state="slow"), event("environment", 40)).life("u")
    assert chances(life) == pytest.approx(stats.lomax(1.5, scale=140).cdf(TIMES), abs=0.001)


def test_a_schedule_on_the_clock_is_a_change_of_time():
    fleet = fleet_after(model({"rate": 1, "diffusion": 2, "time_effects": {"load": 1}}, forecast=MANY), reading(5, 0))
    life = fleet.life("u", [{"time": 55, "covariates": {"load": np.log(0.5)}}])
    assert chances(life) == pytest.approx(inverse_gaussian(100, 1, 2).cdf(50 + (TIMES - 50) / 2), abs=0.004)


def test_a_scheduled_state_changes_the_rate_and_jumps():
    wear = {"rate": 0, "rate_per_severity": 1, "jump_per_severity": 10, "diffusion": 0}
    fleet = fleet_after(model(wear, environment=environment(5, 1)), event("environment", 0, state="fast"))
    assert fleet.predict("u", []).remaining_life.median == pytest.approx(50)
    assert fleet.predict("u", [{"time": 20, "state": "slow"}]).remaining_life.median == pytest.approx(20 + 70)


def test_level_bands_are_fang_and_pans_equation_9():
    wear = {
        "threshold": 3,
        "transform": "log",
        "rate": normal(0.02, 0.005),
        "diffusion": 0.03,
        "time_scale": {"power": 1.2},
    }
    fleet = fleet_after(model(wear, forecast=MANY), reading(0, 1), reading(10, 1.5))
    precision, gained = 1 / 0.005**2 + 10**1.2 / 0.03**2, np.array([10, 20, 60]) ** 1.2 - 10**1.2
    mean = np.log(1.5) + gained * (0.02 / 0.005**2 + np.log(1.5) / 0.03**2) / precision
    spread = stats.norm.ppf(0.95) * np.sqrt(gained**2 / precision + 0.03**2 * gained)
    band = fleet.levels("u", [0, 10, 50])["wear"]
    np.testing.assert_allclose([band.low, band.median, band.high], np.exp([mean - spread, mean, mean + spread]), 0.005)


def test_a_level_that_may_be_past_the_threshold_is_taken_not_to_be():
    wear = {"initial": normal(99, 2), "rate": 1, "diffusion": 0}
    life = new_unit_life(model(wear, forecast=MANY))
    assert chances(life, [0, 1, 3]) == pytest.approx(stats.truncnorm(-0.5, np.inf, 1, 2).cdf([0, 1, 3]), abs=0.002)


def test_the_normal_quantile_and_gamma_draws():
    probabilities = np.array([2e-10, 1e-4, 0.07, 0.3, 0.5, 0.93, 1 - 1e-9])
    assert [draws.normal_quantile(p) for p in probabilities] == pytest.approx(stats.norm.ppf(probabilities), abs=2e-6)
    stream = np.zeros(1, np.uint64)
    with np.errstate(over="ignore"):
        for shape in (0.2, 7):
            assert stats.kstest([draws.gamma(stream, shape) for _ in range(3000)], stats.gamma(shape).cdf).pvalue > 0.01
