"""What every model must do, whatever its features."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from monitor import Fleet
from monitor.model.files import with_forecast
from monitor.posterior.mixture import bank_posterior
from tests.support import batch, calibration
from tests.support.build import fleet_after, simulated
from tests.support.family import CASES

pytestmark = pytest.mark.parametrize(("model", "scenario"), CASES.values(), ids=CASES)


def history(model, scenario, seed):
    return [
        e for e in simulated(model, replace(scenario, until=scenario.steady_after), 1, seed) if e["type"] != "failure"
    ]


def test_online_equals_batch(model, scenario):
    events, fleet = history(model, scenario, 1), Fleet(with_forecast(model, samples=16))
    approximate = len(model.signals) > 2 or any(s.diffusion.sd or s.time_scale.log_sd for s in model.signals.values())
    for count, event in enumerate(events, 1):
        fleet.apply(event)
        if count % max(len(events) // 8, 1) == 0 or event["type"] == "repair":
            batch.assert_matches(fleet.predict("unit-1"), model, events[:count], 2e-3 if approximate else 1e-6)
    member = fleet._core.current("unit-1")
    log_likelihood = bank_posterior(member.cohort.arrays, member.cohort.run_filters(), member.state.slot, 0)[2]
    assert log_likelihood == pytest.approx(
        batch.posterior(model, events).log_likelihood, abs=0.01 if approximate else 1e-6
    )


def test_intervals_are_calibrated(model, scenario):
    ranks = calibration.ranks(model, scenario, units=600, seed=2)
    assert calibration.coverage(ranks) == pytest.approx(0.9, abs=3 * np.sqrt(0.09 / len(ranks)))
    assert stats.kstest(ranks, "uniform").pvalue > 0.002


def test_a_snapshot_restores_exactly(model, scenario):
    events = history(model, scenario, 3)
    middle = len(events) // 2
    restored = fleet_after(model, *({**event, "unit": "other"} for event in events))
    assert restored.restore(fleet_after(model, *events[:middle]).snapshot("unit-1")) == "unit-1"
    for event in events[middle:]:
        restored.apply(event)
    unbroken = fleet_after(model, *events)
    assert restored.snapshot("unit-1") == unbroken.snapshot("unit-1")
    assert restored.predict("unit-1").to_json() == unbroken.predict("unit-1").to_json()


def test_a_gap_of_ages_gives_a_finite_prediction(model, scenario):
    events = history(model, scenario, 4)
    fleet = fleet_after(model, *events, {"type": "environment", "unit": "unit-1", "time": 1e9})
    assert fleet.predict("unit-1").remaining_life.quantiles[0].life == 0
    fleet.apply([event for event in events if event["type"] == "reading"][1] | {"time": 1e9})
    prediction = fleet.predict("unit-1")
    assert 0 <= prediction.remaining_life.mean <= prediction.remaining_life.horizon * (1 + 1e-9)
