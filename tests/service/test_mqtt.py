"""The bridge, against a real Mosquitto."""

import getpass
import json
import os
import random
import signal
import socket
import subprocess
import threading
import time
from contextlib import ExitStack, suppress
from datetime import UTC, datetime

import pytest
from paho.mqtt import client as paho
from paho.mqtt import publish

from deploy.local_kafka.broker import free_port
from tests.support import EXAMPLES
from tests.support.build import reading
from tests.support.commands import json_lines, monitor, serving, wait_for
from tests.support.kafka import BEARING, SAMPLES, certificate, replayed, with_any_lateness
from tests.support.programs import program, running
from tests.support.sparkplug import DOUBLE, metric, payload

START = 1_760_000_000


class Plant(ExitStack):
    """A broker that keeps its sessions on disk, with a bridge and a service. Each can be killed and started again."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.port, self.service_address = folder, free_port(), f"127.0.0.1:{free_port()}"
        self.model = with_any_lateness(folder)

    def start_broker(self, *settings, queue=0):
        lines = [f"listener {self.port} 127.0.0.1", f"user {getpass.getuser()}", f"max_queued_messages {queue}"]
        lines += ["persistence true", f"persistence_location {self.folder}/", *(settings or ["allow_anonymous true"])]
        (self.folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")
        self.broker = self.enter_context(
            running([program("mosquitto"), "-c", self.folder / "mosquitto.conf"], self.port)
        )

    def kill_broker(self):
        """Mosquitto itself loses what it has not saved, so it is told to save first."""
        (saved := self.folder / "mosquitto.db").unlink(missing_ok=True)
        self.broker.send_signal(signal.SIGUSR1)
        wait_for(saved.exists)
        self.broker.kill()
        self.broker.wait()

    def start_service(self):
        flags = "--model", self.model, "--samples", SAMPLES, "--state-dir", self.folder / "state"
        self.service = self.enter_context(serving(self.folder, "serve", *flags, address=self.service_address))

    def bridge_flags(self, mapping="mqtt", topic="plant/#"):
        source = "--mqtt", f"127.0.0.1:{self.port}", "--source-topic", topic
        return "bridge", *source, "--mapping", EXAMPLES / f"bridges/{mapping}.toml"

    def start_bridge(self, *more, environment=(), **source):
        flags = *self.bridge_flags(**source), *(more or ("--to", f"http://{self.service_address}"))
        environment = os.environ | {"XDG_STATE_HOME": str(self.folder)} | dict(environment)
        self.bridge = self.enter_context(serving(self.folder, *flags, env=environment))
        return self.bridge

    def publish(self, messages, qos=1, **options):
        publish.multiple(
            [(topic, content, qos, False) for topic, content in messages], "127.0.0.1", self.port, **options
        )

    def rejected(self):
        return [line for path in self.folder.rglob("rejected.jsonl") for line in json_lines(path.read_text())]

    def assert_ends_like(self, events):
        expected = replayed(events, self.model)
        wait_for(lambda: {own["unit"]: own for own in self.service.get("/api/units") or []} == expected, 60)


@pytest.fixture
def plant(tmp_path):
    with Plant(tmp_path) as own:
        yield own


def readings(hours, units=("p7", "p8", "p9")):
    stamp = {hour: datetime.fromtimestamp(START + 3600 * hour, UTC).isoformat() for hour in hours}
    return [reading(stamp[hour], unit=unit, vibration=0.5 * hour) for hour in hours for unit in units]


def as_messages(events):
    bodies = ({"timestamp": own["time"], "value": own["values"]["vibration"]} for own in events)
    return [(f"plant/{own['unit']}/vib", json.dumps(body)) for own, body in zip(events, bodies, strict=True)]


def test_kills_of_the_bridge_the_broker_and_the_service_lose_nothing(plant):
    plant.start_broker()
    plant.start_service()
    plant.start_bridge().ready()
    plant.publish(
        [
            ("plant/p7/vib", "{broken"),
            ("plant/p7/vib", b"\xff\xfe"),
            ("plant/p7/speed", json.dumps({"timestamp": START, "value": "warp"})),
        ]
    )
    victims = ["bridge", "broker", "service"] * 2
    random.Random(0).shuffle(victims)
    for number, victim in enumerate(victims):
        plant.publish(as_messages(readings(range(80 * number, 80 * number + 60))))
        plant.kill_broker() if victim == "broker" else getattr(plant, victim).kill()
        if victim == "broker":
            plant.start_broker()
        plant.publish(as_messages(readings(range(80 * number + 60, 80 * number + 80))))
        if victim == "service":
            wait_for(lambda: "does not answer" in plant.bridge.request("/readyz")[1])
            plant.start_service()
        elif victim == "bridge":
            plant.start_bridge().ready()
    plant.assert_ends_like(readings(range(80 * len(victims))))
    kept = {line.get("payload") or line["payload_base64"]: line["reason"] for line in plant.rejected()}
    assert [reason[:11] for reason in kept.values()] == ["broken JSON", "broken JSON", "the service"]
    assert list(kept)[:2] == ["{broken", "//4="]


def test_sparkplug_aliases_outlast_the_bridge_and_an_unknown_one_asks_for_a_birth(plant):
    plant.start_broker()
    plant.start_service()
    source, events = {"mapping": "sparkplug", "topic": "spBv1.0/#"}, readings(range(20), ["p7"])
    plant.start_bridge(**source).ready()
    births = [payload(1000 * START, 0, metric("bdSeq", 0)), payload(1000 * START, 1, metric("Vib", 0.0, 5, DOUBLE))]
    plant.publish(zip(["spBv1.0/G/NBIRTH/edge", "spBv1.0/G/DBIRTH/edge/p7"], births, strict=True))
    plant.assert_ends_like(events[:1])
    plant.bridge.kill()
    data = [payload(1000 * (START + 3600 * hour), hour + 1, metric(None, 0.5 * hour, 5)) for hour in range(1, 20)]
    plant.publish(("spBv1.0/G/DDATA/edge/p7", own) for own in data)
    plant.start_bridge(**source)
    plant.assert_ends_like(events)

    commands, node = [], paho.Client(paho.CallbackAPIVersion.VERSION2)
    node.on_message = lambda client, data, message: commands.append(message.payload)
    node.connect("127.0.0.1", plant.port)
    node.subscribe("spBv1.0/G/NCMD/other")
    node.publish("spBv1.0/G/DDATA/other/p8", data[0])
    wait_for(lambda: node.loop(0.1) or commands)
    node.disconnect()
    assert b"Node Control/Rebirth" in commands[0]
    assert [line["topic"] for line in plant.rejected()] == ["spBv1.0/G/DDATA/other/p8"]


def test_into_kafka_with_tls_and_a_password(plant, deployment):
    authority, _ = certificate(folder := plant.folder)
    subprocess.run([program("mosquitto_passwd"), "-c", "-b", folder / "users", "plant", "hunter2-secret"], check=True)
    plant.start_broker(f"certfile {authority}", f"keyfile {folder}/key.pem", f"password_file {folder}/users")
    flags = (
        "--mqtt-ca",
        authority,
        "--mqtt-username",
        "plant",
        "--kafka",
        deployment.servers,
        "--topic",
        deployment.input,
    )
    wrong = os.environ | {"MONITOR_MQTT_PASSWORD": "wrong"}
    refused = monitor(*plant.bridge_flags(), *flags, "--state-dir", folder, "--http", 0, env=wrong, status=1)
    assert "MONITOR_MQTT_PASSWORD" in refused.stderr
    plant.start_bridge(*flags, environment={"MONITOR_MQTT_PASSWORD": "hunter2-secret"}).ready()
    login = {"auth": {"username": "plant", "password": "hunter2-secret"}, "tls": {"ca_certs": str(authority)}}
    plant.publish(as_messages(events := readings(range(30))), **login)
    deployment.worker()
    deployment.assert_ends_like(events, BEARING)
    assert "hunter2" not in plant.bridge.log


def test_a_burst_far_beyond_the_brokers_own_queue_arrives_whole(plant):
    plant.start_broker(queue=1000)
    plant.start_service()
    plant.start_bridge().ready()
    plant.service.ready()
    events = [
        own | {"values": {"vibration": 1.0 + n % 7}}
        for n, own in enumerate(readings(range(100), [f"p{n}" for n in range(50)]))
    ]
    plant.publish(as_messages(events))
    wait_for(lambda: sum(own["sequence"] for own in plant.service.get("/api/units")) == 5000, 60)


def test_adding_a_filter_keeps_the_queued_messages(plant):
    plant.start_broker()
    plant.start_service()
    plant.start_bridge().ready().kill()
    plant.publish(as_messages(events := readings(range(5))))
    plant.start_bridge(topic="plant/#,more/#")
    plant.assert_ends_like(events)
    plant.bridge.kill()
    assert "--mqtt-client-id monitor" in plant.start_bridge(topic="other/#").ready().log


def test_a_broker_that_knows_only_the_older_protocol_is_still_read(plant):
    """A relay before Mosquitto answers version 5 as such a broker does."""
    plant.start_broker()
    plant.start_service()

    def copy(source, target):
        with suppress(OSError):
            while content := source.recv(4096):
                target.sendall(content)

    def serve(listener):
        with suppress(OSError):
            while client := plant.enter_context(listener.accept()[0]):
                if b"MQTT\5" in (hello := client.recv(4096)):
                    client.sendall(b"\x20\2\0\1")
                    client.close()
                    continue
                (broker := plant.enter_context(socket.create_connection(("127.0.0.1", port)))).sendall(hello)
                for ends in ((client, broker), (broker, client)):
                    threading.Thread(target=copy, args=ends, daemon=True).start()

    listener, port = plant.enter_context(socket.create_server(("127.0.0.1", 0))), plant.port
    threading.Thread(target=serve, args=[listener], daemon=True).start()
    plant.port = listener.getsockname()[1]
    assert "only MQTT 3.1.1" in plant.start_bridge().ready().log
    plant.publish(as_messages(events := readings(range(5))))
    plant.assert_ends_like(events)


def sparkplug_birth(plant, *names):
    metrics = (metric(name, 0.0, alias, DOUBLE) for alias, name in enumerate(names, 5))
    births = [payload(1000 * START, 0, metric("bdSeq", 0)), payload(1000 * START, 1, *metrics)]
    plant.publish(zip(["spBv1.0/G/NBIRTH/edge", "spBv1.0/G/DBIRTH/edge/p7"], births, strict=True), qos=0)


def sparkplug_data(plant, *hours):
    data = (payload(1000 * (START + 3600 * hour), hour + 1, metric(None, 0.5 * hour, 5)) for hour in hours)
    plant.publish((("spBv1.0/G/DDATA/edge/p7", own) for own in data), qos=0)


def test_sparkplug_aliases_are_not_trusted_once_a_birth_may_have_been_missed(plant):
    plant.start_broker()
    plant.start_service()
    source = {"mapping": "sparkplug", "topic": "spBv1.0/#"}
    plant.start_bridge(**source).ready()
    sparkplug_birth(plant, "Vib", "Temp")
    plant.assert_ends_like(readings([0], ["p7"]))
    plant.bridge.kill()
    sparkplug_birth(plant, "Temp", "Vib")
    plant.start_bridge(**source).ready()
    sparkplug_data(plant, 1)
    assert "no birth has named the alias 5" in wait_for(plant.rejected, 30)[0]["reason"]
    plant.assert_ends_like(readings([0], ["p7"]))


@pytest.mark.parametrize(
    ("hours", "flags", "asks"), [((2, 1, 3), [], False), ((1, 3), [], True), ((1, 3), ["--no-rebirth"], False)]
)
def test_sparkplug_messages_out_of_order_are_waited_for(plant, hours, flags, asks):
    plant.start_broker()
    plant.start_service()
    plant.start_bridge("--to", plant.service_address, *flags, mapping="sparkplug", topic="spBv1.0/#").ready()
    commands, node = [], paho.Client(paho.CallbackAPIVersion.VERSION2)
    node.on_message = lambda client, data, message: commands.append(message.payload)
    node.connect("127.0.0.1", plant.port)
    node.subscribe("spBv1.0/G/NCMD/edge")
    sparkplug_birth(plant, "Vib")
    sparkplug_data(plant, *hours)
    plant.assert_ends_like(readings(range(4 if 2 in hours else 2), ["p7"]))
    wait_for(lambda: 2 in hours or plant.rejected(), 30)
    deadline = time.monotonic() + 1
    wait_for(lambda: node.loop(0.1) or commands or (not asks and time.monotonic() > deadline), 30)
    node.disconnect()
    assert bool(commands) == asks
