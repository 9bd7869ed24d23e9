"""Every situation, on every kind of model. A new kind of model adds a row to KINDS, and so gets all of these tests."""

import json
import math
import random
from typing import NamedTuple

import pytest

from monitor import Fleet, fleet_outlook
from monitor.fleet.batches import predictions_of
from monitor.model import validate_model
from monitor.model.files import with_forecast
from simulators.scenario import Scenario
from tests.support.build import event, fleet_after, plain, simulated
from tests.support.commands import write_events
from tests.support.engines import Plant
from tests.support.forests import with_forest

WEAR = {
    "threshold": 110,
    "initial": {"mean": 10, "sd": 0.5},
    "rate": {"mean": 1, "sd": 0.2},
    "diffusion": 0.2,
    "noise": 0.3,
    "outliers": 5,
}
REPAIR = {"effect": "ard_inf", "efficiency": 0.5}
HAZARD = {
    "scale": 150,
    "shape": 3,
    "attributes": {"make": {"values": {"A": 0, "B": 1.5}}},
    "alarms": {"E1": {"effect": 3, "lasts": 20}},
}
HEAT = {"heat": {"reference": 50, "effect": 0.2, "seen": [40, 60], "stuck_after": 20}}
NORMAL = {
    "limit": 5,
    "learning": 10,
    "sensors": {name: {"mean": 50, "noise": 0.3, "scatter": 0.3} for name in ("heat", "oil")},
}
ONSET = {"onset": {"scale": 10, "shape": 1}, "signals": {"wear": WEAR | {"healthy_noise": 0.3}}}


class Kind(NamedTuple):
    keys: dict
    sensors: tuple
    """The first is the one that tests spoil. Wear rises by 1 in an hour, and the others stay level."""


KINDS = {
    "wear": Kind(
        {"signals": {"wear": WEAR, "wear2": WEAR}, "repair": REPAIR, "hazard": HAZARD | {"scale": 400}},
        ("wear", "wear2"),
    ),
    "wear with onset": Kind(
        ONSET | {"repair": REPAIR, "hazard": HAZARD | {"scale": 400}, "ignored": ["oil"]}, ("wear", "oil")
    ),
    "hazard with sensors": Kind(
        {"hazard": HAZARD | {"levels": HEAT, "memory": 5}, "ignored": ["oil"]}, ("heat", "oil")
    ),
    "log alone": Kind({"hazard": HAZARD}, ()),
    "mended": Kind({"hazard": HAZARD | {"restoration": 0.5, "unit_sd": 0.1, "repairs_are_logged": True}}, ()),
    "modes": Kind(
        {"hazard": HAZARD | {"modes": {"a": {"scale": 170, "shape": 3}, "b": {"scale": 220, "shape": 3}}}}, ()
    ),
    "normal alone": Kind({"normal": NORMAL}, ("heat", "oil")),
    "wear with normal": Kind(
        {"signals": {"wear": WEAR}, "repair": REPAIR, "normal": NORMAL, "hazard": HAZARD | {"scale": 400}},
        ("wear", "heat", "oil"),
    ),
    "parts": Kind(
        {
            "components": {"bearing": {"signals": {"wear": WEAR}, "repair": REPAIR}, "belt": {"hazard": HAZARD}},
            "ignored": ["oil"],
        },
        ("wear", "oil"),
    ),
    "forest": Kind(with_forest({"hazard": HAZARD}, "heat", "oil"), ("heat", "oil")),
    "forest on a log": Kind(with_forest({"hazard": HAZARD}), ()),
    "wear with forest": Kind(
        with_forest({"signals": {"wear": WEAR}, "repair": REPAIR, "hazard": HAZARD | {"scale": 400}}, "wear", "oil"),
        ("wear", "oil"),
    ),
    "parts with forest": Kind(
        {
            "components": {
                "bearing": with_forest({"signals": {"wear": WEAR}, "repair": REPAIR}, "wear", "oil"),
                "belt": with_forest({"hazard": HAZARD}),
            }
        },
        ("wear", "oil"),
    ),
    "points": Kind({"signals": {"level": WEAR}, "points": ["wear", "wear2"], "repair": REPAIR}, ("wear", "wear2")),
}
SENSELESS = {
    **{
        (situation, kind): "it has no sensor"
        for situation in ("bad_sensor", "sensor_change")
        for kind in ("log alone", "mended", "modes", "forest on a log")
    },
    ("sensor_change", "hazard with sensors"): "a hazard goes by the level that is read, and has no wear to carry over",
    ("outlook", "normal alone"): "it knows no life",
    ("sensor_change", "forest"): "it expects no level, so a jump calls for no inspection; test_learned.py has the rest",
    ("attributes", "normal alone"): "it knows no life for an attribute to change",
    ("alarms", "normal alone"): "it knows no life for an alarm to shorten",
    ("alarms", "points"): "a hazard beside points is a part of its own, as in the kind parts",
    ("attributes", "points"): "a hazard beside points is a part of its own, as in the kind parts",
    ("simulator", "normal alone"): "it has no law by which a simulated unit could fail",
}


def on_every_kind(test):
    situation = test.__name__.removeprefix("test_")
    return pytest.mark.parametrize("kind", [name for name in KINDS if (situation, name) not in SENSELESS])(test)


def model_of(kind):
    frame = {"format": 1, "name": "m", "time_unit": "h", "advice": {"lead_time": 10}, "forecast": {"samples": 256}}
    return validate_model(frame | KINDS[kind].keys)


def running(kind, hours, start=0, worn=0.0, change=lambda hour, value: value):
    """An hourly reading of a healthy unit, whose first sensor a test may change. A log has only an inspection."""
    sensors, events = KINDS[kind].sensors, []
    for hour in range(start + 1, start + hours + 1) if sensors else ():
        chance = random.Random(hour)
        values = {name: chance.gauss(10 + worn + hour - start if "wear" in name else 50, 0.3) for name in sensors}
        events.append(event("reading", hour, values=values | {sensors[0]: change(hour, values[sensors[0]])}))
    return events or [event("environment", start + hours)]


NEW = event("install", 0, attributes={"make": "A"})


def predicted(kind, *events):
    fleet = Fleet(model_of(kind))
    for item in events:
        fleet.apply(item)
    return json.loads(fleet.predict("u").to_json()) | {"sequence": 0}


def life(prediction):
    return prediction["remaining_life"] and prediction["remaining_life"]["mean"]


def part(kind, name):
    return {"component": name} if kind.startswith("parts") else {}


@on_every_kind
def test_a_healthy_unit(kind):
    found = predicted(kind, NEW, *running(kind, 40))
    assert (found["age"], found["status"], found["model_disagrees"]) == (40, "ok", False)
    assert found["recommendation"]["action"] == "none"


@on_every_kind
@pytest.mark.parametrize(("value", "doubt"), [(-9999, "impossible"), (None, "silent"), ("last", "stuck")])
def test_bad_sensor(kind, value, doubt):
    sensor, healthy = KINDS[kind].sensors[0], running(kind, 45)
    value = healthy[19]["values"][sensor] if value == "last" else value
    found = predicted(kind, NEW, *running(kind, 45, change=lambda hour, read: value if hour > 20 else read))
    assert ({"signal": sensor, "kind": doubt} in found["disagreements"], found["recommendation"]["action"]) == (
        True,
        "inspect",
    )
    if doubt != "stuck" and life(found):
        assert life(found) == pytest.approx(life(predicted(kind, NEW, *healthy)), rel=0.1)


@on_every_kind
def test_sensor_change(kind):
    stepped = running(kind, 60, change=lambda hour, value: value + 15 * (hour > 30))
    assert predicted(kind, NEW, *stepped)["recommendation"]["action"] == "inspect"
    found = predicted(kind, NEW, *stepped, event("sensor_change", 30.5, signals=[KINDS[kind].sensors[0]]))
    if kind != "normal alone":  # its sensors have no offset of their own to learn
        assert (found["model_disagrees"], life(found)) == (
            False,
            pytest.approx(life(predicted(kind, NEW, *running(kind, 60))), rel=0.05),
        )


@on_every_kind
def test_stops(kind):
    stop = [event("environment", 20, running=False), event("environment", 120, running=True)]
    found = predicted(kind, NEW, *running(kind, 20), *stop, *running(kind, 20, start=120, worn=20))
    assert (found["age"], found["model_disagrees"]) == (40, False)
    if expected := life(predicted(kind, NEW, *running(kind, 40))):
        assert found["remaining_running_time"]["mean"] == pytest.approx(expected, rel=0.1)


@on_every_kind
def test_hour_meters(kind):
    readings = (
        running(kind, 40) if KINDS[kind].sensors else [event("reading", hour, values={}) for hour in range(1, 41)]
    )
    half_time = [
        item | {"time": 2 * item["time"], "age": 0 if item["time"] == 30 else item["time"]} for item in readings
    ]
    found = predicted(kind, NEW, *half_time)
    assert (found["age"], found["model_disagrees"]) == (pytest.approx(40), False)
    assert all(own["age"] == pytest.approx(40) for own in found["components"].values())


@on_every_kind
def test_repairs_and_failures(kind):
    failure = event("failure", 40.2, **part(kind, "bearing"))
    before = [NEW, *running(kind, 40)]
    assert predicted(kind, *before, failure)["status"] == "failed"
    repaired = predicted(kind, *before, failure, event("repair", 40.4, **part(kind, "bearing")))
    assert repaired["status"] == "ok"
    if KINDS[kind].sensors[:1] == ("wear",):
        assert repaired["signals"]["wear"]["level"]["mean"] == pytest.approx(30, abs=1.5)
    renewed = predicted(kind, *before, failure, event("install", 41), *running(kind, 10, start=41))
    assert (renewed["status"], renewed["age"], renewed["model_disagrees"]) == ("ok", 10, False)


@on_every_kind
def test_inspections(kind):
    before = [NEW, *running(kind, 40), event("order", 40, action="inspect", id="a", planned=45)]
    found = predicted(kind, *before, event("inspection", 40))
    assert (found["orders"], life(found)) == ([], pytest.approx(life(predicted(kind, *before))))


@on_every_kind
def test_late_and_retracted_events(kind):
    tidy = [NEW, *running(kind, 30), event("install", 30.5), *running(kind, 20, start=31)]
    slips = [event(wrong, 45.5, id="slip") for wrong in ("failure", "install")]
    taken_back = [event("retract", 60, id="slip", of=slip["type"]) for slip in slips]
    sent = [*tidy, *slips, *tidy[:5]]
    random.Random(0).shuffle(sent)
    assert predicted(kind, NEW, *sent, *taken_back) == predicted(kind, *tidy)


@on_every_kind
def test_orders(kind):
    before = [NEW, *running(kind, 40), event("order", 40, action="replace", id="a", planned=50, **part(kind, "belt"))]
    moved = predicted(kind, *before, before[-1] | {"planned": 55})
    assert [(order["id"], order["due_in"]) for order in moved["orders"]] == [("a", 15)]
    assert predicted(kind, *before, event("cancel", 40, id="a")) == predicted(kind, *before[:-1])
    assert predicted(kind, *before, event("install", 50, **part(kind, "belt")))["orders"] == []


@on_every_kind
def test_attributes(kind):
    usual, worse = (predicted(kind, NEW | {"attributes": {"make": make}}, *running(kind, 40)) for make in "AB")
    assert worse["hazard"]["ratio"] == pytest.approx(math.exp(1.5) * usual["hazard"]["ratio"], rel=0.05)
    assert life(worse) < life(usual)


@on_every_kind
def test_alarms(kind):
    before = [NEW, *running(kind, 40)]
    quiet, alarmed = predicted(kind, *before), predicted(kind, *before, event("alarm", 40, code="E1"))
    assert alarmed["recommendation"]["risk"] > 10 * quiet["recommendation"]["risk"]


@on_every_kind
def test_retirement(kind):
    successor = [NEW | {"time": 50}, *running(kind, 20, start=50)]
    assert predicted(kind, NEW, *running(kind, 40), event("retire", 45), *successor) == predicted(kind, *successor)


def lives(kind, count):
    return [
        item
        for start in range(0, 100 * count, 100)
        for item in (
            NEW | {"time": start},
            *running(kind, 98, start),
            event("failure", start + 99, **part(kind, "bearing")),
        )
    ]


@on_every_kind
def test_scorecard(kind):
    plant = Plant(model_of(kind))
    plant.post(lives(kind, 3))
    card = plant.scorecard()
    sound_belts = 2 * kind.startswith("parts")  # each install renews the belt as well
    assert (card["failures"], card["replaced_first"]) == (3, sound_belts)
    assert (card["error"] is None) == (kind == "normal alone")
    assert (card["error"] or 0) < 0.6


@on_every_kind
def test_backup(kind, tmp_path):
    events = [*lives(kind, 1), NEW | {"time": 100}, event("alarm", 101, code="E1"), *running(kind, 30, start=100)]
    plant = Plant(model_of(kind))
    plant.post(events[:-5])
    plant.store.copy_to(tmp_path / "state.sqlite")
    restored = Plant(model_of(kind), tmp_path)
    restored.post(events[-8:])
    assert restored.predictions()["u"] | {"sequence": 0} == predicted(kind, *events)


@on_every_kind
def test_a_batch(kind):
    """A unit's prediction is the same to the last bit, whichever units it is forecast with."""
    fleet = Fleet(with_forecast(model_of(kind), samples=3000))
    for number, hours in enumerate([3, 40, 95, 130, 60, 20]):
        events = [NEW, *running(kind, hours)]
        events += [event("alarm", hours, code="E1")] * (number % 2)
        events += [event("environment", hours + 5, running=False)] * (number == 4)
        events += [event("failure", hours)] * (number == 5)
        for item in events:
            fleet.apply(item | {"unit": f"u{number}"})
    for lasts in ("until the next event", "for good"):
        together = predictions_of(fleet._core.capture(name, lasts=lasts) for name in fleet)
        assert [*map(plain, together)] == [plain(fleet._core.predict(name)) for name in fleet]


@on_every_kind
def test_outlook(kind, tmp_path):
    """The outlook's simulated futures have as many failures as the prediction expects."""
    model = with_forecast(model_of(kind), within=[300])
    events = [NEW, *running(kind, 40)]
    (expected,) = fleet_after(model, *events).predict("u").expected_failures
    outlook = fleet_outlook(write_events(tmp_path / "e.jsonl", events), model, 100, 3).data
    assert outlook["total"]["failures"]["mean"] == pytest.approx(expected.mean, rel=0.05)


@on_every_kind
def test_simulator(kind):
    """The model's own simulated units are accepted whole, and fail."""
    events = simulated(model_of(kind), Scenario(every=2, until=2000), 5, seed=0)
    plant = Plant(model_of(kind))
    assert plant.post(events).rejections == []
    assert plant.scorecard()["failures"] == sum(item["type"] == "failure" for item in events) >= 5
