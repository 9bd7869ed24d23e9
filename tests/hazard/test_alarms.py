"""Alarms raise the hazard for a time."""

import math

import pytest
from scipy import stats

from monitor import Fleet, fit_model
from simulators.scenario import Scenario
from tests.support.build import event, fleet_after, hazard_model, simulated
from tests.support.commands import write_events


def with_alarm(**keys):
    return hazard_model(shape=1, alarms={"E1": {"effect": math.log(20), "lasts": 5} | keys})


def risk(model, within, *alarms, now=None):
    events = [event("install", 0), *(event("alarm", time, code="E1") for time in alarms)]
    return fleet_after(model, *events, event("inspection", now or alarms[-1])).life("u").failure_probability(within)


@pytest.mark.parametrize(
    ("keys", "since", "within", "raised"),
    [({}, 0, 3, 3), ({}, 0, 30, 5), ({}, 4, 30, 1), ({}, 6, 30, 0), ({"delay": 2}, 0, 1.5, 0), ({"delay": 2}, 1, 9, 3)],
)
def test_the_risk_is_that_of_a_constant_hazard_which_is_raised_for_a_time(keys, since, within, raised):
    expected = -math.expm1(-(within + 19 * raised) / 100)
    assert risk(with_alarm(**keys), within, 10, now=10 + since) == pytest.approx(expected, rel=0.005)


def test_a_flood_counts_as_one_episode():
    flood = [10 + step / 10 for step in range(31)]
    assert risk(with_alarm(), 9, *flood) == pytest.approx(risk(with_alarm(), 9, 13), rel=1e-6)
    assert risk(with_alarm(delay=2), 9, *flood) == pytest.approx(-math.expm1(-(9 + 19 * 3) / 100), rel=0.005)


def test_a_code_that_the_model_does_not_know_changes_nothing():
    events = event("install", 0), event("alarm", 9, code="other")
    assert fleet_after(with_alarm(), *events).life("u").failure_probability(5) == pytest.approx(
        1 - math.exp(-0.05), rel=0.005
    )


@pytest.mark.parametrize("delay", [0, 3])
def test_the_fit_finds_the_code_that_foretells_and_its_times(tmp_path, delay):
    """The effect's standard error is about that of the two counts of failures, √(1/200 + 1/100) = 0.12."""
    alarms = {
        "E1": {"effect": 4, "delay": delay, "lasts": 5, "rate": 0.01},
        "noise": {"effect": 0, "lasts": 5, "rate": 0.05},
    }
    events = simulated(hazard_model(scale=200, shape=1.5, alarms=alarms), Scenario(every=1, until=2000), 300, seed=0)
    fitted = fit_model(write_events(tmp_path / "log.jsonl", events), time_unit="d")
    ((code, alarm),) = fitted.hazard.alarms.items()
    assert (code, fitted.fitted.verdict) == ("E1", "signals_help")
    assert alarm.effect == pytest.approx(4, abs=0.4)
    assert (alarm.delay, alarm.lasts) == pytest.approx((delay, 5), abs=0.5)

    fleet, ranks = Fleet(fitted), []
    for item in simulated(
        hazard_model(scale=200, shape=1.5, alarms=alarms), Scenario(every=1, until=2000), 200, seed=1
    ):
        if item["type"] == "install":
            fleet.apply(item)
        elif item["type"] == "failure":
            ranks.append(fleet.life(item["unit"]).failure_probability(item["time"]))
    assert stats.kstest(ranks, "uniform").pvalue > 0.001
