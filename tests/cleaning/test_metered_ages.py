"""A history and the service give a unit with an hour meter the same age after every event."""

import random

import pytest

from monitor import Fleet
from monitor.events import parse_event
from monitor.recordings.history import History
from tests.support.build import event, hazard_model


def metered_history(chance):
    """The meter is read now and then, and sometimes reads 0. Parts are replaced, and some stops are logged."""
    time = 0.0
    meter = 5000.0
    events = [event("reading", time, values={}, age=meter)]
    for _ in range(40):
        gap = chance.choice([1, 8, 24])
        time += gap
        meter += gap * chance.uniform(0.2, 0.9)
        kind = chance.choices(["meter", "glitch", "inspection", "stop", "install"], [10, 1, 4, 2, 1])[0]
        if kind in ("meter", "glitch"):
            events.append(event("reading", time, values={}, age=meter if kind == "meter" else 0))
        elif kind == "stop":
            events.append(event("environment", time, running=chance.random() < 0.6))
        else:
            events.append(event(kind, time))
    return events


def test_the_age_is_the_same_at_every_event():
    fitted = hazard_model({"time_unit": "h"}, scale=9000)
    for seed in range(40):
        events = metered_history(random.Random(seed))
        fleet = Fleet(fitted)
        served = []
        for item in events:
            fleet.apply(item)
            served.append(fleet.predict("u").age)
        lives = History(map(parse_event, events)).all_lives("h")
        assert [age for life in lives for age in life.ages] == pytest.approx(served), seed


def test_the_first_reading_of_the_meter_dates_the_events_before_it():
    events = [event("inspection", 0), event("reading", 10, values={}, age=500), event("failure", 12)]
    (life,) = History(map(parse_event, events)).all_lives("h")
    assert life.ages.tolist() == [490, 500, 502]
