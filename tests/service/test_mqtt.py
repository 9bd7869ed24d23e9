"""The bridge, against a real Mosquitto."""

import getpass
import json
import os
import random
import signal
import subprocess
from contextlib import ExitStack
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

    def start_broker(self, *settings):
        lines = [f"listener {self.port} 127.0.0.1", f"user {getpass.getuser()}", "max_queued_messages 0"]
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

    def publish(self, messages, **options):
        publish.multiple([(topic, content, 1, False) for topic, content in messages], "127.0.0.1", self.port, **options)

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
