import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor import EventError, Fleet
from monitor.events import parse_event
from monitor.fleet.working import WorkingFleet
from monitor.model.files import with_forecast
from simulators.scenario import Faults, Scenario
from tests.support.build import event, fleet_after, model, reading, simulated
from tests.support.family import CASES

STEADY = [reading(time, time) for time in range(6)]


def learned(fleet, unit="u"):
    return fleet.predict(unit).model_dump(exclude={"sequence"})


def test_late_and_repeated_events_give_the_clean_streams_prediction_across_restores():
    example = with_forecast(CASES["switching"][0], lateness=12)
    for seed in range(8):
        clean = simulated(example, Scenario(2, 60), 1, seed)
        fleet = Fleet(example)
        for item in simulated(example, Scenario(2, 60, faults=Faults(late=0.3, duplicates=0.3)), 1, seed):
            fleet.apply(item)
            fleet.restore(fleet.snapshot("unit-1"))
        assert fleet.predict("unit-1") == fleet_after(CASES["switching"][0], *clean).predict("unit-1")


def test_an_event_later_than_the_lateness_is_rejected():
    fleet = fleet_after(model(lateness=2), *STEADY, reading(3, 3), reading(3.5, 3))
    with pytest.raises(EventError, match=r"2\.5 is before 5, and lateness allows 2"):
        fleet.apply(reading(2.5, 3))
    assert fleet.predict("u").sequence == 7


def test_only_an_exact_duplicate_is_ignored():
    repaired = model({"noise": 1}, repair={"effect": "ard_inf", "efficiency": 0.5})
    once = [*STEADY, event("repair", 5), reading(5, 2)]
    assert fleet_after(repaired, *once, *once[-3:]).snapshot("u") == fleet_after(repaired, *once).snapshot("u")
    assert fleet_after(repaired, *once, reading(5, 2.1)).predict("u").sequence == 9


@pytest.mark.parametrize("lateness", [0, 3])
@pytest.mark.parametrize("position", [0, 1, 4])
def test_a_time_far_ahead_is_withdrawn_by_the_next_event(lateness, position, caplog):
    fleet = fleet_after(model(lateness=lateness), *STEADY[:position], reading(1e9, 3))
    fleet.restore(fleet.snapshot("u"))
    for item in STEADY[position:]:
        fleet.apply(item)
    assert learned(fleet) == learned(fleet_after(model(), *STEADY))
    assert "at 1000000000 is withdrawn" in caplog.text


def test_a_long_gap_that_later_events_bear_out_stays():
    fleet = fleet_after(model(), *STEADY, *(reading(5000 + time, 9) for time in range(6)))
    with pytest.raises(EventError, match="backwards"):
        fleet.apply(reading(6, 6))
    assert fleet.predict("u").age == 5005


VALUES = st.one_of(st.floats(), st.integers(), st.booleans(), st.none(), st.just("4"), st.floats(0, 9))
TIMES = st.one_of(st.floats(4, 9), st.integers(4, 9), st.booleans(), st.just("2026-03-01T08:00:00Z"), st.floats())


@given(
    st.lists(
        st.tuples(TIMES, st.dictionaries(st.sampled_from(["wear", "wear", "x"]), VALUES), st.booleans()), max_size=8
    )
)
def test_the_shortcut_does_just_what_the_full_path_does(messages):
    quick, full = (WorkingFleet(model({"transform": "log", "threshold": 1e9})) for _ in range(2))
    for fleet in (quick, full):
        for item in STEADY[1:]:
            fleet.apply(item)
    assert quick.take_plain_reading(json.dumps(reading(5.5, 5))) == "u"
    full.apply(reading(5.5, 5))
    for time, values, extra in messages:
        message = json.dumps(event("reading", time, values=values) | ({"colour": 1} if extra else {}))
        if quick.take_plain_reading(message):
            full.accept(parse_event(message))
    assert quick.snapshot("u") == full.snapshot("u")
    assert json.loads(quick.report_json("u")) == json.loads(full.predict("u").to_json())
