"""The service logs in to a broker that has access rights and OAuth switched on."""

import json
import os
import select
import socket
import threading
import time
from base64 import b64encode, urlsafe_b64encode
from contextlib import contextmanager, suppress
from types import SimpleNamespace

import pytest
from confluent_kafka.admin import AclBinding, AclOperation, AclPermissionType, ResourcePatternType, ResourceType

from deploy.local_kafka import broker
from tests.support import ROOT
from tests.support.commands import monitor, wait_for, write_events
from tests.support.kafka import Deployment, certificate, stream
from tests.support.programs import stand_in

ENVIRONMENT = os.environ | {"MONITOR_KAFKA_PASSWORD": "hunter2-secret"}


@pytest.fixture(scope="module")
def guarded(java, tmp_path_factory):
    """Start a broker whose anonymous user may do anything, and sets the rights of the user `plant`."""
    authority, store = certificate(tmp_path_factory.mktemp("tls"))
    login = "org.apache.kafka.common.security.{}LoginModule required {};"
    oauth_login = login.format("oauthbearer.OAuthBearer", 'unsecuredLoginStringClaim_sub="broker"')
    ports = {"SASL_SSL": broker.free_port(), "SASL_PLAINTEXT": broker.free_port()}
    settings = {
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
        "group.min.session.timeout.ms": 1000,
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": store,
        "sasl.enabled.mechanisms": "PLAIN,OAUTHBEARER",
        "listener.name.sasl_ssl.plain.sasl.jaas.config": login.format("plain.Plain", 'user_plant="hunter2-secret"'),
        "listener.name.sasl_ssl.oauthbearer.sasl.jaas.config": oauth_login,
        "listener.name.sasl_plaintext.sasl.enabled.mechanisms": "OAUTHBEARER",
        "listener.name.sasl_plaintext.oauthbearer.sasl.jaas.config": oauth_login,
        "listener.security.protocol.map": ",".join(
            ["CONTROLLER:PLAINTEXT", *(f"{n}:{n}" for n in ("PLAINTEXT", *ports))]
        ),
    }
    with broker.cluster([broker.free_port()], settings, ports) as (only,):
        tls = ["--kafka", f"127.0.0.1:{ports['SASL_SSL']}", "--kafka-ca", authority]
        login = [*tls, "--kafka-username", "plant"]
        yield SimpleNamespace(address=only.address, tls=tls, login=login, port_without_tls=ports["SASL_PLAINTEXT"])


def grant(deployment, kind, *operations):
    rights = [
        AclBinding(
            ResourceType[kind], deployment.group, ResourcePatternType.PREFIXED, "User:plant", "*",
            AclOperation[operation], AclPermissionType.ALLOW,
        )
        for operation in operations
    ]  # fmt: skip
    for done in deployment.admin.create_acls(rights).values():
        done.result()


def test_each_missing_right_is_named_and_the_documented_ones_are_enough(guarded, tmp_path):
    login = guarded.login
    with Deployment(guarded.address, tmp_path) as deployment:
        deployment.create(deployment.input)
        deployment.send(events := stream(3, 20))
        for words, *right in [
            ("Read or Write on a topic", "TOPIC", "READ", "WRITE"),
            ("Create on the topic", "TOPIC", "CREATE"),
            ("Read on the consumer group", "GROUP", "READ"),
            ("transactional ids", "TRANSACTIONAL_ID", "WRITE"),
        ]:
            worker = deployment.worker(*login, env=ENVIRONMENT)
            assert (worker.process.wait(120), words in worker.log) == (1, True), worker.log
            grant(deployment, *right)
        worker = deployment.worker(*login, env=ENVIRONMENT)
        deployment.assert_ends_like(events)
        assert "lacks the right DescribeConfigs" in worker.log


def unsigned_token():
    """Return a token for the user `plant`, of the kind that Kafka's own validator for tests accepts."""
    parts = {"alg": "none"}, {"sub": "plant", "iat": int(time.time()) - 5, "exp": int(time.time()) + 600}
    return "".join(urlsafe_b64encode(json.dumps(part).encode()).decode().rstrip("=") + "." for part in parts)


def issue_token(request, body):
    if request.headers["Authorization"] != f"Basic {b64encode(b'plant:hunter2-secret').decode()}":
        return 401, {}
    return 200, {"access_token": unsigned_token(), "expires_in": 600}


def test_oauth_client_credentials(guarded, tmp_path):
    login = guarded.login
    with Deployment(guarded.address, tmp_path) as deployment, stand_in(issue_token) as issuer:
        grant(deployment, "TOPIC", "WRITE", "CREATE")
        recording = write_events(tmp_path / "e.jsonl", events := stream(2, 5))
        publish = "publish", recording, *login, "--kafka-token-url", issuer, "--topic", deployment.input
        wrong = ENVIRONMENT | {"MONITOR_KAFKA_PASSWORD": "wrong"}
        assert "no token from --kafka-token-url: it answers 401" in monitor(*publish, env=wrong, status=1).stderr
        monitor(*publish, "--compression", "gzip", env=ENVIRONMENT)
        assert len(wait_for(lambda: deployment.read(deployment.input))) == len(events)


@contextmanager
def relay(port):
    """Pass connections on to a port, one at a time. Yield the relay's address, and the bytes that clients send."""
    sent = bytearray()

    def serve():
        with suppress(OSError):
            while True:
                with server.accept()[0] as client, socket.create_connection(("127.0.0.1", port)) as upstream:
                    while data := (source := select.select([client, upstream], [], [])[0][0]).recv(1 << 16):
                        if source is client:
                            sent.extend(data)
                        (upstream if source is client else client).sendall(data)

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, daemon=True).start()
        yield f"127.0.0.1:{server.getsockname()[1]}", sent


def test_the_broker_gets_and_accepts_confluent_clouds_extensions(guarded, tmp_path):
    with (
        Deployment(guarded.address, tmp_path) as deployment,
        stand_in(issue_token) as issuer,
        relay(guarded.port_without_tls) as (address, sent),
    ):
        grant(deployment, "TOPIC", "WRITE", "CREATE")
        recording = write_events(tmp_path / "e.jsonl", events := stream(2, 5))
        login = "--kafka", address, "--kafka-username", "plant", "--kafka-token-url", issuer
        variables = ENVIRONMENT | {"MONITOR_KAFKA_EXTENSIONS": "logicalCluster=lkc-1,identityPoolId=pool-a,pool-b"}
        monitor("publish", recording, *login, "--topic", deployment.input, env=variables)
        assert b".\x01logicalCluster=lkc-1\x01identityPoolId=pool-a,pool-b\x01\x01" in sent
        assert len(wait_for(lambda: deployment.read(deployment.input))) == len(events)


def test_the_token_of_aws_signer_logs_in_with_no_user_or_password(guarded, tmp_path):
    """Only MSK accepts the real signer's tokens, so a stand-in signs here. test_clients.py runs the real signer."""
    (package := tmp_path / "aws_msk_iam_sasl_signer").mkdir()
    (package / "__init__.py").touch()
    (package / "MSKAuthTokenProvider.py").write_text(
        f"def generate_auth_token(region):\n    return {{'eu-west-1': {unsigned_token()!r}}}[region], 0\n"
    )
    variables = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), str(ROOT)])}
    with Deployment(guarded.address, tmp_path) as deployment:
        grant(deployment, "TOPIC", "WRITE", "CREATE")
        recording = write_events(tmp_path / "e.jsonl", events := stream(2, 5))
        login = *guarded.tls, "--kafka-aws-region", "eu-west-1"
        monitor("publish", recording, *login, "--topic", deployment.input, env=variables)
        assert len(wait_for(lambda: deployment.read(deployment.input))) == len(events)
