"""These tests cover the clients' settings, their secrets, and the faults of aiokafka that are worked around."""

import asyncio
import os
import socket
import struct
import sys
import threading
import traceback
from base64 import urlsafe_b64decode
from contextlib import contextmanager
from urllib.parse import parse_qsl, urlsplit

import pytest
import zstandard
from aiokafka.codec import lz4_encode
from aiokafka.consumer.fetcher import PartitionRecords
from aiokafka.errors import KafkaConnectionError, KafkaError
from aiokafka.record.default_records import DefaultRecordBatch, DefaultRecordBatchBuilder
from aiokafka.record.memory_records import MemoryRecords
from aiokafka.record.util import calc_crc32c

from deploy.local_kafka.broker import free_port
from monitor.cli.kafka_flags import _connection as from_flags
from monitor.service.kafka import connection as clients
from monitor.service.kafka.connection import Connection
from monitor.service.kafka.state_records import Codec
from monitor.service.kafka.transaction import COMMIT_SECONDS
from monitor.support.errors import InputError, ServiceError
from tests.support.programs import stand_in

BROKER = "127.0.0.1:9"
SECRET = "hunter2-secret"
BATCH_HEADER = 61


def test_state_is_written_alike_by_a_zstandard_that_cannot_compress_many_at_once(monkeypatch):
    contents = [b'{"format":3,"model":"pump","time":%d}' % number * (1 + number) for number in range(50)]
    expected = Codec().pack(contents)
    if "multi_compress_to_buffer" in zstandard.backend_features:  # Earlier releases wrote their records with it.
        frames = Codec()._compressor.multi_compress_to_buffer(contents)
        assert expected == [b"\x03" + frames[place].tobytes() for place in range(len(contents))]

    class Plain:
        def __init__(self, *settings, real=zstandard.ZstdCompressor):
            self.compress = real(*settings).compress

    monkeypatch.setattr(zstandard, "ZstdCompressor", Plain)
    monkeypatch.setattr(zstandard, "backend_features", set())
    assert Codec().pack(contents) == expected
    assert [Codec().unpack(value) for value in expected] == contents
    assert Codec().pack([]) == []


def settings_of(monkeypatch, client, **options):
    """Return what a connection passes to one of aiokafka's clients."""
    for name in ("AIOKafkaConsumer", "AIOKafkaProducer", "AIOKafkaAdminClient"):
        monkeypatch.setattr(clients, name, dict)
    monkeypatch.setattr(clients, "_running", dict)
    return getattr(Connection(BROKER), client)(**options)


@pytest.mark.parametrize("client", ["consumer", "producer", "admin"])
def test_every_client_keeps_to_the_ranges_that_event_hubs_permits(monkeypatch, client):
    settings = settings_of(monkeypatch, client)
    assert settings["connections_max_idle_ms"] < 240_000
    assert settings["metadata_max_age_ms"] < 240_000
    assert 20_000 < settings["request_timeout_ms"] < 1000 * COMMIT_SECONDS


def test_a_member_waits_longer_to_join_than_the_broker_waits_for_a_dead_member(monkeypatch):
    assert settings_of(monkeypatch, "consumer", session_timeout_ms=45_000)["request_timeout_ms"] > 45_000


def test_partitions_are_those_that_librdkafka_chooses(deployment):
    keys = [f"pump-{number}".encode() for number in range(40)]
    for ours, theirs in [("murmur2", "murmur2_random"), ("crc32", "consistent_random")]:
        topic = f"{deployment.group}.{ours}"
        deployment.create(topic, 5)
        deployment.send([(key, b"") for key in keys], topic, partitioner=theirs)
        chosen = {record.key(): record.partition() for record in deployment.read(topic)}
        assert {key: clients.partition_by(ours, key, 5) for key in keys} == chosen
        connection = from_flags(BROKER, partitioner="crc32") if ours == "crc32" else from_flags(BROKER)
        assert {key: connection.partition_of(key, 5) for key in keys} == chosen
    assert from_flags(BROKER).partitioner is None


@pytest.fixture
def password(monkeypatch):
    monkeypatch.setenv("MONITOR_KAFKA_PASSWORD", SECRET)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ({"kafka_token_url": f"http://plant:{SECRET}@127.0.0.1:9/token"}, "no user or password"),
        ({"kafka_token_url": f"http://plant:{SECRET}/token"}, "no user or password"),
        ({"kafka_token_url": f"plant:{SECRET}@127.0.0.1:9"}, "no user or password"),
        ({"kafka": f"plant:{SECRET}@{BROKER}"}, "only HOST:PORT"),
        ({"kafka": f"Endpoint=sb://127.0.0.1/;SharedAccessKey={SECRET}"}, "only HOST:PORT"),
        ({"kafka_extensions": "logicalCluster=lkc-1"}, "needs --kafka-token-url"),
        ({"kafka_token_url": "http://127.0.0.1:9", "kafka_extensions": f"auth={SECRET}"}, "is not auth"),
        ({"kafka_token_url": "http://127.0.0.1:9", "kafka_extensions": f"a=b\x01auth={SECRET}"}, "should look like"),
        ({"kafka_token_url": "http://127.0.0.1:9", "kafka_extensions": "a=1,a=2"}, "comes once"),
        ({"kafka_aws_region": "eu-west-1"}, "leave out"),
    ],
)
def test_a_wrong_login_is_refused_without_being_quoted(password, flags, words):
    with pytest.raises(InputError, match=words) as refusal:
        from_flags(**{"kafka": BROKER, "kafka_username": "plant"} | flags)
    assert SECRET not in "".join(traceback.format_exception(refusal.value))


def test_a_password_that_is_not_text_is_refused(monkeypatch):
    monkeypatch.setenv("MONITOR_KAFKA_PASSWORD", f"{SECRET}\udcff")
    with pytest.raises(InputError, match=r"^MONITOR_KAFKA_PASSWORD is not valid UTF-8$"):
        from_flags(BROKER, kafka_username="plant")


@contextmanager
def answering(answer):
    """Yield the URL of a server that sends these bytes once, whether or not they are HTTP."""
    with socket.create_server(("127.0.0.1", 0)) as server:

        def serve():
            with server.accept()[0] as client:
                client.recv(1 << 16)
                client.sendall(answer)
                client.shutdown(socket.SHUT_WR)
                while client.recv(1 << 16):
                    pass

        threading.Thread(target=serve, daemon=True).start()
        yield f"http://127.0.0.1:{server.getsockname()[1]}/token?key={SECRET}"


async def why_no_token(url):
    connection = from_flags(BROKER, kafka_username="plant", kafka_token_url=url)
    with pytest.raises(ConnectionError) as failure:
        await connection.tokens.token()
    explanation = connection.explain(failure.value)
    assert SECRET not in explanation + "".join(traceback.format_exception(failure.value)) + repr(connection)
    return explanation


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (b'HTTP/1.0 200 OK\r\n\r\n{"access_token": "SECRET\\nmore"}', "a line break"),
        (b'HTTP/1.0 200 OK\r\n\r\n{"access_token": "SECRET\xff"}', "not JSON"),
        (b'HTTP/1.0 200 OK\r\n\r\n{"access_token": "a", "expires_in": "SECRET"}', "a valid expires_in"),
        (b'HTTP/1.0 200 OK\r\n\r\n{"access_token": null}', "not text"),
        (b"HTTP/1.0 302 SECRET\r\nLocation: /SECRET\r\n\r\n", "it answers 302"),
        (b"SECRET\r\n\r\n", "the request failed"),
    ],
)
async def test_a_bad_answer_of_the_identity_provider_is_explained_without_being_quoted(password, answer, words):
    with answering(answer.replace(b"SECRET", SECRET.encode())) as url:
        assert words in await why_no_token(url)


async def test_an_identity_provider_that_is_down_is_explained(password):
    assert "Connection refused" in await why_no_token(f"http://127.0.0.1:{free_port()}/?key={SECRET}")


async def test_a_token_is_reused_and_an_error_that_quotes_secrets_is_shown_without_them(monkeypatch):
    monkeypatch.setenv("MONITOR_KAFKA_PASSWORD", "two\nlinés")
    issued = iter(["first-token", "second-token"])
    with stand_in(lambda request, body: (200, {"access_token": next(issued), "expires_in": 600})) as url:
        connection = from_flags(BROKER, kafka_username="plant", kafka_token_url=url)
        assert [await connection.tokens.token(), await connection.tokens.token()] == ["first-token"] * 2
    error = OSError(f"first-token {connection.password} {connection.password!r} {connection.password.encode()!r}")
    assert connection.explain(error) == f"Kafka at {BROKER}: OSError: [hidden] [hidden] '[hidden]' b'[hidden]'."


@pytest.fixture
def offline_aws(monkeypatch, tmp_path):
    """Leave AWS's signer no source of credentials but the variables that a test sets. Signing needs no network."""
    pytest.importorskip("aws_msk_iam_sasl_signer")
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG"):
        monkeypatch.setenv(name, str(tmp_path / "missing"))


async def test_msk_gets_a_signed_request_to_connect_over_tls(offline_aws, monkeypatch):
    connection = from_flags(BROKER, kafka_aws_region="eu-west-1")
    with pytest.raises(ConnectionError, match="--kafka-aws-region: AWS's signer found no usable credentials"):
        await connection.tokens.token()

    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "made-up-key")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", SECRET)
    url = urlsplit(urlsafe_b64decode(await connection.tokens.token() + "==").decode())
    query = dict(parse_qsl(url.query))
    assert query["Action"] == "kafka-cluster:Connect"
    assert query["X-Amz-Credential"] == f"made-up-key/{query['X-Amz-Date'][:8]}/eu-west-1/kafka-cluster/aws4_request"
    assert len(bytes.fromhex(query["X-Amz-Signature"])) == 32
    assert (connection.mechanism, connection.tls.check_hostname, connection.tokens.failure) == ("OAUTHBEARER", True, "")


def test_a_missing_signer_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "aws_msk_iam_sasl_signer.MSKAuthTokenProvider", None)
    with pytest.raises(ServiceError, match=r"\[aws\]"):
        from_flags(BROKER, kafka_aws_region="eu-west-1")


def test_aiokafka_raises_on_an_empty_transaction_marker_unless_it_is_patched():
    """The batch is laid out as in Kafka's message format 2. test_exactly_once.py has a real broker make one."""
    is_transactional_control = 0x30
    body = struct.pack(">hiqqqhii", is_transactional_control, 0, 0, 0, 7, 0, -1, 0)
    data = struct.pack(">qiibI", 0, 9 + len(body), 0, 2, calc_crc32c(body)) + body
    patched = PartitionRecords._contains_abort_marker
    with pytest.raises(KafkaError, match="did not contain any records"):
        patched.__wrapped__(None, iter(MemoryRecords(data).next_batch()))
    assert patched(None, iter(MemoryRecords(data).next_batch())) is False


def test_aiokafka_compresses_at_lz4s_slow_level_unless_it_is_patched(monkeypatch):
    def records(compression):
        builder = DefaultRecordBatchBuilder(2, compression, 0, -1, -1, 0, 1 << 17)
        for number in range(500):
            builder.append(number, 0, b"pump", b'{"median":%d,"mean":%d}' % (number**2, number**3), [])
        return bytes(builder.build())[BATCH_HEADER:]

    plain = records(DefaultRecordBatch.CODEC_NONE)
    assert records(DefaultRecordBatch.CODEC_LZ4) == lz4_encode(plain, level=1)
    monkeypatch.setattr(sys.modules[DefaultRecordBatchBuilder.__module__], "lz4_encode", lz4_encode)
    assert records(DefaultRecordBatch.CODEC_LZ4) == lz4_encode(plain, level=9) != lz4_encode(plain, level=1)


@pytest.mark.parametrize("is_patched", [False, True])
async def test_a_producer_whose_send_cannot_end_goes_on_trying_unless_it_is_abandoned(
    deployment, monkeypatch, is_patched
):
    abandon = clients._abandon_sends
    monkeypatch.setattr(clients, "_TIME_TO_STOP", 0.3)
    if not is_patched:
        monkeypatch.setattr(clients, "_abandon_sends", lambda producer: asyncio.sleep(0))
    deployment.create(deployment.input, 1)
    attempts = []

    async def broker_is_gone(*request, **options):
        attempts.append(request)
        raise KafkaConnectionError

    async with Connection(deployment.servers).producer() as producer:
        await producer.send_and_wait(deployment.input, b"first")
        monkeypatch.setattr(producer.client, "send", broker_is_gone)
        await producer.send(deployment.input, b"second")
    await asyncio.sleep(0.1)
    attempts.clear()
    await asyncio.sleep(0.5)
    await abandon(producer)
    assert bool(attempts) is not is_patched
