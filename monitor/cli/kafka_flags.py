"""This module defines the flags that say how to reach Kafka, which several commands share."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from monitor.cli.groups import option_group, variable_flag
from monitor.service.secrets import secret
from monitor.support.errors import InputError

if TYPE_CHECKING:
    from monitor.service.kafka.connection import Connection
    from monitor.service.kafka.oauth import TokenSource


flag = partial(variable_flag, "Kafka")

Group = Annotated[str, flag("group", "The consumer group. It keeps the topics GROUP.state and GROUP.journal.")]
DeadLetters = Annotated[str | None, flag("dead-letter-topic", "Rejected messages go here, or to GROUP.rejected.")]
Partitions = Annotated[int, flag("partitions", "A new topic of events gets this many partitions.", min=1)]
SessionTimeout = Annotated[float, flag("session-timeout", "Seconds until a silent worker is replaced.", min=1)]
AcceptGap = Annotated[bool, flag("accept-gap", "Go on although retention has deleted events that were not read.")]


def _connection(
    kafka: Annotated[str | None, flag("kafka", "The brokers, separated by commas.", metavar="HOST:PORT")] = None,
    kafka_tls: Annotated[bool, flag("kafka-tls", "Use TLS. Giving a CA or a certificate does so too.")] = False,
    kafka_ca: Annotated[Path | None, flag("kafka-ca", "The authority to trust, as PEM.")] = None,
    kafka_certificate: Annotated[Path | None, flag("kafka-certificate", "A client certificate, as PEM.")] = None,
    kafka_key: Annotated[Path | None, flag("kafka-key", "The certificate's key, if it has its own file.")] = None,
    kafka_username: Annotated[
        str | None, flag("kafka-username", "The SASL user. Give the password as MONITOR_KAFKA_PASSWORD or its _FILE.")
    ] = None,
    kafka_mechanism: Annotated[
        Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"],
        flag("kafka-mechanism", "The SASL mechanism."),
    ] = "PLAIN",
    kafka_token_url: Annotated[
        str | None,
        flag(
            "kafka-token-url",
            "Get OAuth tokens here. The username and password are then the client's id and secret.",
            metavar="URL",
        ),
    ] = None,
    kafka_scope: Annotated[str | None, flag("kafka-scope", "The OAuth scope to ask for.")] = None,
    kafka_extensions: Annotated[
        str | None,
        flag(
            "kafka-extensions",
            "SASL extensions to send with an OAuth token, such as Confluent Cloud's logicalCluster.",
            metavar="NAME=VALUE,...",
        ),
    ] = None,
    kafka_aws_region: Annotated[
        str | None,
        flag("kafka-aws-region", "Log in to Amazon MSK in this region with IAM, over TLS.", metavar="REGION"),
    ] = None,
    partitioner: Annotated[
        Literal["murmur2", "crc32"] | None,
        flag("partitioner", "Keys find partitions by murmur2 as in Java (the default), or by crc32 as in librdkafka."),
    ] = None,
    compression: Annotated[
        Literal["none", "gzip", "snappy", "lz4", "zstd"], flag("compression", "The codec that compresses what is sent.")
    ] = "lz4",
) -> "Connection | None":
    if not kafka:
        return None
    from monitor.cli.tls import tls_context
    from monitor.service.kafka.connection import Connection
    from monitor.service.kafka.oauth import AwsSigner, ClientCredentials, parse_extensions

    password = _password()
    tokens: TokenSource | None = None
    if kafka_aws_region:
        has_other_login = kafka_username or kafka_token_url or kafka_scope or kafka_extensions
        if has_other_login or kafka_mechanism.startswith("SCRAM"):
            raise InputError("--kafka-aws-region logs in with IAM, so leave out the flags of SASL users and of OAuth")
        tokens = AwsSigner(kafka_aws_region)
    elif bool(kafka_username) != bool(password):
        raise InputError("SASL needs both --kafka-username and MONITOR_KAFKA_PASSWORD (or MONITOR_KAFKA_PASSWORD_FILE)")
    elif kafka_token_url or kafka_extensions or kafka_mechanism == "OAUTHBEARER":
        if not (kafka_token_url and kafka_username and password):
            raise InputError("OAUTHBEARER needs --kafka-token-url, --kafka-username and MONITOR_KAFKA_PASSWORD")
        extensions = parse_extensions(kafka_extensions) if kafka_extensions else {}
        tokens = ClientCredentials(kafka_token_url, kafka_username, password, kafka_scope, extensions)
    return Connection(
        servers=_servers(kafka),
        tls=tls_context("kafka", kafka_tls or bool(kafka_aws_region), kafka_ca, kafka_certificate, kafka_key),
        mechanism="OAUTHBEARER" if tokens else kafka_mechanism,
        username=kafka_username,
        password=password,
        compression=None if compression == "none" else compression,
        partitioner=partitioner,
        tokens=tokens,
    )


def _servers(given: str) -> str:
    """Check and return the brokers' addresses.

    Later messages quote the addresses, so a login or a connection string is refused here, without being quoted.
    """
    from monitor.service.address import Address

    if "@" in given or "=" in given:
        raise InputError("--kafka takes only HOST:PORT. Give a login as --kafka-username and MONITOR_KAFKA_PASSWORD")
    return ",".join(str(Address.parse(server, "--kafka")) for server in given.split(","))


def _password() -> str | None:
    """Read the password. Refuse a password that cannot be encoded, since the encoder's error would quote from it."""
    password = secret("MONITOR_KAFKA_PASSWORD")
    try:
        (password or "").encode()
    except UnicodeError:
        raise InputError("MONITOR_KAFKA_PASSWORD is not valid UTF-8") from None
    return password


def required(connection: "Connection | None") -> "Connection":
    """Return the connection, or raise `InputError` if the user gave no --kafka."""
    if connection is None:
        raise InputError("this command needs --kafka HOST:PORT")
    return connection


def topic_names(given: list[str] | None, default: str) -> list[str]:
    """Return the topics that repeated flags name, or that a variable lists with commas."""
    return [name for entry in given or [default] for name in entry.split(",") if name]


with_connection = option_group("connection", _connection)
