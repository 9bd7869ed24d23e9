"""Late work, retractions and new models on the real broker. Each ends equal to a replay of the tidy history."""

import asyncio
import json
import time

from monitor.service.core import Service
from monitor.service.kafka import transaction
from monitor.service.kafka.connection import Connection
from monitor.service.kafka.topics import Topics
from monitor.service.kafka.worker import Worker
from monitor.service.runner import first_of
from monitor.service.settings import Settings
from tests.support.build import event, model, reading
from tests.support.commands import json_lines, monitor, wait_for
from tests.support.kafka import replayed, stream, with_any_lateness


def by_time(events):
    return sorted(events, key=lambda item: item["time"])


def test_a_replacement_5000_readings_late_and_a_retraction_with_kills_between(deployment, tmp_path):
    fitted = with_any_lateness(tmp_path)
    levels = [step / 50 if step < 1000 else (step - 1000) / 50 for step in range(6001)]
    readings = [reading(step / 50, unit="p7", vibration=level) for step, level in enumerate(levels)]
    replacement, mistake = event("install", 19.99, "p7"), reading(60.01, unit="p7", vibration=345)
    parts = [readings[:3000], [mistake, *readings[3000:]], [replacement], [event("retract", 60.01, "p7", of="reading")]]
    for part in parts:
        worker = deployment.worker(model=fitted).ready()
        deployment.send(part)
        time.sleep(0.1 * (len(part) % 3))  # before, amid or after the commit
        worker.kill()
    deployment.send(readings[100:110])
    deployment.worker(model=fitted)
    deployment.assert_ends_like([item for part in parts for item in part], fitted, by_time([*readings, replacement]))
    assert deployment.read(deployment.rejected) == []


def test_a_rolling_change_of_model_under_load_with_a_kill_amid_the_rebuild(deployment, tmp_path):
    old, new = with_any_lateness(tmp_path), with_any_lateness(tmp_path, "new", ("mean = 0.5", "mean = 0.6"))
    events = stream(300, 100)
    deployment.create(deployment.input)
    workers = [deployment.worker(model=old), deployment.worker(model=old)]
    deployment.send(events[:-600])
    deployment.assert_ends_like(events[:-600], old)

    workers[0].stop()
    doomed = deployment.worker(model=new)
    wait_for(lambda: "Rebuilding" in doomed.log, poll=0.005)
    doomed.kill()
    deployment.send(events[-600:-300])
    deployment.worker(model=new).ready()
    workers[1].stop()
    deployment.send(events[-300:-10])  # most units have no event after this
    last = deployment.worker(model=new).ready()
    deployment.assert_ends_like(events[:-10], new, repeats=True)  # a partition may go back to the old model in between
    wait_for(lambda: {p["unit"]: p for p in last.get("/api/units")} == replayed(events[:-10], new))


def test_any_worker_takes_posts_and_gives_the_whole_journal(deployment, tmp_path):
    fitted, events = with_any_lateness(tmp_path), stream(12, 40)
    workers = [deployment.worker(model=fitted).ready() for _ in range(2)]
    deployment.send(events[:200])  # by librdkafka's hash, which is not that of the service's own producer
    wait_for(lambda: len(workers[0].get("/api/units")) == 12)
    answer = workers[0].ready().post([*events[200:], reading(41, unit="unit-1", vibes=1)])
    assert (answer["accepted"], answer["rejected"][0]["line"]) == (len(events) - 200, len(events) - 199)
    assert len(deployment.read(deployment.input)) == len(events)
    deployment.assert_ends_like(events, fitted)
    for worker in workers:
        assert replayed(json_lines(worker.request("/api/events")[1]), fitted) == replayed(events, fitted)
        assert json_lines(worker.request("/api/events?unit=unit-3")[1]) == [e for e in events if e["unit"] == "unit-3"]
    refit = "refit", "--kafka", deployment.servers, "--group", deployment.group, "--model", fitted, "-o", tmp_path / "m"
    assert f"{len(events):,} rows used" in monitor(*refit).stderr


def test_no_record_grows_with_thirty_fast_sensors(deployment, tmp_path):
    names = [f"sensor_{number}" for number in range(30)]
    fitted = with_any_lateness(tmp_path)
    fitted.write_text(f"ignored = {json.dumps(names)}\n" + fitted.read_text())
    events = [reading(s / 3600, vibration=s / 3600, **dict.fromkeys(names, s / 7)) for s in range(4000)]
    deployment.send(events)
    deployment.worker(model=fitted)
    deployment.assert_ends_like(events, fitted)
    assert max(len(record.value()) for record in deployment.read(deployment.state)) < 5000
    assert max(len(record.value() or b"") for record in deployment.read(deployment.journal)) < 100_000


def test_a_commit_that_times_out_is_tried_again_at_half_the_size(deployment, monkeypatch):
    """The link to the broker is made so slow that a commit of over 300 units never ends in time."""
    commit, sizes = transaction.Committer.commit, []

    async def slow_commit(self, outcome, offsets):
        sizes.append(len(outcome.changed))
        if sizes[-1] > 300:
            raise TimeoutError
        await commit(self, outcome, offsets)

    monkeypatch.setattr(transaction.Committer, "commit", slow_commit)
    deployment.create(deployment.input, 1)
    deployment.send([reading(0, 0, f"u{number}") for number in range(2000)])
    service, connection = Service(Settings([model()])), Connection(deployment.servers)
    topics = Topics(deployment.group, [deployment.input], deployment.output, deployment.rejected)

    async def all_shown():
        while len(service.fleet_view.views) < 2000:
            await asyncio.sleep(0.1)

    connection.run(asyncio.wait_for(first_of(Worker(service, connection, topics).run(), all_shown()), 150))
    assert sizes[0] == 2000
    assert len({json.loads(record.value())["unit"] for record in deployment.read(deployment.output)}) == 2000
    assert len(deployment.read(deployment.output)) == 2000


def test_updates_stand_for_whole_records_across_a_restore_and_on_another_worker(deployment, tmp_path):
    events, fitted = stream(6, 30), with_any_lateness(tmp_path)
    workers = [deployment.worker(model=fitted).ready() for _ in range(2)]

    def shown(worker):
        return {own["unit"]: own for own in worker.get("/api/units")}

    for end in range(60, len(events), 40):
        deployment.send(events[end - 40 if end > 60 else 0 : end])
        expected = replayed(events[:end], fitted)
        wait_for(lambda expected=expected: all(shown(worker) == expected for worker in workers))
    assert any(record.key().startswith(b"update:") for record in deployment.read(deployment.state))
    for worker, unit in zip(workers * 6, sorted([*expected] * 2), strict=True):
        what_if = worker.get(f"/page/what-if?unit={unit}")
        assert (what_if["sequence"], what_if["signals"]["vibration"]["level"]) == (
            expected[unit]["sequence"], expected[unit]["signals"]["vibration"]["level"],
        )  # fmt: skip
    for worker in workers:
        worker.kill()
    deployment.worker(model=fitted)
    deployment.send(events[end:])
    deployment.assert_ends_like(events, fitted)


def test_an_order_is_saved_moved_cancelled_and_taken_back_through_either_of_two_workers(deployment, tmp_path):
    workers = [deployment.worker(model=with_any_lateness(tmp_path)) for _ in range(2)]
    order = event("order", 2, "p7", action="replace", id="WO-1", planned=30)
    entries = [
        ([reading(1, unit="p7", vibration=1), order, order], [30]),
        ([order | {"time": 3, "planned": 40}], [40]),
        ([event("install", 4, "p7", id="slip")], []),
        ([event("retract", 4, "p7", id="slip")], [40]),
        ([event("cancel", 5, "p7", id="WO-1")], []),
    ]

    def planned(worker):
        return [own["planned"] for own in (worker.get("/api/units/p7") or {"orders": []})["orders"]]

    for number, (events, expected) in enumerate(entries):
        assert workers[number % 2].ready().post(events)["rejected"] == []
        wait_for(lambda expected=expected: [*map(planned, workers)] == [expected] * 2, 60)
    assert deployment.read(deployment.rejected) == []
