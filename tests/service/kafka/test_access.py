"""A broker with access rights switched on, and with OAuth."""

import json
import os
import time
from base64 import b64encode, urlsafe_b64encode

import pytest
from confluent_kafka.admin import AclBinding, AclOperation, AclPermissionType, ResourcePatternType, ResourceType

from deploy.local_kafka import broker
from tests.support.commands import monitor, wait_for, write_events
from tests.support.kafka import Deployment, certificate, stream
from tests.support.programs import stand_in

ENVIRONMENT = os.environ | {"MONITOR_KAFKA_PASSWORD": "hunter2-secret"}


@pytest.fixture(scope="module")
def guarded(java, tmp_path_factory):
    """Its plain listener's anonymous user may do anything, and sets the rights of the user `plant`."""
    authority, store = certificate(tmp_path_factory.mktemp("tls"))
    login, port = "org.apache.kafka.common.security.{}LoginModule required {};", broker.free_port()
    settings = {
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
        "group.min.session.timeout.ms": 1000,
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": store,
        "sasl.enabled.mechanisms": "PLAIN,OAUTHBEARER",
        "listener.name.sasl_ssl.plain.sasl.jaas.config": login.format("plain.Plain", 'user_plant="hunter2-secret"'),
        "listener.name.sasl_ssl.oauthbearer.sasl.jaas.config": login.format(
            "oauthbearer.OAuthBearer", 'unsecuredLoginStringClaim_sub="broker"'
        ),
    }
    with broker.cluster([broker.free_port()], settings, {"SASL_SSL": port}) as (only,):
        yield only.address, ["--kafka", f"127.0.0.1:{port}", "--kafka-ca", authority, "--kafka-username", "plant"]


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
    address, login = guarded
    with Deployment(address, tmp_path) as deployment:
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


def test_oauth_client_credentials(guarded, tmp_path):
    def issue_token(request, body):
        if request.headers["Authorization"] != f"Basic {b64encode(b'plant:hunter2-secret').decode()}":
            return 401, {}
        parts = {"alg": "none"}, {"sub": "plant", "iat": int(time.time()) - 5, "exp": int(time.time()) + 600}
        token = "".join(urlsafe_b64encode(json.dumps(part).encode()).decode().rstrip("=") + "." for part in parts)
        return 200, {"access_token": token, "expires_in": 600}

    address, login = guarded
    with Deployment(address, tmp_path) as deployment, stand_in(issue_token) as issuer:
        grant(deployment, "TOPIC", "WRITE", "CREATE")
        recording = write_events(tmp_path / "e.jsonl", events := stream(2, 5))
        publish = "publish", recording, *login, "--kafka-token-url", issuer, "--topic", deployment.input
        wrong = ENVIRONMENT | {"MONITOR_KAFKA_PASSWORD": "wrong"}
        assert "no token from --kafka-token-url: it answers 401" in monitor(*publish, env=wrong, status=1).stderr
        monitor(*publish, "--compression", "gzip", env=ENVIRONMENT)
        assert len(wait_for(lambda: deployment.read(deployment.input))) == len(events)
