"""The onset filter against a sum over onset times, each with its own dense Gaussian; and against the simulator."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from monitor import Fleet, ModelError, new_unit_life
from simulators.scenario import Scenario
from tests.support import calibration
from tests.support.build import environment, event, fleet_after, model, normal, plain, reading, simulated

SIGNAL = {"initial": normal(1, 0.5), "rate": normal(1, 0.3), "diffusion": 0.4, "noise": 0.3, "threshold": 40}
KNEE = {
    "healthy_rate": normal(0.05, 0.02),
    "healthy_diffusion": 0.1,
    "healthy_noise": 0.2,
    "onset_jump": normal(0.5, 0.3),
    "time_scale": {"exponential": 0.05},
}
SPEEDS = np.linspace(-2.6, 2.6, 9)


def given_onset(signal, times, values, onset, speed):
    """The density of the readings, and the mean of the last level, when wear begins at `onset` with this speed."""
    growth, healthy, worn = signal.time_scale.exponential.mean, np.minimum(times, onset), times > onset
    wear = speed * np.maximum(times - onset, 0)
    wear = np.expm1(growth * wear) / growth if growth else wear
    effects = [signal.initial, signal.healthy_rate, signal.rate, signal.onset_jump]
    design = np.column_stack([np.ones(len(times)), healthy + wear / speed, wear, worn])
    means = design @ [effect.mean for effect in effects]
    levels = design * [effect.sd**2 for effect in effects] @ design.T
    levels += signal.healthy_diffusion**2 * np.minimum.outer(healthy, healthy)
    levels += signal.diffusion.mean**2 * np.minimum.outer(wear, wear)
    covariance = levels + np.diag(np.where(worn, signal.noise, signal.healthy_noise or signal.noise) ** 2)
    last_level = means[-1] + levels[-1] @ np.linalg.solve(covariance, values - means)
    return stats.multivariate_normal(means, covariance).pdf(values), last_level


def brute_force(fitted, times, values, pieces=1):
    """The log likelihood, the chance that wear has begun, its mean time, and the mean level."""
    onset, signal = fitted.onset, fitted.signals["wear"]
    law, edges = (
        stats.weibull_min(onset.shape, scale=onset.scale),
        np.linspace(0, times[-1], pieces * (len(times) - 1) + 1),
    )
    deviates = SPEEDS if onset.speed_sd else np.zeros(1)
    cases = [(law.sf(times[-1]), math.inf, 1.0)]
    for mass, age in zip(np.diff(law.cdf(edges)), (edges[1:] + edges[:-1]) / 2, strict=True):
        by_age = max(age / onset.scale, 0.02) ** -onset.speed_exponent
        for deviate, share in zip(deviates, stats.norm.pdf(deviates) / stats.norm.pdf(deviates).sum(), strict=True):
            cases.append((mass * share, age, math.exp(onset.speed_sd * deviate) * by_age))
    priors, ages, speeds = np.array(cases).T
    densities, levels = np.array(
        [given_onset(signal, times, values, *case) for case in zip(ages, speeds, strict=True)]
    ).T
    weights = priors * densities / (priors @ densities)
    return math.log(priors @ densities), weights[1:].sum(), np.average(ages[1:], weights=weights[1:]), weights @ levels


def filtered(fitted, times, values):
    fleet = fleet_after(fitted, *map(reading, times.tolist(), values.tolist()))
    prediction, unit = fleet.predict("u"), fleet._core.current("u")
    log_likelihood = unit.cohort.run_filters().lives[unit.state.slot]["log_density_constant"]
    return log_likelihood, prediction.onset.probability, prediction.onset.time, prediction.signals["wear"].level.mean


@pytest.mark.parametrize("keys", [{}, KNEE])
@pytest.mark.parametrize(("speeds", "count"), [({}, 13), ({"speed_sd": 0.5, "speed_exponent": 0.4}, 5)])
def test_with_room_for_every_onset_time_it_equals_the_sum_over_them(keys, speeds, count):
    fitted, times = model(SIGNAL | keys, onset={"scale": 50, "shape": 1.3} | speeds), np.arange(count, dtype=float)
    values = 1 + 1.3 * np.maximum(times - 0.4 * count, 0) + np.random.default_rng(0).normal(0, 0.2, count)
    assert filtered(fitted, times, values) == pytest.approx(brute_force(fitted, times, values), rel=1e-5)


@pytest.mark.parametrize("keys", [{}, KNEE])
@pytest.mark.parametrize("seed", range(4))
def test_with_hypotheses_merged_it_stays_near_a_sum_over_a_finer_grid(keys, seed):
    fitted, times = model(SIGNAL | keys, onset={"scale": 50, "shape": 2, "speed_sd": 0.4}), np.arange(45.0)
    values = 1 + 0.9 * np.maximum(times - 34.3, 0) + np.random.default_rng(seed).normal(0, 0.25, len(times))
    found, expected = filtered(fitted, times, values), brute_force(fitted, times, values, pieces=3)
    assert list(found) == [
        pytest.approx(value, abs=room) for value, room in zip(expected, (0.25, 0.01, 0.5, 0.02), strict=True)
    ]


def test_a_healthy_units_life_is_the_onsets_law_given_survival_plus_the_wear_phase():
    sure = SIGNAL | {"initial": 0, "rate": 2, "diffusion": 0, "noise": 1e-3}
    fitted, law = model(sure, onset={"scale": 100, "shape": 2}), stats.weibull_min(2, scale=100)
    healthy = fleet_after(fitted, *(reading(time, 0) for time in range(61)))
    for life, age in ((new_unit_life(fitted), 0), (healthy.life("u"), 60)):
        for within in (25, 60, 150):
            expected = 1 - law.sf(age + within - 20) / law.sf(age)
            assert life.failure_probability(within) == pytest.approx(expected, abs=0.004)


ONSET = {"scale": 60, "shape": 2, "speed_sd": 0.4}
PLAIN = Scenario(every=2, until=3000, steady_after=60)
SECOND = SIGNAL | {"threshold": -45, "rate": normal(-1, 0.3), "wander": 0.05}
COMBINED = {
    "a knee with spikes": (
        model(SIGNAL | KNEE | {"spike_chance": 0.05, "spike_sd": 4}, onset=ONSET | {"speed_exponent": 0.7}),
        PLAIN,
    ),
    "pauses": (model(SIGNAL, onset=ONSET | {"pause_rate": 0.02}), PLAIN),
    "states": (
        model(
            SIGNAL | {"rate_per_severity": normal(0.3, 0.1), "jump_per_severity": normal(2, 0.5)},
            onset=ONSET,
            environment=environment(2, 0.2),
        ),
        PLAIN,
    ),
    "two signals and repairs": (
        model(
            onset=ONSET,
            signals={"wear": SIGNAL | {"time_scale": {"power": 1.3}, "rate": normal(0.4, 0.1)}, "flow": SECOND},
            correlation={"diffusion": [[1, -0.5], [-0.5, 1]]},
            repair={"effect": "ara1", "efficiency": 0.5},
        ),
        replace(PLAIN, repair_every=25),
    ),
}


@pytest.mark.parametrize("name", COMBINED)
def test_forecasts_are_calibrated_on_simulated_units(name):
    """As they are served. The error of a few hundred paths would be the same for all units, and add to the chance."""
    ranks = calibration.ranks(*COMBINED[name], units=1400, seed=5, samples=None)
    assert calibration.coverage(ranks) == pytest.approx(0.9, abs=3 * np.sqrt(0.09 / len(ranks)))
    assert stats.kstest(ranks, "uniform").pvalue > 0.002


@pytest.mark.parametrize("name", COMBINED)
def test_a_snapshot_restores_exactly_and_a_gap_of_ages_gives_a_prediction(name):
    fitted, scenario = COMBINED[name]
    events = [item for item in simulated(fitted, scenario, 1, 5) if item["type"] != "failure"]
    restored, unbroken = Fleet(fitted), fleet_after(fitted, *events)
    restored.restore(fleet_after(fitted, *events[:15]).snapshot("unit-1"))
    for item in events[15:]:
        restored.apply(item)
    assert restored.predict("unit-1") == unbroken.predict("unit-1")
    restored.apply(event("environment", 1e9, "unit-1"))
    after_gap = restored.predict("unit-1")
    is_unread = any(doubt.kind == "unread" for doubt in after_gap.doubts)
    assert (after_gap.status, after_gap.recommendation.action) == (
        "over_threshold",
        "inspect" if is_unread else "replace",
    )


def test_one_spike_is_no_onset_and_an_install_is_healthy_again():
    fitted = model(SIGNAL | {"spike_chance": 0.01, "spike_sd": 5}, onset=ONSET)
    fleet = fleet_after(fitted, *(reading(time, 6 if time == 10 else 1) for time in range(13)))
    assert fleet.predict("u").onset.probability < 0.02
    for time in range(13, 20):
        fleet.apply(reading(time, time - 11))
    assert plain(fleet.predict("u").onset) == {
        "probability": pytest.approx(1),
        "time": pytest.approx(12, abs=0.6),
    }
    fleet.apply(event("install", 20))
    assert plain(fleet.predict("u").onset) == {"probability": 0, "time": None}


@pytest.mark.parametrize(
    ("keys", "tables", "message"),
    [
        ({"healthy_rate": 1}, {}, r"add an \[onset\] table"),
        ({"noise": 0}, {"onset": ONSET}, "noise should be above 0"),
        ({"diffusion": normal(1, 0.2)}, {"onset": ONSET}, "onset.speed_sd"),
        ({}, {"onset": ONSET, "correlation": {"units": [[1, 0.5], [0.5, 1]]}}, "set those entries to 0"),
    ],
)
def test_what_cannot_go_with_onset_is_refused_with_the_fix(keys, tables, message):
    with pytest.raises(ModelError, match=message):
        model(SIGNAL | keys, **tables)
