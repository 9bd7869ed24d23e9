"""A grid of feature combinations, each with a way to run it for about 60 time units of a life of about 100."""

from dataclasses import replace

from monitor import load_model
from simulators.scenario import Faults, Scenario
from tests.support import EXAMPLES
from tests.support.build import WEAR, environment, model, normal

PLAIN = Scenario(every=4, until=3000, steady_after=60)
REPAIRED = replace(PLAIN, repair_every=22)
LOADED = {"covariates": {"load": (-1, 1)}, "covariates_every": 13}
SWITCHING = {"rate": normal(0.5, 0.15), "rate_per_severity": normal(0.3, 0.1), "jump_per_severity": normal(3, 1)}
FALLING = {"threshold": 10, "initial": normal(90, 2), "rate": normal(-0.8, 0.15), "diffusion": 1.2}
NOISY = WEAR | {"initial": normal(0, 2), "noise": 1}
UNITS = [[1, 0.3, 0.5, 0], [0.3, 1, 0, 0.2], [0.5, 0, 1, -0.6], [0, 0.2, -0.6, 1]]

CASES = {
    "plain": (model(), PLAIN),
    "noise and learned diffusion": (model(NOISY | {"diffusion": normal(1, 0.3)}), PLAIN),
    "switching": (model(SWITCHING | {"diffusion": normal(1, 0.3)}, environment=environment(1, 0.05)), PLAIN),
    "fast switching on a curved clock": (
        model(
            {"rate": normal(0.1, 0.02), "time_scale": {"power": 1.4}, "time_effects": {"load": 0.5}, "diffusion": 0.4},
            environment=environment(
                [[0, 3], [1, 0]],
                [[1, 0.3], [0.8, 1]],
                low={"covariates": {"load": 0}},
                high={"covariates": {"load": 1}},
            ),
        ),
        PLAIN,
    ),
    "log transform and rate effects": (
        model(
            {"threshold": 50, "transform": "log", "initial": normal(0, 0.2), "rate": normal(0.035, 0.006)}
            | {"diffusion": 0.04, "noise": 0.05, "rate_effects": {"load": 0.3}}
        ),
        replace(PLAIN, **LOADED),
    ),
    "rising and falling, correlated": (
        model(
            signals={"wear": NOISY, "thickness": FALLING},
            correlation={"diffusion": [[1, -0.7], [-0.7, 1]], "units": UNITS},
        ),
        replace(PLAIN, faults=Faults(gaps=0.3)),
    ),
    "ard1, no noise, jumps": (
        model(SWITCHING, environment=environment(2, 0.05), repair={"effect": "ard1", "efficiency": 0.6}),
        REPAIRED,
    ),
    "ard_inf, read before, common noise": (
        model(
            signals={"wear": NOISY, "play": WEAR | {"diffusion": 1.5}},
            correlation={"diffusion": {"common_noise": 0.8}},
            repair={"effect": "ard_inf", "efficiency": {"wear": 0.3, "play": 0.5}, "noise": 1},
        ),
        replace(REPAIRED, scheme="before"),
    ),
    "ara1, read after, exponential clock": (
        model(
            {"rate": normal(0.4, 0.08), "time_scale": {"exponential": 0.02}, "time_effects": {"load": 0.4}},
            repair={"effect": "ara1", "efficiency": 0.5},
        ),
        replace(REPAIRED, scheme="after", **LOADED),
    ),
    "ara_inf, read between, learned diffusion": (
        model(
            NOISY | {"rate": normal(0.3, 0.06), "time_scale": {"power": 1.3}, "diffusion": normal(0.6, 0.15)},
            repair={"effect": "ara_inf", "efficiency": 0.4},
        ),
        replace(REPAIRED, scheme="neither"),
    ),
    "a wandering rate and a threshold per unit": (
        model(
            {
                "threshold": normal(100, 8),
                "wander": 0.03,
                "noise": 0.5,
                "diffusion": 0.2,
                "rate_effects": {"load": 0.3},
            },
            repair={"effect": "ard1", "efficiency": 0.3},
        ),
        replace(REPAIRED, **LOADED),
    ),
    "a growth constant per unit": (
        model(
            NOISY
            | {"rate": normal(0.15, 0.03), "diffusion": 0.1}
            | {"time_scale": {"exponential": normal(0.03, 0.006), "rate_coupling": 0.5, "initial_coupling": 4}}
        ),
        PLAIN,
    ),
    "a power per unit, with age reductions": (
        model(
            {"rate": normal(0.15, 0.02), "diffusion": 0.3, "noise": 0.5}
            | {"time_scale": {"power": normal(1.5, 0.15), "rate_coupling": -6}},
            repair={"effect": "ara1", "efficiency": 0.3},
        ),
        REPAIRED,
    ),
    "repairs that speed the wear": (
        model(
            SWITCHING | {"rate": normal(0.3, 0.08), "noise": 0.5, "wander": 0.01},
            environment=environment(2, 0.05),
            repair={"effect": "ard1", "efficiency": 0.6, "acceleration": 1.3},
        ),
        REPAIRED,
    ),
    "everything": (
        load_model(EXAMPLES / "gearbox.toml"),
        Scenario(
            every=12,
            until=10_000,
            steady_after=180,
            repair_every=70,
            covariates={"oil_temperature": (50, 75)},
            covariates_every=40,
            faults=Faults(gaps=0.2),
        ),
    ),
}
