"""The flags that say how to reach Kafka, for every command that does."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from monitor.cli.groups import option_group
from monitor.support.errors import InputError

if TYPE_CHECKING:
    from monitor.service.kafka.connection import Connection


def flag(name: str, help_text: str, **more: Any) -> Any:
    """An option about Kafka, with its variable."""
    return typer.Option(
        f"--{name}", envvar=f"MONITOR_{name.upper().replace('-', '_')}", help=help_text, rich_help_panel="Kafka", **more
    )


Group = Annotated[str, flag("group", "The consumer group. It keeps the topics GROUP.state and GROUP.journal.")]
DeadLetters = Annotated[str | None, flag("dead-letter-topic", "For rejected messages; by default GROUP.rejected.")]
Partitions = Annotated[int, flag("partitions", "For a topic of events that has to be created.", min=1)]
SessionTimeout = Annotated[float, flag("session-timeout", "Seconds until a silent worker is replaced.", min=1)]
AcceptGap = Annotated[bool, flag("accept-gap", "Go on although retention has deleted events that were not read.")]


def _connection(
    kafka: Annotated[str | None, flag("kafka", "The brokers, separated by commas.", metavar="HOST:PORT")] = None,
    kafka_tls: Annotated[bool, flag("kafka-tls", "Use TLS. Giving a CA or a certificate does so too.")] = False,
    kafka_ca: Annotated[Path | None, flag("kafka-ca", "The authority to trust, as PEM.")] = None,
    kafka_certificate: Annotated[Path | None, flag("kafka-certificate", "A client certificate, as PEM.")] = None,
    kafka_key: Annotated[Path | None, flag("kafka-key", "Its key, if that is in another file.")] = None,
    kafka_username: Annotated[
        str | None, flag("kafka-username", "For SASL, with MONITOR_KAFKA_PASSWORD or its _FILE.")
    ] = None,
    kafka_mechanism: Annotated[
        Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"], flag("kafka-mechanism", "For SASL.")
    ] = "PLAIN",
    kafka_token_url: Annotated[
        str | None,
        flag(
            "kafka-token-url",
            "For OAUTHBEARER. The username and password are the client's id and secret.",
            metavar="URL",
        ),
    ] = None,
    kafka_scope: Annotated[str | None, flag("kafka-scope", "For OAUTHBEARER: the scope to ask for.")] = None,
    partitioner: Annotated[
        Literal["murmur2", "crc32"],
        flag("partitioner", "How keys find partitions: as in Java clients, or in librdkafka."),
    ] = "murmur2",
    compression: Annotated[
        Literal["none", "gzip", "snappy", "lz4", "zstd"], flag("compression", "Of what is sent.")
    ] = "lz4",
) -> "Connection | None":
    if not kafka:
        return None
    from monitor.cli.tls import tls_context
    from monitor.service.address import Address
    from monitor.service.kafka.connection import Connection
    from monitor.service.kafka.oauth import ClientCredentials
    from monitor.service.secrets import secret

    password, tokens = secret("MONITOR_KAFKA_PASSWORD"), None
    if bool(kafka_username) != bool(password):
        raise InputError("SASL needs both --kafka-username and MONITOR_KAFKA_PASSWORD (or MONITOR_KAFKA_PASSWORD_FILE)")
    if kafka_token_url or kafka_mechanism == "OAUTHBEARER":
        if not (kafka_token_url and kafka_username and password):
            raise InputError("OAUTHBEARER needs --kafka-token-url, --kafka-username and MONITOR_KAFKA_PASSWORD")
        tokens = ClientCredentials(kafka_token_url, kafka_username, password, kafka_scope)
    return Connection(
        servers=",".join(str(Address.parse(server, "--kafka")) for server in kafka.split(",")),
        tls=tls_context("kafka", kafka_tls, kafka_ca, kafka_certificate, kafka_key),
        mechanism="OAUTHBEARER" if tokens else kafka_mechanism,
        username=kafka_username,
        password=password,
        compression=None if compression == "none" else compression,
        partitioner=partitioner,
        tokens=tokens,
    )


def required(connection: "Connection | None") -> "Connection":
    """The connection of a command that cannot do without."""
    if connection is None:
        raise InputError("this command needs --kafka HOST:PORT")
    return connection


def topic_names(given: list[str] | None, default: str) -> list[str]:
    """Repeated flags, or a variable with commas."""
    return [name for entry in given or [default] for name in entry.split(",") if name]


with_connection = option_group("connection", _connection)
