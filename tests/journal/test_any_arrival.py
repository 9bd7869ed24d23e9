"""In any order of arrival, with duplicates, retractions, restarts and new models, a unit equals its tidy history.

That history is worked out here, and goes to a fleet in time order. Blocks are made tiny, so every case has many.
"""

import json
import math
import random
from collections import Counter
from datetime import UTC, datetime, timedelta

import pytest

from monitor import Fleet
from monitor.fleet import core
from monitor.journal import admission, journal, log, retention
from monitor.service import export
from monitor.service.engine import Engine
from monitor.service.messages import Message
from monitor.service.settings import Settings
from monitor.service.sqlite import Store
from tests.support.build import environment, event, model, reading
from tests.support.family import SWITCHING

CASES = 150
OVERTAKING = 12
"""With this reach, some messages also come long before their time."""


def variant(diffusion):
    return model(
        SWITCHING | {"noise": 1, "diffusion": diffusion, "rate_effects": {"load": 0.2}},
        environment=environment(1, 0.05),
        repair={"effect": "ard1", "efficiency": 0.5},
        lateness=math.inf,
        forecast={"samples": 64},
    )


MODELS = [variant(1), variant(2)]


@pytest.fixture
def paths(monkeypatch):
    """Counts the cases in which each thing happened."""
    seen = set()
    for module in (log, journal):
        monkeypatch.setattr(module, "BLOCK_EVENTS", 4)
    monkeypatch.setattr(retention, "_LEAST_SECONDS", 0)

    def admit(*arguments):
        verdict = admission.admit(*arguments)
        seen.add(verdict.name)
        return verdict

    monkeypatch.setattr(core, "admit", admit)
    return seen


def tidy_history(chance, unit, lives):
    events, time = [], 0
    for life in range(lives):
        events += [event("install", time := time + 1, unit)] if life else []
        for level in range(chance.randint(10, 40)):
            time += chance.choice([1, 2, 5, 9])
            events.append(reading(time, level + chance.random(), unit))
            other = chance.choice([None] * 5 + ["state", "load", "repair"])
            if other == "repair":
                events.append(event("repair", time, unit))
            elif other:
                keys = (
                    {"state": chance.choice(["slow", "fast"])}
                    if other == "state"
                    else {"covariates": {"load": level % 2}}
                )
                events.append(event("environment", time, unit, **keys))
        events += [event("failure", time := time + 1, unit)] if chance.random() < 0.5 else []
    return events


def arrivals(chance, tidy, reach):
    """Each time's messages keep their order, which is part of the history. `reach` bounds the delay."""
    messages = []
    for time in dict.fromkeys(item["time"] for item in tidy):
        own = [item for item in tidy if item["time"] == time]
        unit, fault = own[0]["unit"], chance.random()
        if fault < 0.05 and own[0]["type"] == "reading":
            own = [reading(time, 500, unit), event("retract", time, unit, of="reading"), *own]
        elif fault < 0.08 and own[0]["type"] == "reading":
            own += [event("failure", time, unit, note="the wrong machine"), event("retract", time, unit, of="failure")]
        early = 300 * (reach == OVERTAKING and chance.random() < 0.1)
        positions = sorted(time - early + chance.uniform(0, reach) * (chance.random() < 0.5) for _ in own)
        messages += zip(positions, own, strict=True)
        again = zip(positions, own, strict=True)
        messages += [(position + chance.uniform(0.1, reach), item) for position, item in again if chance.random() < 0.1]
    return [item for _, item in sorted(messages, key=lambda message: message[0])]


def stamped(events):
    start = datetime(2026, 1, 1, tzinfo=UTC)
    return [item | {"time": (start + timedelta(hours=item["time"])).isoformat()} for item in events]


def forecasts(fleet):
    return {unit: json.loads(fleet.predict(unit).to_json()) | {"sequence": 0} for unit in fleet}


def replay(fitted, events):
    fleet = Fleet(fitted)
    for item in events:
        fleet.apply(item)
    return forecasts(fleet)


def case(seed):
    chance = random.Random(seed)
    lives, reach = chance.choice(
        [(2, 2000), (2, 2000), (2, OVERTAKING), (5, 6)]
    )  # older than two lives would be refused
    tidy = [item for unit in "ab" for item in tidy_history(chance, unit, lives)]
    queues = [arrivals(chance, [item for item in tidy if item["unit"] == unit], reach) for unit in "ab"]
    sent = []
    while queues := [queue for queue in queues if queue]:
        sent.append(chance.choice(queues).pop(0))
    return (chance, stamped(tidy), stamped(sent)) if seed % 2 else (chance, tidy, sent)


def started(store, fitted):
    engine = Engine(Settings([fitted], journal_lives=2), store.journal)
    engine.restore(store.load())
    while engine.outdated:
        engine.rebuild(1)
        store.save(engine.finish().changed)
    return engine


def test_a_service(paths):
    counts = Counter()
    for seed in range(CASES):
        chance, tidy, sent = case(seed)
        store, fitted = Store(None), MODELS[0]
        engine = started(store, fitted)
        while sent:
            batch = sent[: chance.randint(1, 40)]
            engine.apply(Message(json.dumps(item).encode(), 0) for item in batch)
            outcome, happening = engine.finish(), chance.choice(["commit"] * 8 + ["restart", "crash", "new model"])
            assert outcome.rejections == [], seed
            paths.update([happening], (item["type"] for item in batch))
            if happening == "crash":
                store.roll_back()
            else:
                store.save(outcome.changed, outcome.updated)
                sent = sent[len(batch) :]
            fitted = MODELS[fitted is MODELS[0]] if happening == "new model" else fitted
            engine = engine if happening == "commit" else started(store, fitted)

        records, expected = store.load(), replay(fitted, tidy)
        assert {unit: json.loads(r.prediction) | {"sequence": 0} for unit, r in records.items()} == expected, seed
        exported = b"".join(line for unit in records for line in export.unit_lines(store.journal, unit, None))
        assert replay(fitted, exported.splitlines()) == expected, seed
        counts.update([*paths, *["lives dropped"] * (b'"past"' in exported)])
        paths.clear()
    least = {"APPEND": 150, "INSERT": 150, "DUPLICATE": 150, "CORRECT_CLOCK": 5, "retract": 140}
    least |= {"restart": 60, "crash": 60, "new model": 60, "lives dropped": 25}
    assert {path: min(counts[path], count) for path, count in least.items()} == least, counts


def test_a_library_fleet_through_its_snapshots(paths, monkeypatch):
    monkeypatch.setattr(core, "_MOST_UNWRITTEN", 100)
    counts = Counter()
    for seed in range(CASES):
        chance, tidy, sent = case(seed)
        fitted = MODELS[0]
        fleet = Fleet(fitted, journal_lives=2)
        for item in sent:
            fleet.apply(item)
            if chance.random() < 0.02:
                snapshots, fitted = [fleet.snapshot(unit) for unit in fleet], chance.choice(MODELS)
                fleet = Fleet(fitted, journal_lives=2)
                paths.update("restored" for snapshot in snapshots if fleet.restore(snapshot))
        assert forecasts(fleet) == replay(fitted, tidy), seed
        counts.update(paths)
        paths.clear()
    least = {"APPEND": 150, "INSERT": 150, "DUPLICATE": 150, "CORRECT_CLOCK": 5, "restored": 120}
    assert {path: min(counts[path], count) for path, count in least.items()} == least, counts


def test_a_late_event_replays_only_what_follows_its_checkpoint(monkeypatch):
    fleet, replayed = Fleet(MODELS[0]), []
    for step in range(40_000):
        fleet.apply(reading(step / 1000, step / 1000))
    queue = core.Cohort.queue
    monkeypatch.setattr(core.Cohort, "queue", lambda *arguments: (replayed.append(1), queue(*arguments)))
    for number, behind in enumerate((10, 5000, 39_000, 10, 5000)):
        replayed.clear()
        fleet.apply(event("environment", 40 - behind / 1000, covariates={"load": number / 10}))
        fleet.predict("u")
        assert behind <= len(replayed) <= 1.3 * behind + 2 * log.BLOCK_EVENTS
