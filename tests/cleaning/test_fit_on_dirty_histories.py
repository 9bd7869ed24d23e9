"""The unaided fit on dirty histories, against their clean twins and against the true model."""

from dataclasses import replace

import numpy as np
import pytest

from monitor import Fleet
from monitor.cleaning.survey import survey
from monitor.cleaning.tidy import tidy
from monitor.evaluation.backtest import backtest
from monitor.events import Reading
from monitor.fitting.choice import choose_candidate
from monitor.fitting.request import Request
from monitor.intake.rules import IntakeRules
from monitor.recordings.history import History
from monitor.recordings.reading_table import ReadingTable
from simulators import plant
from simulators.scenario import Faults
from tests.support import plants
from tests.support.build import environment, model, normal
from tests.support.plants import PUMP, PUMP_MODEL, scenario

HOURS = Request(time_unit="h")


def quantiles(found):
    return np.array([[quantile.life for quantile in case.prediction.remaining_life.quantiles] for case in found])


def test_unlogged_stops_in_the_history_and_live():
    run = scenario(stops="random", logs_stops=False)
    choice = choose_candidate(plants.history(PUMP_MODEL, run, 30, 7), HOURS)
    found = plants.cases(choice.model, PUMP_MODEL, run)
    error = np.median([abs(case.prediction.remaining_life.median / case.life_left - 1) for case in found])
    print(plants.held(found), error)
    assert 0.85 <= plants.held(found) <= 0.96
    assert error <= 0.16
    assert "Left out as taken while stopped" in choice.account[0]


def test_codes_and_unlogged_renewals_change_little():
    clean = scenario(lives=3)
    dirty = replace(scenario(lives=3, logs_installs=False), faults=Faults(codes=0.02))
    fitted = [choose_candidate(plants.history(PUMP_MODEL, run, 12, 7), HOURS) for run in (clean, dirty)]
    twin, found = (quantiles(plants.cases(own.model, PUMP_MODEL, scenario(), units=20)) for own in fitted)
    print(abs(found / twin - 1).max())
    assert found == pytest.approx(twin, rel=0.1)
    assert "fall back to new 24 times" in " ".join(fitted[1].account)


def test_four_tags_stamped_apart_give_the_lives_of_aligned_ones():
    sensors = {name: {"baseline": 10 * k, "weight": 0.25 / k, "share": 0.25} for k, name in enumerate("abcd", 1)}
    true_model, medians = model(PUMP | {"sensors": sensors}), []
    for run in (scenario(), scenario(tag_delay=1 / 6)):
        fleet = Fleet(choose_candidate(plants.history(true_model, run, 12, 7), HOURS).model)
        for _, events in plant.simulate(true_model, run, 10, 8):
            for event in (event for event in events if event["time"] <= 700):
                fleet.apply(event)
        medians.append([fleet.predict(unit).remaining_life.median for unit in fleet])
    print(abs(np.divide(*medians) - 1).max())
    assert medians[1] == pytest.approx(medians[0], rel=0.05)


def test_regular_campaigns_get_erlang_stays():
    states = {name: {"severity": severity, "stages": 40} for name, severity in (("light", 0), ("heavy", 1))}
    wear = PUMP | {"rate": normal(0.001, 0.0001), "rate_per_severity": normal(0.006, 0.0007), "diffusion": 0.004}
    true_model = model(wear, environment=environment(4000, 1 / (4000 * 200), **states))
    fitted = choose_candidate(plants.history(true_model, scenario(), 30, 7), HOURS).model
    tested = plants.history(true_model, scenario(), 60, 8)
    ratio = backtest(fitted, tested).scores.loss / backtest(true_model, tested).scores.loss
    print(ratio)
    assert all(20 < state.stages < 80 for state in fitted.states.values())
    assert ratio <= 1.15


def test_a_fast_sensor_gets_a_sample_period():
    fitted = choose_candidate(plants.history(PUMP_MODEL, scenario(every=0.5), 6, 7), HOURS).model
    assert 2 < fitted.sample_period < 4


def test_lives_that_join_worn_get_an_age():
    history = plants.history(PUMP_MODEL, scenario(lives=2, joins_worn=True), 10, 7)
    tidied, notes = tidy(history, IntakeRules({}), "h", ["wear"])
    pairs = zip(tidied.lives("h")[::2], history.lives("h")[::2], strict=True)
    assert np.median([life.ages[0] / recorded.events[0].time for life, recorded in pairs]) == pytest.approx(1, abs=0.15)
    assert "Already worn at the first reading" in notes[0]


@pytest.mark.parametrize(
    "wear",
    [PUMP, PUMP | {"initial": 0, "threshold": 5}, PUMP | {"threshold": -3, "rate": -0.004}, PUMP | {"noise": 0.6}],
    ids=["rising", "from zero", "through zero", "noisy"],
)
def test_a_clean_history_is_left_as_it_is(wear):
    history = plants.history(model(wear), scenario(), 100, 9)
    rules = survey(ReadingTable.of(history.lives("h")), ["wear"])
    tidied, notes = tidy(history, rules, "h", ["wear"])
    assert (rules, notes, tidied.units) == (IntakeRules({}, stopped_states=[]), [], history.units)


def test_operating_regimes_are_no_renewals():
    random, events = np.random.default_rng(0), []
    for unit in range(30):
        for time in range(200):
            speed = random.choice([100.0, 85.0], p=[0.85, 0.15]) + random.normal(0, 0.01)
            events.append(Reading(unit=str(unit), time=float(time), values={"fan": speed}))
    assert tidy(History(events), IntakeRules({}), "h", ["fan"]).notes == []


def test_noise_that_is_cut_off_at_zero_is_no_stop():
    random, ages = np.random.default_rng(0), np.tile(np.arange(500.0), 10)
    pressures = np.maximum(600 * (ages / 500) ** 2 + random.normal(10, 25, len(ages)), 0)
    table = ReadingTable(np.repeat(np.arange(10), 500), ages, np.full(len(ages), ""), {"pressure": pressures}, {})
    assert survey(table, ["pressure"]).limits == {}
