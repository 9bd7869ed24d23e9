"""Whatever happens, every unit ends equal to an uninterrupted replay, and nothing is published twice."""

import json
import os
import signal
import time
from threading import Thread

from aiokafka import TopicPartition

from monitor.service.kafka.connection import Connection
from monitor.service.kafka.state_topic import read_state
from tests.support import chaos
from tests.support.commands import json_lines, monitor, wait_for, write_events
from tests.support.kafka import BEARING, SAMPLES, replayed, stream


def test_a_published_recording_gives_replays_last_predictions_and_records_back(deployment, tmp_path):
    events = stream(20, 100)
    recording, saved = write_events(tmp_path / "events.jsonl", events), tmp_path / "saved.jsonl"
    worker = deployment.worker()
    monitor("publish", recording, "--kafka", deployment.servers, "--topic", deployment.input)
    deployment.assert_ends_like(events)
    monitor("record", "--kafka", deployment.servers, "--topic", deployment.input, "--since", "2020-01-01", "-o", saved)
    for path in (recording, saved):
        last = json_lines(monitor("replay", path, "--model", BEARING, "--samples", SAMPLES, "--last").stdout)
        assert {prediction["unit"]: prediction for prediction in last} == replayed(events)
    assert worker.stop() == 0
    warnings = {line["message"].partition(",")[0] for line in json_lines(worker.log) if line["level"] != "info"}
    assert warnings == {f"{deployment.group}.{name} has only 1 replica" for name in ("state", "journal")}


def test_kill_9_at_random_moments(deployment):
    _, published = chaos.kill_workers(deployment, rounds=3, seed=1)
    assert published > 60


def test_scaling_out_and_back_under_load_with_a_frozen_worker(deployment):
    events, first = stream(40, 150), deployment.worker().ready()
    parts = chaos.chunks(events, 5)

    def owned(worker):
        return int(float(worker.request("/metrics")[1].partition("\nmonitor_units_owned ")[2].partition("\n")[0] or 0))

    def under_load(part, change):
        (sender := Thread(target=chaos.trickle, args=(deployment, part, 3))).start()
        result = change()
        sender.join()
        return result

    workers = [first, *under_load(parts[0], lambda: [deployment.worker(), deployment.worker()])]
    under_load(parts[1], lambda: wait_for(lambda: all(map(owned, workers)) and sum(map(owned, workers)) == 40))
    wait_for(lambda: all(len(worker.get("/api/units")) == 40 for worker in workers))  # each shows the whole fleet

    under_load(parts[2], lambda: (time.sleep(0.7), os.kill(workers[1].process.pid, signal.SIGSTOP)))
    wait_for(lambda: owned(workers[0]) + owned(workers[2]) == 40)
    under_load(parts[3], lambda: (time.sleep(0.7), os.kill(workers[1].process.pid, signal.SIGCONT)))
    assert under_load(parts[4], lambda: [worker.stop() for worker in workers[1:]]) == [0, 0]
    deployment.assert_ends_like(events)
    wait_for(lambda: {p["unit"]: p for p in first.get("/api/units")} == replayed(events))


def test_a_broker_restart_is_waited_out(kafka, deployment):
    events, worker = stream(20, 100), deployment.worker().ready()
    deployment.send(events[:1000])
    kafka.kill()
    wait_for(lambda: worker.request("/readyz")[0] == 503)
    assert worker.request("/healthz")[0] == 200
    kafka.start()
    kafka.wait()
    deployment.send(events[1000:])
    deployment.assert_ends_like(events)
    worker.ready()


def test_a_restore_after_compaction_has_emptied_the_transaction_markers(deployment, caplog):
    eager = {"segment_ms": 100, "delete_retention_ms": 100, "min_cleanable_dirty_ratio": 0.001}
    deployment.create(deployment.state, 1, cleanup_policy="compact", **eager)
    events, worker = stream(5, 200), deployment.worker().ready()
    parts = chaos.chunks(events, 40)
    # The broker keeps, but empties, the abort marker of a fenced producer that never writes again.
    fenced = deployment.transactional_producer()
    fenced.begin_transaction()
    fenced.produce(deployment.state, b"never committed", b"unit:unit-1", 0)
    fenced.flush()
    deployment.transactional_producer()
    caplog.set_level("DEBUG", "monitor")
    while "empty transaction marker" not in caplog.text:
        deployment.send(parts.pop(0))
        time.sleep(0.3)
        read_as_the_service_does(deployment)
    worker.kill()
    deployment.send([event for part in parts for event in part])
    deployment.worker()
    deployment.assert_ends_like(events)


def read_as_the_service_does(deployment):
    connection = Connection(deployment.servers)
    connection.run(read_state(connection, TopicPartition(deployment.state, 0)))


def test_a_send_that_the_broker_rejects_commits_nothing(deployment):
    deployment.create(deployment.output, max_message_bytes=100)
    events, worker = stream(9, 40), deployment.worker().ready()
    deployment.send(events)
    wait_for(lambda: "MessageSizeTooLarge" in worker.request("/readyz")[1])
    assert (deployment.read(deployment.state), worker.get("/api/units")) == ([], [])
    deployment.alter(deployment.output, "max.message.bytes", 1_000_000)
    deployment.assert_ends_like(events)


def test_poison_goes_to_the_dead_letters_and_can_be_sent_again(deployment):
    events, worker = stream(6, 40), deployment.worker().ready()
    misspelt = json.dumps(events[-1]).replace("vibration", "vibes").encode()
    poison = [b"\xff\x00", b"[" * 100_000, None, b" " * 900_000, misspelt]
    deployment.send([*events[:100], *((events[-1]["unit"], value) for value in poison), (None, b"{}"), *events[100:-1]])
    deployment.assert_ends_like(events[:-1])
    letters = wait_for(lambda: len(found := deployment.read(deployment.rejected)) == 6 and found)
    (letter,) = (letter for letter in letters if letter.value() == misspelt)
    headers = {name: value.decode() for name, value in letter.headers()}
    assert (headers["topic"], headers["reason"][:22]) == (deployment.input, "unknown signal 'vibes'")
    assert f"partition {headers['partition']}, offset {headers['offset']}: unknown signal" in worker.log
    deployment.send([(letter.key(), letter.value().replace(b"vibes", b"vibration"))])
    deployment.assert_ends_like(events)


def test_separate_topics_and_every_codec_catch_up_as_if_live(deployment):
    events, states = stream(30, 150), f"{deployment.group}.states"
    for topic in (deployment.input, states):
        deployment.create(topic)
    readings = [event for event in events if event["type"] != "environment"]
    for codec, part in zip(("gzip", "snappy", "lz4", "zstd"), chaos.chunks(readings, 4), strict=True):
        deployment.send(part, **{"compression.type": codec})
    deployment.send([event for event in events if event["type"] == "environment"], states)
    deployment.worker("--input-topic", states)
    deployment.assert_ends_like(events)


def test_sasl_with_tls_and_no_secret_shown(kafka, deployment, tmp_path):
    events, environment = stream(6, 40), os.environ | {"MONITOR_KAFKA_PASSWORD": "hunter2-secret"}
    worker = deployment.worker(*kafka.secure, "--kafka-mechanism", "SCRAM-SHA-512", env=environment).ready()
    publish = ["publish", write_events(tmp_path / "e.jsonl", events), *kafka.secure, "--topic", deployment.input]
    refused = monitor(*publish, env=environment | {"MONITOR_KAFKA_PASSWORD": "wrong-secret"}, status=1).stderr
    monitor(*publish, env=environment)
    deployment.assert_ends_like(events)
    assert "SASL" in refused
    assert "-secret" not in refused + worker.log + worker.request("/metrics")[1]
