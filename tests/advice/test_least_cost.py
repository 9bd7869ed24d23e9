import numpy as np
import pytest
from scipy import optimize

from benchmarks import advice, onset_simulated
from monitor import Fleet, new_unit_life
from monitor.advice.timing import cheapest_rates
from monitor.evaluation.evaluator import Evaluator
from monitor.evaluation.policies import follow_advice
from monitor.recordings.history import History
from monitor.risks.lives import Lives
from simulators.scenario import Scenario
from tests.support.build import event, fleet_after, model, normal, reading, simulated

COSTS = {"replace": 1, "failure": 10, "lead_time": 20}
SURE = {"rate": 1, "diffusion": 0.1}


def test_for_a_new_unit_it_is_the_classic_age_replacement():
    life, ages = new_unit_life(model({"rate": 1, "diffusion": 3})), np.linspace(0, 1, 2000)

    def rate(age):
        return (1 + 9 * life.failure_probability(age)) / (
            age * np.mean(1 - np.interp(age * ages, life.times, life.probabilities))
        )

    expected = optimize.minimize_scalar(rate, bounds=(20, 100)).fun
    assert cheapest_rates(Lives.of([life]).tables, 0.0, np.array([life.mean(5000)]), 1.0, 9.0)[0, 0] == pytest.approx(
        expected, rel=1e-3
    )


def test_in_a_closed_loop_it_beats_every_simple_policy():
    shares = advice.compare("steady", 10, 1500)
    assert (shares["alarm"] <= 0.9, shares["age"] <= 0.6, shares["foresight"] <= 1.15) == (True, True, True), shares


def test_orders_come_when_due_in_said_and_then_stay():
    priced = model({"diffusion": 0.5, "noise": 1}, costs=COSTS, forecast={"samples": 512})
    fleet, advice_by_unit = Fleet(priced), {}
    for item in simulated(priced, Scenario(every=0.5, until=500), 25, 0):
        fleet.apply(item)
        if item["time"] >= 30:
            advice_by_unit.setdefault(item["unit"], []).append(fleet.predict(item["unit"]).recommendation)
    ordered = [np.array([entry.action == "replace" for entry in entries]) for entries in advice_by_unit.values()]
    assert sum((own[:-1] & ~own[1:]).any() for own in ordered) <= 1
    waits = [own.argmax() / 2 for own in ordered]
    assert np.mean([entries[0].due_in for entries in advice_by_unit.values()]) == pytest.approx(
        np.mean(waits), rel=0.12
    )


def test_rarer_readings_bring_the_order_forward():
    def action(every):
        return (
            fleet_after(model(SURE, costs=COSTS), *(reading(t, t) for t in range(0, 73, every)))
            .predict("u")
            .recommendation
        )

    assert (action(1).action, action(12).action) == ("none", "replace")
    assert action(12).risk < 0.001 < 0.99 < action(12).risk_of_waiting


def test_repairs_give_way_to_replacement_as_they_stop_paying():
    repairable = model(SURE, costs=COSTS | {"repair": 0.15}, repair={"effect": "ard1", "efficiency": 0.5})
    fleet, orders, level, anchor, time = fleet_after(repairable, reading(0, 0)), [], 0, 0, 0
    while "replace" not in orders:
        time, level = time + 1, level + 1
        fleet.apply(reading(time, level))
        if (action := fleet.predict("u").recommendation.action) != "none":
            orders.append(action)
            time, level = time + 20, anchor + (level + 20 - anchor) / 2
            anchor = level
            fleet.apply(event("repair", time))
    assert orders == ["repair", "repair", "replace"]  # they buy 48, 24 and 12 h, and an hour is worth about 0.008


def test_a_failure_that_costs_no_more_is_left_to_happen():
    recommendation = (
        fleet_after(model(costs=COSTS | {"failure": 1}), reading(0, 0), reading(1, 1)).predict("u").recommendation
    )
    assert (recommendation.action, "Running to failure" in recommendation.reason) == ("none", True)


@pytest.mark.parametrize(("unseen_for", "action"), [(9, "none"), (10, "inspect"), (200, "inspect")])
def test_hidden_failures_are_inspected_when_due(unseen_for, action):
    hidden = model(SURE, costs=COSTS | {"lead_time": 0}, inspection={"interval": 10})
    assert (
        fleet_after(hidden, reading(0, 0), event("environment", unseen_for)).predict("u").recommendation.action
        == action
    )


def test_noise_does_not_get_healthy_units_replaced():
    """Wear may take under a week here. Looking only one reading ahead replaces most units before it begins."""
    plant = onset_simulated.PLANTS["quick and noisy"]
    vibration = {"threshold": 7.1, "transform": "log", "initial": normal(0.405, 0.2), "rate": normal(0.104, 0.02)}
    true_model = model(
        signals={"vibration": vibration | {"diffusion": 0.005, "noise": plant.noise}},
        onset={"scale": plant.onset_scale, "shape": plant.onset_shape, "speed_sd": plant.rate_sd},
        costs=onset_simulated.COSTS.model_dump(),
        forecast={"samples": 256},
    )
    tested = onset_simulated.bearings(plant, 25, 0)
    history = History(item for bearing in tested for item in bearing.events())
    records = follow_advice(true_model, Evaluator.for_model(true_model, history))
    orders, (onsets, lives) = np.array([own.advised_at for own in records]), np.array([own[1:3] for own in tested]).T
    assert (orders < onsets).sum() <= 2
    assert (orders + 3 >= lives).sum() <= 5  # about a tenth wear too fast for any rule to catch
