"""Intervals hold, and flags are rare, on simulated units that stop, are renewed and get new sensors."""

from dataclasses import replace

import numpy as np
import pytest

from monitor import Fleet
from monitor.model.files import with_forecast
from simulators import plant
from tests.support import plants
from tests.support.build import environment, model, normal
from tests.support.plants import PUMP, PUMP_MODEL, scenario

CURVED = model(PUMP | {"rate": normal(3.2e-6, 5e-7), "time_scale": {"power": 2}, "diffusion": 2e-4, "outliers": 5})
ONSET = model(PUMP | {"rate": normal(0.006, 0.001)}, onset={"scale": 400, "shape": 2, "speed_sd": 0.2})
RUNS = {
    "logged weekdays": scenario(stops="weekends"),
    "unlogged weekdays": scenario(stops="weekends", logs_stops=False),
    "unlogged random stops": scenario(stops="random", logs_stops=False),
    "a logged sensor change": scenario(sensor_changes=1),
    "an unlogged renewal": scenario(lives=2, logs_installs=False),
    "joining half worn": scenario(joins_worn=True),
}


CASES = [(name, "plain") for name in RUNS] + [("an unlogged renewal", "bare"), ("joining half worn", "bare")]
CASES += [
    (name, kind)
    for kind in ("curved", "onset")
    for name in ("logged weekdays", "a logged sensor change", "an unlogged renewal")
]
MODELS = {"plain": PUMP_MODEL, "bare": model(PUMP), "curved": CURVED, "onset": ONSET}


@pytest.mark.parametrize(("name", "kind"), [*CASES, ("joining half worn", "onset")])
def test_intervals_hold_and_few_units_are_flagged(name, kind):
    found = plants.cases(MODELS[kind], MODELS[kind], RUNS[name], share=0.8 if "worn" in name else 2 / 3)
    print(name, plants.held(found), plants.flagged(found))
    assert 0.85 <= plants.held(found) <= 0.96
    assert plants.flagged(found) <= 0.05


@pytest.mark.parametrize("true_model", [PUMP_MODEL, model(PUMP)], ids=["with outliers", "without"])
def test_an_unexplained_step_is_still_flagged_30_readings_later(true_model):
    run = scenario(every=6, sensor_changes=1, logs_sensor_changes=False)
    found = plants.cases(true_model, true_model, run, share=0.6 + 30 * 6 / 1000)
    print(plants.flagged(found), np.mean([bool(case.prediction.doubts) for case in found]))
    assert np.mean([bool(case.prediction.doubts) for case in found]) >= 0.95  # a fall to the new level is a renewal


@pytest.mark.parametrize("true_model", [PUMP_MODEL, CURVED, ONSET], ids=["plain", "curved", "onset"])
def test_clean_units_are_hardly_ever_taken_for_stopped_or_renewed(true_model):
    fleet, mistaken = Fleet(with_forecast(true_model, samples=16)), 0
    for machine, events in plant.simulate(true_model, scenario(), 300, 3):
        for event in events:
            fleet.apply(event)
        prediction = fleet.predict(machine.name)
        mistaken += bool(prediction.doubts and prediction.doubts[-1].kind in ("renewal", "joined_worn"))
        mistaken += prediction.age != pytest.approx(machine.failure_time)
    assert mistaken < 3


@pytest.mark.parametrize(("stay", "stages", "method"), [(250, 30, "path-average"), (20, 8, "auto")])
def test_erlang_stays_are_forecast_with_the_time_already_spent(stay, stages, method):
    states = {name: {"severity": severity, "stages": stages} for name, severity in (("light", 0), ("heavy", 1))}
    wear = PUMP | {"rate": normal(0.001, 0.0001), "rate_per_severity": normal(0.006, 0.0003), "diffusion": 0.004}
    regular = model(wear, environment=environment(400, 1 / (400 * stay), **states), forecast={"method": method})
    as_exponential = model(wear, environment=environment(400, 1 / (400 * stay), light=0, heavy=1))
    found, blind = (plants.cases(own, regular, replace(scenario(), substeps=2)) for own in (regular, as_exponential))
    assert 0.85 <= plants.held(found) <= 0.96
    widths = [
        np.median([np.ptp([q.life for q in c.prediction.remaining_life.quantiles]) for c in own])
        for own in (found, blind)
    ]
    assert widths[0] < 0.8 * widths[1]


def test_risk_limit_advice_stays_once_it_is_given():
    noisy = model(PUMP | {"noise": 0.25, "diffusion": 0.02}, advice={"lead_time": 100}, forecast={"samples": 256})
    taken_back = 0
    for machine, stream in plant.simulate(noisy, scenario(every=4), 60, 4):
        fleet, actions, events = Fleet(noisy), [], list(stream)
        for event in events:
            fleet.apply(event)
            if event["time"] > machine.failure_time - 450:
                actions.append(fleet.predict(machine.name).recommendation.action == "replace")
        taken_back += (np.diff(np.array(actions, int)) < 0).any()
    print(taken_back)
    assert taken_back <= 3
