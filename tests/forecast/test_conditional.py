"""Conditional Monte Carlo, against the closed form and against the general sampler with many paths."""

import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

from monitor.fleet.batches import predictions_of
from monitor.model.files import with_forecast
from monitor.risks.wear.methods.conditional.one_signal import ConditionalPaths
from tests.support import EXAMPLES
from tests.support.build import environment, event, fleet_after, model, normal, plain, query_of, reading, simulated
from tests.support.commands import json_lines, write_events
from tests.support.family import CASES

CHANCES = [0.01, 0.05, 0.25, 0.5, 0.75, 0.95]
ONE_SIGNAL = {name: case for name, case in CASES.items() if len(case[0].signals) == 1}


def conditioned(fleet, name):
    query = query_of(fleet, name)
    return ConditionalPaths(query.setting).life(query)


def assert_close(life, times):
    for time, chance in zip(times, CHANCES, strict=True):
        assert life.failure_probability(time) == pytest.approx(chance, abs=0.004 if chance < 0.02 else 0.015)


@pytest.mark.parametrize(("gap", "diffusion"), [(100, 1), (100, 8), (2, 2), (100, 0.05)])
def test_it_gives_the_inverse_gaussian_law(gap, diffusion):
    fleet = fleet_after(model({"threshold": gap, "rate": 1, "diffusion": diffusion}), event("install", 0))
    shape = (gap / diffusion) ** 2
    assert_close(conditioned(fleet, "u"), stats.invgauss(gap / shape, scale=shape).ppf(CHANCES))


@pytest.mark.parametrize(("fitted", "scenario"), ONE_SIGNAL.values(), ids=ONE_SIGNAL)
def test_it_equals_the_general_sampler_or_leaves_the_unit_to_it(fitted, scenario):
    events = [own for own in simulated(fitted, scenario, 1, 1) if own["type"] != "failure"]
    used = 0
    for share in (0.3, 0.7, 0.95):
        fleet = fleet_after(with_forecast(fitted, samples=65536), *events[: int(share * len(events))])
        if life := conditioned(fleet, "unit-1"):
            used += 1
            assert_close(life, [fleet.life("unit-1").quantile(chance) for chance in CHANCES])
            assert (np.diff(life.times) >= 0).all() and (np.diff(life.probabilities) >= 0).all()
    assert used


def test_jumps_near_the_threshold_and_a_rate_that_may_be_negative():
    near = model({"rate": 0.05, "jump_per_severity": normal(6, 2), "noise": 0.5}, environment=environment(4, 0.02))
    doubtful = model({"rate": normal(0.5, 0.3), "rate_per_severity": 0.1}, environment=environment(4, 0.002))
    for fitted, level in ((near, 94), (doubtful, 1)):
        events = event("environment", 0, state="slow"), reading(1000 if level > 1 else 1, level)
        usual, exact = (fleet_after(with_forecast(fitted, samples=own), *events).life("u") for own in (None, 65536))
        for time in np.geomspace(0.01, exact.times[-1], 40):
            assert usual.failure_probability(time) == pytest.approx(exact.failure_probability(time), abs=0.02)


@pytest.mark.parametrize("more", [[], ["--samples", "64"]])
def test_the_kernels_also_run_as_python(tmp_path, more):
    events = [event("environment", 0, state="slow"), reading(50, vibration=60), reading(90, vibration=130)]
    command = [sys.executable, "-m", "monitor", "replay", write_events(tmp_path / "e.jsonl", events), "--last", *more]
    compiled, plain = (
        json_lines(
            subprocess.check_output([*command, "--model", EXAMPLES / "bearing.toml"], env=os.environ | own, text=True)
        )
        for own in ({}, {"NUMBA_DISABLE_JIT": "1"})
    )
    assert plain[0]["remaining_life"]["median"] == pytest.approx(compiled[0]["remaining_life"]["median"], rel=1e-9)


def test_units_forecast_together_get_what_they_do_one_by_one():
    fitted = model({"rate_per_severity": 0.2, "diffusion": normal(1, 0.3)}, environment=environment(4, 0.002))
    events = [event("environment", 0, f"u{unit}", state=state) for unit, state in enumerate(["slow", "fast"] * 100)]
    events += [reading(20, level, f"u{unit}") for unit, level in enumerate([20, 95, 300, 40, 10] * 50)]
    core = fleet_after(fitted, *events, event("failure", 21, "u3"))._core
    together = predictions_of(core.capture(name, lasts="until the next event") for name in core.units)
    assert [*map(plain, together)] == [plain(core.predict(name)) for name in core.units]
