"""A deployment on a real broker: its own topics and group, its workers, and what they have published."""

import json
import subprocess
import uuid
from collections import Counter
from contextlib import ExitStack

from confluent_kafka import Consumer, KafkaError, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, AlterConfigOpType, ConfigEntry, ConfigResource, NewTopic

from monitor import Fleet, load_model
from monitor.model.files import with_forecast
from simulators.scenario import Scenario
from tests.support import EXAMPLES
from tests.support.build import simulated
from tests.support.commands import serving, wait_for

BEARING, SAMPLES = EXAMPLES / "bearing.toml", 64


def stream(units, until, seed=0):
    """Bearings' events in time order."""
    return sorted(
        simulated(load_model(BEARING), Scenario(every=1, until=until, substeps=1), units, seed), key=lambda e: e["time"]
    )


def replayed(events, model=BEARING):
    """Each unit's last prediction from an uninterrupted replay."""
    fleet = Fleet(with_forecast(load_model(model), samples=SAMPLES))
    for event in events:
        fleet.apply(event)
    return {unit: json.loads(fleet.predict(unit).to_json()) for unit in fleet}


def uncounted(predictions):
    return {unit: prediction | {"sequence": None} for unit, prediction in predictions.items()}


def with_any_lateness(folder, name="bearing", change=("", "")):
    """The bearing model with lateness = inf, and one piece of its text changed."""
    (path := folder / f"{name}.toml").write_text("lateness = inf\n" + BEARING.read_text().replace(*change))
    return path


def certificate(folder):
    """A self-signed certificate for 127.0.0.1, and a key store with it."""
    names = ["-subj", "/CN=127.0.0.1", "-addext", "subjectAltName=IP:127.0.0.1"]
    command = [
        "openssl",
        "req",
        "-x509",
        "-newkey",
        "rsa:2048",
        "-nodes",
        "-keyout",
        "key.pem",
        "-out",
        "ca.pem",
        *names,
    ]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    (folder / "store.pem").write_text((folder / "key.pem").read_text() + (folder / "ca.pem").read_text())
    return folder / "ca.pem", folder / "store.pem"


class Deployment(ExitStack):
    """Its clients are librdkafka's, which shares nothing with the service's, and partitions differently."""

    def __init__(self, servers, folder):
        super().__init__()
        self.servers, self.folder, self.group = servers, folder, f"g{uuid.uuid4().hex[:8]}"
        self.input, self.output, self.state, self.journal, self.rejected = (
            f"{self.group}.{end}" for end in ("in", "out", "state", "journal", "rejected")
        )
        self._client = {"bootstrap.servers": servers, "log_level": 0}
        self.admin = AdminClient(self._client)

    def create(self, topic, partitions=3, **settings):
        config = {key.replace("_", "."): str(value) for key, value in settings.items()}
        self.admin.create_topics([NewTopic(topic, partitions, config=config)])[topic].result()

    def alter(self, topic, key, value):
        change = ConfigEntry(key, str(value), incremental_operation=AlterConfigOpType.SET)
        for done in self.admin.incremental_alter_configs(
            [ConfigResource("topic", topic, incremental_configs=[change])]
        ).values():
            done.result()

    def send(self, events, topic=None, timestamp=0, **settings):
        """Events keyed by unit, or (key, value) pairs as they are."""
        producer, failures = Producer(self._client | {"enable.idempotence": True} | settings), []
        for event in events:
            key, value = (event["unit"], json.dumps(event)) if isinstance(event, dict) else event
            producer.produce(
                topic or self.input,
                value,
                key,
                timestamp=timestamp,
                on_delivery=lambda error, _: error and failures.append(error),
            )
        assert (producer.flush(120), failures) == (0, [])

    def lag(self, group):
        """How many messages of the input topic a group has not yet committed."""
        consumer = Consumer(self._client | {"group.id": group})
        places = [
            TopicPartition(self.input, number) for number in self.admin.list_topics().topics[self.input].partitions
        ]
        lag = sum(consumer.get_watermark_offsets(one)[1] - max(one.offset, 0) for one in consumer.committed(places))
        consumer.close()
        return lag

    def transactional_producer(self):
        """Each fences the one before."""
        producer = Producer(self._client | {"transactional.id": f"{self.group}-other"})
        producer.init_transactions(60)
        return producer

    def arguments(self, *more, model=BEARING, samples=SAMPLES):
        topics = ["--group", self.group, "--input-topic", self.input, "--output-topic", self.output, "--partitions", 3]
        return [
            "serve",
            "--model",
            model,
            *(["--samples", samples] if samples else []),
            "--kafka",
            self.servers,
            *topics,
            "--session-timeout",
            3,
            *more,
        ]

    def worker(self, *more, model=BEARING, samples=SAMPLES, **options):
        return self.enter_context(serving(self.folder, *self.arguments(*more, model=model, samples=samples), **options))

    def read(self, topic):
        """Every committed record."""
        settings = {
            "group.id": "reader",
            "enable.partition.eof": True,
            "enable.auto.commit": False,
            "fetch.wait.max.ms": 10,
        }
        consumer, records = Consumer(self._client | settings), []
        waiting = set(getattr(self.admin.list_topics(timeout=60).topics.get(topic), "partitions", ()))
        consumer.assign([TopicPartition(topic, partition, -2) for partition in waiting])
        while waiting and (record := consumer.poll(30)) is not None:
            if not record.error():
                records.append(record)
            elif record.error().code() == KafkaError._PARTITION_EOF:
                waiting.discard(record.partition())
        consumer.close()
        return records

    def assert_ends_like(self, events, model=BEARING, tidy=None, repeats=False):
        """Every unit equals an uninterrupted replay, and no (unit, sequence, fit) was published twice.

        That replay has to equal one of the `tidy` history, in all but its count of events.
        """
        expected = replayed(events, model)
        assert tidy is None or uncounted(expected) == uncounted(replayed(tidy, model))

        def finished():
            predictions = [json.loads(record.value()) for record in self.read(self.output)]
            reached = {p["unit"]: p["sequence"] * (p["fit"] == expected[p["unit"]]["fit"]) for p in predictions}
            return all(reached.get(unit, 0) >= last["sequence"] for unit, last in expected.items()) and predictions

        predictions = wait_for(finished, 120)
        assert {prediction["unit"]: prediction for prediction in predictions} == expected
        assert repeats or max(Counter((p["unit"], p["sequence"], p["fit"]) for p in predictions).values()) == 1
        return len(predictions)
