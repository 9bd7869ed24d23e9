"""Properties 1 to 4 of Wang and others (2021), on their exact constructions and with their parameters."""

import numpy as np
import pytest

from simulators.traits import draw_traits
from simulators.wang import WangProcess
from tests.support.build import model

RATES, PRIVATE, COMMON = np.array([0.437, 0.312, 0.095]), np.array([0.068, 0.179, 0.238]), 0.25
EFFECTS = np.array([[0.156, 0.320], [0.535, 0.115], [0.093, -0.415]])
UNITS = 2500


def paths(key, effect, power, steps):
    """[unit, step, signal]: the levels after each step, which is "repair" or (duration, first covariate)."""
    signals = {
        f"pc{j}": {"threshold": 1e3, "initial": 0, "rate": RATES[j], "diffusion": np.hypot(COMMON, PRIVATE[j])}
        | {"time_scale": {"power": power}, key: dict(zip("ab", EFFECTS[j], strict=True))}
        for j in range(3)
    }
    wang = model(
        signals=signals,
        correlation={"diffusion": {"common_noise": COMMON}},
        repair={"effect": effect, "efficiency": 0.5},
    )
    random, result = np.random.default_rng(list((key + effect).encode())), np.zeros((UNITS, len(steps), 3))
    for levels in result:
        process = WangProcess(wang, draw_traits(wang, random), random)
        for index, step in enumerate(steps):
            process.repair() if step == "repair" else process.advance(np.array([step[0]]), 0, {"a": step[1], "b": 0.5})
            levels[index] = process.levels
    return result


def speed(covariate):
    return np.exp(EFFECTS @ [covariate, 0.5])


def assert_moments(increments, mean, covariance):
    variances = covariance.diagonal()
    assert (abs(increments.mean(0) - mean) < 3.5 * np.sqrt(variances / UNITS)).all()
    errors = np.sqrt((np.outer(variances, variances) + covariance**2) / UNITS)
    assert (abs(np.cov(increments.T) - covariance) < 3.5 * errors).all()


@pytest.mark.parametrize("effect", ["ard1", "ard_inf"])
def test_property_1(effect):
    levels = paths("rate_effects", effect, 1.2, [(25, 0.5), "repair", (5, 0), (10, 1)])
    wear = 40**1.2 - 30**1.2
    assert_moments(levels[:, 3] - levels[:, 2], RATES * speed(1) * wear, (COMMON**2 + np.diag(PRIVATE**2)) * wear)


@pytest.mark.parametrize("effect", ["ara1", "ara_inf"])
def test_property_2(effect):
    levels = paths("time_effects", effect, 1.2, [(25, 1), "repair", (5, 1), (8, 1)])
    start, end = (17.5 * speed(1)) ** 1.2, (25.5 * speed(1)) ** 1.2
    overlap = (np.minimum.outer(end, end) - np.maximum.outer(start, start)).clip(0)
    assert overlap[0, 1] > 0 == overlap[1, 2]  # both cases of eq. 24
    covariance = COMMON**2 * overlap + np.diag(PRIVATE**2 * (end - start))
    assert_moments(levels[:, 3] - levels[:, 2], RATES * (end - start), covariance)


@pytest.mark.parametrize(
    ("memory", "repairs"), [("1", []), ("1", ["repair"]), ("_inf", ["repair"])], ids=["3", "4, one", "4, infinite"]
)
def test_properties_3_and_4(memory, repairs):
    steps = [(20, 0.5), (5, 0), *repairs, (15, 0), (10, 1), *repairs, (10, 1)]
    adjusted, rescaled = (
        paths("rate_effects", f"ard{memory}", 1, steps),
        paths("time_effects", f"ara{memory}", 1, steps),
    )
    errors = np.sqrt((adjusted.var(0) + rescaled.var(0)) / UNITS)
    assert (abs(adjusted.mean(0) - rescaled.mean(0)) < 3.5 * errors).all()


def test_an_age_reduction_retraces_the_path():
    levels = paths("time_effects", "ara1", 1.2, [(10, 0), (10, 0), "repair", (10, 0)])
    np.testing.assert_allclose(levels[:, 2:], levels[:, :2], atol=1e-5)
