"""A seeded state machine: whatever is sent, retried, backed up, killed or restarted, nothing is lost or merged.

The machine keeps its own account of what each unit's present machine has had, and of every failure.
"""

import json
import random
from collections import Counter
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta

import pytest

from tests.support.build import event, fleet_after, model, reading
from tests.support.commands import json_lines, killed_restore, monitor, serving, wait_for
from tests.support.engines import Plant

MODEL = model({"noise": 1}, forecast={"samples": 64})
NOW = datetime.now(UTC).replace(microsecond=0)
UNITS = [f"pump-{number}" for number in range(5)]


def stamp(hour):
    """The plant's first hour was long ago."""
    return (NOW + timedelta(hours=hour - 20_000)).isoformat().replace("+00:00", "Z")


def forecasts(predictions):
    return {unit: prediction | {"sequence": 0, "doubts": 0} for unit, prediction in predictions.items()}


def replayed(events):
    fleet = fleet_after(MODEL, *events)
    return {unit: json.loads(fleet.predict(unit).to_json()) for unit in fleet}


class Machine:
    def __init__(self, service, seed):
        self.service, self.chance = service, random.Random(seed)
        self.hour = self.installs_ahead = 0
        self.posts, self.failures = [], []
        self.history = {unit: [] for unit in UNITS}
        self.born = dict.fromkeys(UNITS, 0)

    def run(self, steps):
        for step in steps:
            getattr(self, step)(self.chance.choice(UNITS))
        self.check()

    def next(self, kind, unit, **keys):
        self.hour += 1
        self.history[unit].append(event(kind, stamp(self.hour), unit, **keys))
        return self.history[unit][-1]

    def readings(self, unit):
        levels = (min(self.hour - self.born[unit], 90) + self.chance.random() for _ in range(self.chance.randint(2, 9)))
        return [self.next("reading", unit, values={"wear": level}) for level in levels]

    def post(self, events, refused=()):
        self.posts.append((events, refused))
        assert self.service.post([*refused, *events]) == len(refused)

    def read(self, unit):
        self.post(self.readings(unit))

    def fail(self, unit):
        events = [*self.readings(unit), self.next("failure", unit), self.next("install", unit)]
        self.failures.append(events[-2])
        self.born[unit] = self.hour
        self.post(events)

    def date_far_ahead(self, unit):
        far = stamp(20_000 + self.chance.choice([30, 480, 9000]))
        self.post(self.readings(unit), [self.chance.choice([event("install", far, unit), reading(far, 1, unit)])])

    def date_a_little_ahead(self, unit):
        self.installs_ahead += 1
        before = self.readings(unit)
        self.post([*before, event("install", stamp(20_010 + self.installs_ahead / 100), unit), *self.readings(unit)])

    def retire(self, unit):
        events = [*self.readings(unit), self.next("retire", unit)]
        self.born[unit] = self.hour
        self.post(events + self.readings(unit) if self.chance.random() < 0.5 else events)

    def take_retirement_back(self, unit):
        if retirements := [item for item in self.history[unit] if item["type"] == "retire"]:
            self.history[unit].remove(mistake := self.chance.choice(retirements))
            self.post([event("retract", mistake["time"], unit, of="retire")])

    def retry(self, _):
        if self.posts:
            self.post(*self.chance.choice(self.posts))

    def restart(self, _):
        self.service.restart()

    def restore(self, _):
        self.check()
        self.service.move_through_backup(self.chance)

    def check(self):
        present = []
        for events in self.history.values():
            last_retirement = max((place for place, item in enumerate(events) if item["type"] == "retire"), default=-1)
            present += events[last_retirement + 1 :]
        expected = replayed(item for events, _ in self.posts for item in events)
        assert forecasts(expected) == forecasts(replayed(present))
        self.service.ends_as(expected)
        kept = [item for item in self.service.journal() if item["type"] == "failure"]
        assert sorted(kept, key=lambda item: item["time"]) == self.failures
        assert not self.failures or self.service.scored_failures() == len(self.failures)


STEPS = ["read", "fail", "date_far_ahead", "date_a_little_ahead", "retire", "take_retirement_back", "retry", "retry"]


class InProcess:
    def __init__(self):
        self.plant = Plant(MODEL)
        self.restart, self.journal = self.plant.restart, self.plant.journal

    def post(self, events):
        return len(self.plant.post(events).rejections)

    def ends_as(self, expected):
        assert self.plant.predictions() == expected

    def scored_failures(self):
        return self.plant.scorecard()["failures"]


class Served(ExitStack):
    """A real service on SQLite, or on Kafka if there is a deployment. Each restore moves it to a new store or group."""

    def __init__(self, folder, deployment=None):
        super().__init__()
        self.folder, self.deployment, self.moves, self.server = folder, deployment, 0, None
        MODEL.save(folder / "m.toml")
        self.restart()

    def place(self):
        if not (deployment := self.deployment):
            return ["--state-dir", self.folder / f"state-{self.moves}"]
        topics = ["--input-topic", deployment.input, "--output-topic", deployment.output, "--partitions", 3]
        return ["--kafka", deployment.servers, "--group", f"{deployment.group}-{self.moves}", *topics]

    def serve(self):
        return [
            "serve",
            "--model",
            self.folder / "m.toml",
            *self.place(),
            *["--session-timeout", 2] * bool(self.deployment),
        ]

    def restart(self):
        if self.server:
            self.server.kill()
        self.server = self.enter_context(serving(self.folder, *self.serve())).ready()

    def post(self, events):
        if not self.deployment:
            return len(self.server.post(events)["rejected"])
        self.deployment.send(events)  # its partitioner is not the service's
        return sum(item["time"] > stamp(20_024) for item in events)

    def move_through_backup(self, chance):
        saved = self.folder / "plant.backup"
        monitor("backup", *(self.place()[:4] if self.deployment else [f"http://{self.server.address}"]), "-o", saved)
        self.server.kill()
        self.moves += 1
        killed_restore(saved, *self.place(), after_records=chance.randint(4, 9))
        assert "restore" in monitor(*self.serve(), "--http", "127.0.0.1:0", status=2).stderr
        monitor("restore", saved, *self.place())
        self.restart()

    def ends_as(self, expected):
        def shown():
            return {prediction["unit"]: prediction for prediction in self.server.get("/api/units")}

        if self.deployment:
            wait_for(lambda: shown() == expected and self.has_caught_up(), 60)
        assert shown() == expected

    def has_caught_up(self):
        return self.deployment.lag(f"{self.deployment.group}-{self.moves}") == 0

    def journal(self):
        return json_lines(self.server.request("/api/events")[1])

    def scored_failures(self):
        return self.server.get("/api/scorecard")["models"][0]["failures"]


def test_many_histories_in_process():
    taken = Counter()
    for seed in range(60):
        steps = random.Random(seed).choices([*STEPS, "restart"], k=40)
        Machine(InProcess(), seed).run(steps)
        taken.update(steps)
    assert min(taken.values()) > 200


@pytest.mark.parametrize("store", ["sqlite", "kafka"])
def test_a_real_service(request, tmp_path, store):
    chance, steps = random.Random(1), []
    for upheaval in ("restore", "restart", "restore"):
        steps += [*chance.sample(STEPS * 3, len(STEPS) * 3), upheaval]
    deployment = request.getfixturevalue("deployment") if store == "kafka" else None
    with Served(tmp_path, deployment) as service:
        Machine(service, 1).run([*steps, *STEPS])
