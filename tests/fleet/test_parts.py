"""A machine of parts in series, beside each part as a machine of its own."""

import json
import math
import random

import numpy as np
import pytest
from scipy import stats

from benchmarks.pumps import pump_fleet, score_pumps
from monitor import EventError, Fleet, ModelError, backtest_model, fit_model, forecast_table
from monitor.events import parse_event
from monitor.model import validate_model
from monitor.planning.work_list import work_list
from monitor.recordings.members import work_after
from simulators.scenario import Operation, Scenario
from tests.support.build import WEAR, event, fleet_after, hazard_model, model, reading, simulated
from tests.support.commands import write_events
from tests.support.parts import LEAK, MACHINE, machine, machine_history


def chances(life, spans=(10, 30, 50, 70)):
    return np.array([life.failure_probability(span) for span in spans])


def test_a_machine_survives_while_all_its_parts_do():
    readings = [(time, 1.1 * time, 0.7 * time) for time in range(0, 30, 3)]
    whole = fleet_after(MACHINE, *(reading(time, wear=wear, leak=leak) for time, wear, leak in readings))
    bearing = fleet_after(model({"noise": 1}), *(reading(time, wear) for time, wear, _ in readings))
    seal = fleet_after(model(LEAK), *(reading(time, leak) for time, _, leak in readings))
    belt = stats.weibull_min(2.5, scale=150)
    survival = belt.sf(27 + np.array([10, 30, 50, 70])) / belt.sf(27)
    survival *= (1 - chances(bearing.life("u"))) * (1 - chances(seal.life("u")))
    assert chances(whole.life("u")) == pytest.approx(1 - survival, abs=0.005)
    parts = whole.predict("u").components
    assert parts["bearing"].remaining_life.median == pytest.approx(bearing.predict("u").remaining_life.median, rel=0.01)
    assert sum(part.fails_first for part in parts.values()) == pytest.approx(1, abs=0.001)


@pytest.mark.parametrize(("named", "ages"), [({"component": "seal"}, [50, 10, 50]), ({}, [10, 10, 10])])
def test_an_install_renews_the_part_that_it_names_or_else_all(named, ages):
    fleet = fleet_after(MACHINE, reading(0, wear=0, leak=0), event("install", 40, **named), reading(50, leak=5))
    assert [part.age for part in fleet.predict("u").components.values()] == ages


def test_a_failed_part_fails_the_machine_until_it_is_replaced():
    fleet = fleet_after(MACHINE, reading(0, wear=0, leak=0), event("failure", 5, component="belt"))
    prediction = fleet.predict("u")
    assert (prediction.status, prediction.recommendation.component) == ("failed", "belt")
    assert [part.status for part in prediction.components.values()] == ["ok", "ok", "failed"]
    fleet.apply(event("install", 6, component="belt"))
    assert fleet.predict("u").status == "ok"


def test_a_failure_that_names_no_part_is_the_machines_until_one_part_is_replaced():
    fleet = fleet_after(MACHINE, reading(0, wear=0, leak=0), event("failure", 5))
    prediction = fleet.predict("u")
    assert (prediction.status, prediction.recommendation.action) == ("failed", "inspect")
    assert [(job["component"], job["cannot_wait"]) for job in work_list([prediction], {})] == [(None, True)]
    fleet.apply(event("install", 6, component="seal"))
    assert {part.status for part in (fleet.predict("u"), *fleet.predict("u").components.values())} == {"ok"}


@pytest.mark.parametrize(("named_at", "owner"), [(5, "seal"), (50, None)])
def test_work_that_answers_a_later_failure_does_not_place_one_that_names_no_part(named_at, owner):
    events = [event("failure", 5), event("failure", named_at, component="seal"), event("install", 51, component="seal")]
    assert work_after([*map(parse_event, events)]) == (owner, 51)


def test_an_order_ages_the_parts_of_a_metered_machine_by_its_running_time():
    metered = [event("reading", time, values={}, age=time / 2) for time in range(0, 41, 4)]
    found = fleet_after(MACHINE, *metered, event("order", 60, action="inspect")).predict("u")
    assert [part.age for part in (found, *found.components.values())] == pytest.approx([30] * 4)


def test_a_machine_that_is_stopped_for_the_weekend_has_the_risk_of_its_parts():
    belt = {"hazard": {"scale": 900, "shape": 3}}
    keys = {"format": 1, "name": "m", "time_unit": "h", "advice": {"lead_time": 24}}
    weekends = [event("environment", 168 * week + hour, running=not hour) for week in range(6) for hour in (0, 120)]
    machine_risk, belt_risk = (
        fleet_after(validate_model(keys | tables), *weekends).predict("u").recommendation.risk
        for tables in ({"components": {"belt": belt}}, belt)
    )
    law = stats.weibull_min(3, scale=900)
    assert [machine_risk, belt_risk] == pytest.approx([1 - law.sf(720 + 24) / law.sf(720)] * 2, rel=0.01)


def test_a_log_of_the_failures_of_parts_with_no_installs_can_be_backtested(tmp_path):
    laws = {"belt": (100, 3), "motor": (300, 2)}
    chance = np.random.default_rng(0)
    events = [
        event("failure", time, f"u{unit}", component=part)
        for unit in range(20)
        for part, (scale, shape) in laws.items()
        for time in (scale * chance.weibull(shape, 30)).cumsum().tolist()
        if time < 1500
    ]
    log = write_events(tmp_path / "log.jsonl", sorted(events, key=lambda item: item["time"]))
    assert backtest_model(log, fit_model(log, time_unit="d")).data["verdict"] == "age_only"


def test_an_order_is_closed_by_work_on_its_own_part_only():
    orders = [event("order", 1, action="replace", component=part, id=part, planned=9) for part in ("seal", "belt")]
    fleet = fleet_after(MACHINE, reading(0, wear=0, leak=0), *orders, event("install", 5, component="seal"))
    assert [order.id for order in fleet.predict("u").orders] == ["belt"]


@pytest.mark.parametrize("kind", ["install", "failure", "inspection"])
def test_an_unknown_part_is_rejected_with_the_known_ones(kind):
    with pytest.raises(EventError, match=r"unknown component 'sael'.*bearing, seal, belt"):
        fleet_after(MACHINE, event(kind, 1, component="sael"))


def test_a_model_has_parts_or_signals_of_its_own_but_not_both():
    with pytest.raises(ModelError, match="components"):
        machine(signals={"other": WEAR})


@pytest.mark.parametrize("seed", range(12))
def test_late_and_retracted_entries_end_equal_to_the_tidy_history(seed):
    chance, tidy = random.Random(seed), machine_history(seed)
    work = [item for item in tidy if item["type"] != "reading"]
    sent = [item for item in tidy if item["type"] == "reading"]
    slips = [event("install", time + 0.125, component="belt", id=f"slip{time}") for time in chance.sample(range(99), 2)]
    for item in (*work, *slips):
        later = next((at for at, one in enumerate(sent) if one["time"] > item["time"]), len(sent))
        sent.insert(chance.randint(later, len(sent)), item)
    fleet = fleet_after(MACHINE, *sent)
    state, fleet = fleet.snapshot("u"), Fleet(MACHINE)
    fleet.restore(state)
    for slip in slips:
        fleet.apply(event("retract", slip["time"], of="install", id=slip["id"]))
    mended, expected = (json.loads(one.predict("u").to_json()) for one in (fleet, fleet_after(MACHINE, *tidy)))
    assert mended | {"sequence": 0} == expected | {"sequence": 0}


def test_the_worst_point_ends_the_life():
    belt, levels = model({"noise": 1}, points=["a", "b", "c"]), {"a": 0.8, "b": 1.3, "c": 1.2}
    times = range(0, 40, 4)
    whole = fleet_after(
        belt, *(reading(time, **{name: rate * time for name, rate in levels.items()}) for time in times)
    )
    alone = [fleet_after(model({"noise": 1}), *(reading(t, rate * t) for t in times)) for rate in levels.values()]
    survival = np.prod([1 - chances(one.life("u")) for one in alone], axis=0)
    assert chances(whole.life("u")) == pytest.approx(1 - survival, abs=0.005)
    signals = whole.predict("u").signals
    assert max(signals, key=lambda name: signals[name].fails_first) == "b"


@pytest.mark.parametrize("drawn", [MACHINE, model({"noise": 1}, points=["a", "b", "c"])], ids=["parts", "points"])
def test_simulated_machines_fail_when_their_forecasts_say(drawn):
    """The forecast's chance at each failure is uniform, which Kolmogorov's test checks at 0.1 %."""
    events, fleet, ranks = simulated(drawn, Scenario(every=5, until=1000), 300, seed=0), Fleet(drawn), []
    for item in events:
        if item["time"] <= 20:
            fleet.apply(item)
        elif item["type"] == "failure":
            ranks.append(fleet.life(item["unit"]).failure_probability(item["time"] - 20))
    assert stats.kstest(ranks, "uniform").pvalue > 0.001


def test_parts_share_one_environment_in_the_simulator():
    states = {"states": {"slow": 1, "fast": 2}, "transitions": {"shape": 5, "scale": 0.02}}
    wear = {"threshold": 100, "initial": 0, "rate": 0, "rate_per_severity": 1, "diffusion": 0.01}
    twins = machine(components={name: {"signals": {name: wear}} for name in "ab"}, environment=states)
    events = simulated(twins, Scenario(every=1, until=40, operation=Operation(lives=3)), 1, seed=0)
    last = next(item["values"] for item in reversed(events) if item["type"] == "reading")
    assert sum("state" in item for item in events) > 2
    assert last["a"] == pytest.approx(last["b"], abs=0.5)


@pytest.fixture(scope="module")
def pumps(tmp_path_factory):
    path = write_events(tmp_path_factory.mktemp("pumps") / "pumps.jsonl", pump_fleet(15, 700, seed=0))
    return path, fit_model(path, time_unit="d")


def test_the_fit_finds_whose_signal_is_whose_and_the_part_that_fails_first(pumps):
    _, fitted = pumps
    assert {name: [*part.signals] for name, part in fitted.components.items()} == {
        "bearing": ["vibration"],
        "seal": ["leak"],
    }
    scores = score_pumps(fitted, pump_fleet(150, 700, seed=100), last_day=200)
    assert 0.83 <= scores.held <= 0.97
    assert scores.median_error <= 0.15
    assert scores.named >= 0.88


def test_a_backtest_and_a_table_give_each_part(pumps):
    path, fitted = pumps
    data = backtest_model(path, fitted).data
    assert {name: part["verdict"] for name, part in data["components"].items()} == dict.fromkeys(
        fitted.components, "signals_help"
    )
    columns = forecast_table(path, fitted, last=True).column_names
    assert any("seal" in name for name in columns)


def test_a_part_with_no_signal_is_its_hazard_alone():
    alone = validate_model(hazard_model(scale=150).model_dump(exclude_defaults=True) | {"time_unit": "h"})
    events = event("install", 0), event("inspection", 60)
    part, unit = fleet_after(MACHINE, *events).predict("u").components["belt"], fleet_after(alone, *events).predict("u")
    assert math.isclose(part.remaining_life.median, unit.remaining_life.median, rel_tol=1e-6)
