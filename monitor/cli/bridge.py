"""This module defines the command `monitor bridge`."""

import hashlib
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.cli import console, kafka_flags, mqtt_flags, options
from monitor.cli.kafka_flags import flag
from monitor.service.secrets import check_has_no_login, secret, token
from monitor.support.errors import InputError

if TYPE_CHECKING:
    from monitor.service.kafka.connection import Connection
    from monitor.service.mqtt.sinks import Sink
    from monitor.service.mqtt.subscriber import MqttSettings


@mqtt_flags.with_mqtt
@kafka_flags.with_connection
def bridge(
    connection: "Connection | None",
    broker: "MqttSettings | None",
    mapping: Annotated[
        Path, typer.Option(envvar="MONITOR_MAPPING", help="Where the messages keep their tags, times and values.")
    ],
    source_topic: Annotated[
        str,
        typer.Option(envvar="MONITOR_SOURCE_TOPIC", help="The plant's own topic; for MQTT, filters such as a/#,b/+."),
    ],
    to: Annotated[
        str | None, mqtt_flags.flag("to", "The service to send to, in place of --kafka.", metavar="URL")
    ] = None,
    state_dir: Annotated[
        Path | None, typer.Option(help="For rejected messages and Sparkplug's births.", rich_help_panel="MQTT")
    ] = None,
    rebirth: Annotated[
        bool,
        typer.Option(help="Ask a Sparkplug edge node for its births, when they are needed.", rich_help_panel="MQTT"),
    ] = True,
    schema_registry: Annotated[
        str | None, typer.Option(envvar="MONITOR_SCHEMA_REGISTRY", metavar="URL", help="For messages in Avro.")
    ] = None,
    schema_registry_username: Annotated[
        str | None, typer.Option(help="With MONITOR_SCHEMA_REGISTRY_PASSWORD or its _FILE.")
    ] = None,
    topic: Annotated[str, flag("topic", "The service's input topic.")] = "monitor.events",
    group: Annotated[str | None, flag("bridge-group", "The consumer group; by default SOURCE.bridge.")] = None,
    dead_letter_topic: kafka_flags.DeadLetters = None,
    partitions: kafka_flags.Partitions = 4,
    session_timeout: kafka_flags.SessionTimeout = 10,
    accept_gap: kafka_flags.AcceptGap = False,
    http: options.Http = "127.0.0.1:8001",
    open_reading: options.OpenReading = False,
    log_format: options.LogFormat = "auto",
) -> None:
    """Turn a plant's own messages, from Kafka or MQTT, into events."""
    from monitor.cli.serving import serve_http
    from monitor.recordings.messages.avro import AvroDecoder
    from monitor.recordings.messages.mapping import load_mapping
    from monitor.recordings.messages.translator import Translator
    from monitor.service.bridge import Bridge
    from monitor.service.core import Service
    from monitor.service.kafka.topics import Topics
    from monitor.service.kafka.worker import Worker
    from monitor.service.mqtt.relay import Relay
    from monitor.service.mqtt.state_folder import StateFolder, default_folder, session_of
    from monitor.service.schema_registry import SchemaRegistry
    from monitor.service.settings import Settings

    message_mapping = load_mapping(mapping)
    avro = None
    if schema_registry:
        password = secret("MONITOR_SCHEMA_REGISTRY_PASSWORD")
        avro = AvroDecoder(SchemaRegistry(schema_registry, schema_registry_username, password).fetch)
    service = Service(Settings([], accept_gap=accept_gap))
    if broker:
        sink = _sink(to, connection, topic, partitions)
        identity = hashlib.sha256(repr((source_topic, message_mapping.name, to or topic)).encode()).hexdigest()
        new_id = f"monitor{identity[:16]}"  # Every broker accepts an id of 23 letters and digits.
        filters = source_topic.split(",")
        client_id = broker.client_id or session_of(
            filters, f"{broker.broker} {message_mapping.name} {to or topic}", new_id, state_dir
        )
        folder = StateFolder(state_dir or default_folder(client_id))
        broker = replace(broker, filters=filters, client_id=client_id)
        job = Relay(service, broker, message_mapping, avro, sink, folder, rebirth).run
    elif connection and not to:
        group = group or f"{source_topic}.bridge"
        translator = Translator(message_mapping, avro)
        dead_letters = dead_letter_topic or f"{group}.rejected"
        topics = Topics(group, [source_topic], topic, dead_letters, partitions, has_journal=False)
        job = Worker(service, connection, topics, session_timeout, lambda: Bridge(translator)).run
    else:
        raise InputError("a bridge needs --kafka HOST:PORT; or --mqtt HOST:PORT, with --to URL or --kafka")
    console.log_to_stderr(log_format)
    serve_http(service, http, None, job, open_reading=open_reading)


def _sink(to: str | None, connection: "Connection | None", topic: str, partitions: int) -> "Sink":
    from monitor.service.mqtt.sinks import KafkaSink, ServiceSink

    if to and not connection:
        check_has_no_login(to, "MONITOR_TOKEN")
        return ServiceSink(to, token("MONITOR_TOKEN"))
    if connection and not to:
        return KafkaSink(connection, topic, partitions)
    raise InputError("with --mqtt, say where the events go: either --to URL, or --kafka HOST:PORT")
