"""monitor bridge"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.cli import console, kafka_flags, options
from monitor.cli.kafka_flags import flag

if TYPE_CHECKING:
    from monitor.service.kafka.connection import Connection


@kafka_flags.with_connection
def bridge(
    connection: "Connection | None",
    mapping: Annotated[
        Path, typer.Option(envvar="MONITOR_MAPPING", help="Where the messages keep their tags, times and values.")
    ],
    source_topic: Annotated[str, flag("source-topic", "The plant's own topic.")],
    topic: Annotated[str, flag("topic", "The service's input topic.")] = "monitor.events",
    group: Annotated[str | None, flag("bridge-group", "The consumer group; by default SOURCE.bridge.")] = None,
    dead_letter_topic: kafka_flags.DeadLetters = None,
    session_timeout: kafka_flags.SessionTimeout = 10,
    accept_gap: kafka_flags.AcceptGap = False,
    http: options.Http = "127.0.0.1:8001",
    log_format: options.LogFormat = "auto",
) -> None:
    """Turn Telegraf, Kepware or similar messages into events keyed by unit, exactly once."""
    from monitor.cli.serving import serve_http
    from monitor.recordings.messages import Translator
    from monitor.service.bridge import Bridge
    from monitor.service.core import Service
    from monitor.service.engine import Settings
    from monitor.service.kafka.topics import Topics
    from monitor.service.kafka.worker import Worker

    translator, service = Translator(mapping), Service(Settings([], accept_gap=accept_gap))
    group = group or f"{source_topic}.bridge"
    topics = Topics(group, [source_topic], topic, dead_letter_topic or f"{group}.rejected", has_journal=False)
    worker = Worker(service, kafka_flags.required(connection), topics, session_timeout, lambda: Bridge(translator))
    console.log_to_stderr(log_format)
    serve_http(service, http, None, None, worker.run)
