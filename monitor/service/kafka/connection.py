"""Clients that reach a cluster securely, and that always stop."""

from __future__ import annotations

import asyncio
import logging
import ssl
import sys
import zlib
from collections.abc import AsyncIterator, Coroutine
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any, TypeVar

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, codec, errors
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.consumer.fetcher import PartitionRecords
from aiokafka.errors import KafkaError
from aiokafka.partitioner import murmur2
from aiokafka.record.default_records import DefaultRecordBatchBuilder

from monitor.service.kafka.oauth import ClientCredentials
from monitor.support.errors import ServiceError

_Result = TypeVar("_Result")
_log = logging.getLogger(__name__)

TRANSIENT = (KafkaError, OSError, TimeoutError, AssertionError)
"""What an outage, a refusal or being fenced can raise. aiokafka reports some fencing by assertion."""
_TIME_TO_STOP = 5
_RIGHTS: dict[type[BaseException], str] = {
    errors.TopicAuthorizationFailedError: "Describe, Read or Write on a topic",
    errors.GroupAuthorizationFailedError: "Read on the consumer group",
    errors.TransactionalIdAuthorizationFailed: "Write on the transactional ids that start with the group's name",
    errors.ClusterAuthorizationFailedError: "IdempotentWrite on the cluster, or Write on any topic",
}
REFUSED = tuple(_RIGHTS)
"""Waiting does not mend these."""


@dataclass(frozen=True)
class Connection:
    """How to reach a cluster."""

    servers: str
    tls: ssl.SSLContext | None = None
    mechanism: str = "PLAIN"
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    compression: str | None = None
    partitioner: str = "murmur2"
    """How a key chooses its partition: as Java's clients do, or by "crc32" as librdkafka's do."""
    tokens: ClientCredentials | None = None

    def consumer(self, **options: Any) -> Any:
        """A context with a consumer of committed records, which is positioned only by seeking."""
        fixed = {"isolation_level": "read_committed", "enable_auto_commit": False, "auto_offset_reset": "none"}
        return _running(AIOKafkaConsumer(**self._options() | fixed | {"fetch_max_wait_ms": 200} | options))

    def partition_of(self, key: bytes, partitions: int) -> int:
        """That to which a producer sends a key."""
        return (zlib.crc32(key) if self.partitioner == "crc32" else _murmur2(key)) % partitions

    def producer(self, **options: Any) -> Any:
        """A context with an idempotent producer."""
        fixed: dict[str, Any] = {
            "enable_idempotence": True,
            "compression_type": self.compression,
            "max_batch_size": 128 << 10,
        }
        fixed |= {"partitioner": _crc32_partition} if self.partitioner == "crc32" else {}
        return _running(AIOKafkaProducer(**self._options() | fixed | options))

    def admin(self) -> Any:
        """A context with an admin client."""
        return _running(AIOKafkaAdminClient(**self._options()))

    def run(self, work: Coroutine[Any, Any, _Result]) -> _Result:
        """Do a piece of work that does not wait out an outage."""
        try:
            return asyncio.run(work)
        except BrokenPipeError:
            raise
        except TRANSIENT as error:
            raise ServiceError(self.explain(error)) from None

    def explain(self, error: BaseException) -> str:
        """A failure in words, with where to look."""
        cause = str(error) if isinstance(error, KafkaError) else f"{type(error).__name__}: {error}"
        cause = self.tokens.failure if self.tokens and self.tokens.failure else cause
        if right := _RIGHTS.get(type(error)):
            return f"Kafka at {self.servers} refuses this user a right: {right} ({cause}). See docs/how-to/kafka.md"
        hint = " Is the broker up, and are the TLS and SASL settings right?" if "Connection" in cause else ""
        return f"Kafka at {self.servers}: {cause.rstrip(': ')}.{hint}"

    def _options(self) -> dict[str, Any]:
        return {
            "bootstrap_servers": self.servers.split(","),
            "client_id": "condition-monitor",
            "security_protocol": ("SASL_" if self.username else "") + ("SSL" if self.tls else "PLAINTEXT"),
            "ssl_context": self.tls,
            "sasl_mechanism": self.mechanism,
            "sasl_plain_username": self.username,
            "sasl_plain_password": self.password,
            "sasl_oauth_token_provider": self.tokens,
            "retry_backoff_ms": 25,
            "request_timeout_ms": 20_000,
        }


@lru_cache(maxsize=1 << 15)
def _murmur2(key: bytes) -> int:
    return murmur2(key) & 0x7FFFFFFF


def _crc32_partition(key: bytes | None, partitions: list[int], available: list[int]) -> int:
    return sorted(partitions)[zlib.crc32(key or b"") % len(partitions)]


@asynccontextmanager
async def _running(client: Any) -> AsyncIterator[Any]:
    try:
        async with asyncio.timeout(60):
            await client.start()
        yield client
    finally:  # a producer with a send that it cannot finish would otherwise never stop
        stopping = asyncio.ensure_future(client.close() if isinstance(client, AIOKafkaAdminClient) else client.stop())
        stopping.add_done_callback(lambda done: done.cancelled() or done.exception())
        await asyncio.wait([stopping], timeout=_TIME_TO_STOP)
        if not stopping.done() and isinstance(client, AIOKafkaProducer):
            client._sender.sender_task.cancel()
            with suppress(*TRANSIENT):
                await client.client.close()
        stopping.cancel()


def _tolerate_empty_markers() -> None:
    """Compaction leaves control batches with no record in them, on which aiokafka 0.14 raises for ever.

    Java's consumer takes such a batch as no abort, and so does this. pyproject.toml bounds the version.
    """
    original = PartitionRecords._contains_abort_marker

    def contains_abort_marker(records: Any, batch: Any) -> bool:
        try:
            return original(records, batch)
        except KafkaError:
            _log.debug("Passed an empty transaction marker.")
            return False

    PartitionRecords._contains_abort_marker = contains_abort_marker


def _compress_quickly() -> None:
    """aiokafka has no setting for LZ4's level, and takes 9. Level 1 is ten times as fast."""
    builder_module: Any = sys.modules[DefaultRecordBatchBuilder.__module__]
    builder_module.lz4_encode = partial(codec.lz4_encode, level=1)


_tolerate_empty_markers()
_compress_quickly()
