"""This module makes Kafka clients that reach a cluster securely, and that always stop."""

from __future__ import annotations

import asyncio
import logging
import ssl
import sys
import zlib
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from functools import lru_cache, partial, wraps
from typing import Any, TypeVar

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, codec, errors
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.consumer.fetcher import PartitionRecords
from aiokafka.errors import KafkaError
from aiokafka.partitioner import murmur2
from aiokafka.record.default_records import DefaultRecordBatchBuilder

from monitor.service.kafka.oauth import TokenSource
from monitor.support.errors import ServiceError

_Result = TypeVar("_Result")
_log = logging.getLogger(__name__)

TRANSIENT = (KafkaError, OSError, TimeoutError, AssertionError)
"""An outage, a refusal or being fenced can raise these errors. aiokafka reports some fencing by assertion."""
_TIME_TO_START = 60
_TIME_TO_STOP = 5
_REQUEST_TIMEOUT_MS = 25_000
"""Azure Event Hubs needs more than 20 s. With less than 30 s, a commit has time to repeat a request that was lost,
and a starting client has time to get past two silent brokers."""
_JOIN_MARGIN_MS = 5_000
"""A broker may hold a request to join a group for a whole session timeout, so that request gets this much longer."""
_LONGEST_IDLE_MS = 180_000
"""Connections and metadata are renewed after this time, since Azure silently drops connections idle for 240 s."""
_RIGHTS: dict[type[BaseException], str] = {
    errors.TopicAuthorizationFailedError: "Describe, Read or Write on a topic",
    errors.GroupAuthorizationFailedError: "Read on the consumer group",
    errors.TransactionalIdAuthorizationFailed: "Write on the transactional ids that start with the group's name",
    errors.ClusterAuthorizationFailedError: "IdempotentWrite on the cluster, or Write on any topic",
}
REFUSED = tuple(_RIGHTS)
"""These errors mean that a right is missing, so waiting does not mend them."""


@dataclass(frozen=True)
class Connection:
    """A connection holds the settings with which every client reaches a cluster."""

    servers: str
    tls: ssl.SSLContext | None = None
    mechanism: str = "PLAIN"
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    compression: str | None = None
    partitioner: str | None = None
    """This is "murmur2" as in Java's clients, or "crc32" as in librdkafka. If the user chose none, murmur2 is used."""
    tokens: TokenSource | None = None

    def consumer(self, **options: Any) -> Any:
        """Return a context with a consumer of committed records, which is positioned only by seeking."""
        defaults = {
            "isolation_level": "read_committed",
            "enable_auto_commit": False,
            "auto_offset_reset": "none",
            "fetch_max_wait_ms": 200,
            "request_timeout_ms": max(_REQUEST_TIMEOUT_MS, options.get("session_timeout_ms", 0) + _JOIN_MARGIN_MS),
        }
        return _running(AIOKafkaConsumer(**self._options() | defaults | options))

    def partition_of(self, key: bytes, partitions: int) -> int:
        """Return the partition to which this connection's producers send a key."""
        return partition_by(self.partitioner or "murmur2", key, partitions)

    def producer(self, **options: Any) -> Any:
        """Return a context with an idempotent producer."""
        defaults: dict[str, Any] = {
            "enable_idempotence": True,
            "compression_type": self.compression,
            "max_batch_size": 128 << 10,
        }
        if self.partitioner == "crc32":
            defaults["partitioner"] = _crc32_partition
        return _running(AIOKafkaProducer(**self._options() | defaults | options))

    def admin(self) -> Any:
        """Return a context with an admin client."""
        return _running(AIOKafkaAdminClient(**self._options()))

    def run(self, work: Coroutine[Any, Any, _Result]) -> _Result:
        """Run a piece of work, and raise `ServiceError` on an outage instead of waiting for it to end."""
        try:
            return asyncio.run(work)
        except BrokenPipeError:
            raise
        except TRANSIENT as error:
            raise ServiceError(self.explain(error)) from None

    def explain(self, error: BaseException) -> str:
        """Describe a failure and say where to look, without showing a password or a token."""
        cause = str(error) if isinstance(error, KafkaError) else f"{type(error).__name__}: {error}"
        cause = self.tokens.failure if self.tokens and self.tokens.failure else self._without_secrets(cause)
        if right := _RIGHTS.get(type(error)):
            return f"Kafka at {self.servers} refuses this user a right: {right} ({cause}). See docs/how-to/kafka.md"
        hint = " Is the broker up, and are the TLS and SASL settings right?" if "Connection" in cause else ""
        return f"Kafka at {self.servers}: {cause.rstrip(': ')}.{hint}"

    def _without_secrets(self, text: str) -> str:
        """Hide the password and the token in an error's text, which may quote them plainly, or as a string or bytes."""
        for secret in filter(None, (self.password, self.tokens and self.tokens.last_token)):
            for form in (repr(secret.encode(errors="replace"))[2:-1], repr(secret)[1:-1], secret):
                text = text.replace(form, "[hidden]")
        return text

    def _options(self) -> dict[str, Any]:
        return {
            "bootstrap_servers": self.servers.split(","),
            "client_id": "condition-monitor",
            "security_protocol": ("SASL_" if self.username or self.tokens else "")
            + ("SSL" if self.tls else "PLAINTEXT"),
            "ssl_context": self.tls,
            "sasl_mechanism": self.mechanism,
            "sasl_plain_username": self.username,
            "sasl_plain_password": self.password,
            "sasl_oauth_token_provider": self.tokens,
            "retry_backoff_ms": 25,
            "request_timeout_ms": _REQUEST_TIMEOUT_MS,
            "connections_max_idle_ms": _LONGEST_IDLE_MS,
            "metadata_max_age_ms": _LONGEST_IDLE_MS,
        }


def partition_by(partitioner: str, key: bytes, partitions: int) -> int:
    """Return the partition that the partitioner "murmur2" or "crc32" chooses for a key."""
    return _KEY_HASHES[partitioner](key) % partitions


@lru_cache(maxsize=1 << 15)
def _murmur2(key: bytes) -> int:
    return murmur2(key) & 0x7FFFFFFF


_KEY_HASHES: dict[str, Callable[[bytes], int]] = {"murmur2": _murmur2, "crc32": zlib.crc32}


def _crc32_partition(key: bytes | None, partitions: list[int], available: list[int]) -> int:
    return sorted(partitions)[partition_by("crc32", key or b"", len(partitions))]


@asynccontextmanager
async def _running(client: Any) -> AsyncIterator[Any]:
    """Start a client, and stop it in the end, even if its broker has gone."""
    try:
        async with asyncio.timeout(_TIME_TO_START):
            await client.start()
        yield client
    finally:
        stopping = asyncio.ensure_future(client.close() if isinstance(client, AIOKafkaAdminClient) else client.stop())
        stopping.add_done_callback(lambda done: done.cancelled() or done.exception())
        await asyncio.wait([stopping], timeout=_TIME_TO_STOP)
        if not stopping.done() and isinstance(client, AIOKafkaProducer):
            await _abandon_sends(client)
        stopping.cancel()


async def _abandon_sends(producer: Any) -> None:
    """End a producer's sending. An idempotent producer of aiokafka retries for ever, and has no public way to stop."""
    producer._sender.sender_task.cancel()
    with suppress(*TRANSIENT):
        await producer.client.close()


def _tolerate_empty_markers() -> None:
    """Make consumers pass the empty control batches that compaction leaves, on which aiokafka 0.14 raises for ever.

    Java's consumer also takes an empty batch to be no abort marker. pyproject.toml bounds aiokafka's version.
    """
    original = PartitionRecords._contains_abort_marker

    @wraps(original)
    def contains_abort_marker(records: Any, batch: Any) -> bool:
        try:
            return original(records, batch)
        except KafkaError:
            _log.debug("Passed an empty transaction marker.")
            return False

    PartitionRecords._contains_abort_marker = contains_abort_marker


def _compress_quickly() -> None:
    """Make producers use LZ4's level 1. aiokafka has no setting for the level, and takes 9.

    A batch of 128 KiB of predictions then takes 0.07 ms of the event loop instead of 0.76 ms, and is 16 % larger.
    Snappy and zstd are nearly as fast with no patch, but every consumer of the predictions would need the other codec.
    """
    builder_module: Any = sys.modules[DefaultRecordBatchBuilder.__module__]
    builder_module.lz4_encode = partial(codec.lz4_encode, level=1)


_tolerate_empty_markers()
_compress_quickly()
