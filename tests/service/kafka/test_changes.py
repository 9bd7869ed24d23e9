"""Changes to topics and models: each is either carried over whole, or refused with the way forward."""

import pytest
from confluent_kafka import TopicPartition
from confluent_kafka.admin import NewPartitions

from tests.support.commands import monitor, wait_for, write_events
from tests.support.kafka import stream

EVENTS = stream(9, 60)


def refusal(deployment, status, **options):
    return monitor(*deployment.arguments("--http", "127.0.0.1:0", **options), status=status).stderr


def run_on(deployment, events):
    worker = deployment.worker().ready()
    deployment.send(events)
    deployment.assert_ends_like(events)
    return worker


@pytest.mark.parametrize(("topic", "policy"), [("state", "delete"), ("journal", "delete"), ("input", "compact")])
def test_a_topic_that_would_lose_data_is_refused_by_name(deployment, topic, policy):
    deployment.create(getattr(deployment, topic), cleanup_policy=policy)
    assert f"the topic {getattr(deployment, topic)} " in refusal(deployment, 2)


def test_new_partitions_stop_the_service(deployment):
    worker = run_on(deployment, EVENTS)
    for topic in (deployment.input, deployment.state):
        deployment.admin.create_partitions([NewPartitions(topic, 4)])[topic].result()
    assert worker.process.wait(60) == 2
    assert all("has 4 partitions, but the state" in log for log in (worker.log, refusal(deployment, 2)))


def test_events_deleted_unread_are_never_skipped_silently(deployment):
    run_on(deployment, EVENTS[:200]).stop()
    deployment.send(EVENTS[200:300])
    for done in deployment.admin.delete_records([TopicPartition(deployment.input, p, -1) for p in range(3)]).values():
        done.result()
    deployment.send(EVENTS[300:])
    assert "events were deleted unread" in refusal(deployment, 1)
    deployment.worker("--accept-gap")
    deployment.assert_ends_like(EVENTS[:200] + EVENTS[300:])


def test_a_new_group_does_not_start_at_the_retention_edge_in_silence(deployment, tmp_path):
    deployment.create(deployment.input)
    deployment.send(EVENTS[:200])
    for done in deployment.admin.delete_records([TopicPartition(deployment.input, p, -1) for p in range(3)]).values():
        done.result()
    deployment.send(EVENTS[200:])
    assert "as --history, or start once with --accept-gap" in refusal(deployment, 1)
    worker = deployment.worker("--history", write_events(tmp_path / "old.jsonl", EVENTS[:200]))
    deployment.assert_ends_like(EVENTS)
    assert "earlier messages have been deleted" in worker.log


def test_a_journal_topic_that_was_made_anew_is_refused(deployment):
    run_on(deployment, EVENTS).stop()
    deployment.admin.delete_topics([deployment.journal])[deployment.journal].result()
    assert "the topic was deleted or made anew" in refusal(deployment, 2)


def test_crc32_partitions_as_librdkafka_does_and_a_split_shows(deployment, tmp_path):
    events = stream(12, 3)
    worker = deployment.worker().ready()
    deployment.send(events[:12])
    publish = "publish", "--kafka", deployment.servers, "--topic", deployment.input
    monitor(*publish, write_events(tmp_path / "rest.jsonl", events[12:]), "--partitioner", "crc32")
    deployment.assert_ends_like(events)
    assert "monitor_split_units 0.0" in worker.request("/metrics")[1]
    monitor(*publish, tmp_path / "rest.jsonl")
    wait_for(lambda: "monitor_split_units 0.0" not in worker.request("/metrics")[1])
