import json
from datetime import UTC, datetime

import pytest
from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

from deploy.local_kafka.broker import free_port
from tests.support import EXAMPLES
from tests.support.build import reading
from tests.support.commands import monitor, serving, wait_for
from tests.support.programs import stand_in

START = 1_760_000_000
SHAPES = {
    "telegraf": lambda t, v: [
        (
            "host",
            {
                "metrics": [
                    {"name": "pump", "tags": {"unit": u}, "fields": {"vib": v, "rpm": 9}, "timestamp": t}
                    for u in ("P7", "P8")
                ]
            },
        )
    ],
    "kepware": lambda t, v: [
        (
            None,
            {
                "timestamp": 1000 * t + 400,
                "values": [{"id": f"Line1.{u}.Vib", "v": v, "q": u != "P9", "t": 1000 * t} for u in ("P7", "P8", "P9")],
            },
        )
    ],
    "umh": lambda t, v: [
        (f"umh.v1.acme.plant1.line1.{u}._historian.vib", {"timestamp_ms": 1000 * t, "value": v}) for u in ("P7", "P8")
    ],
}


@pytest.mark.parametrize("shape", SHAPES)
def test_a_plants_messages_become_predictions_exactly_once(deployment, tmp_path, shape):
    source, readings = f"{deployment.group}.plant", [(START + 3600 * hour, 1.0 * hour) for hour in range(60)]
    messages = [(key, json.dumps(message)) for point in readings for key, message in SHAPES[shape](*point)]
    deployment.create(source, 1, cleanup_policy="compact" if shape == "umh" else "delete")
    deployment.create(deployment.input)
    deployment.worker()
    bridge = "bridge", "--kafka", deployment.servers, "--source-topic", source, "--topic", deployment.input
    bridge += "--mapping", EXAMPLES / f"bridges/{shape}.toml", "--session-timeout", 3
    if shape == "kepware":
        with serving(tmp_path, *bridge) as doomed:
            doomed.ready()
            for _ in range(20):
                deployment.send([messages.pop(0)], source)
    deployment.send([("junk", "{}"), *messages], source)
    deployment.enter_context(serving(tmp_path, *bridge))

    stamped = [(datetime.fromtimestamp(time, UTC).isoformat(), value) for time, value in readings]
    deployment.assert_ends_like(
        [reading(time, unit=unit, vibration=value) for time, value in stamped for unit in ("P7", "P8")]
    )
    assert len(deployment.read(deployment.input)) == 120
    assert len(wait_for(lambda: deployment.read(f"{source}.bridge.rejected"))) == 1


def test_a_mistyped_source_is_not_created(deployment):
    deployment.create(source := f"{deployment.group}.plant")
    bridge = "bridge", "--kafka", deployment.servers, "--mapping", EXAMPLES / "bridges/umh.toml", "--http", "0"
    assert f"did you mean {source!r}" in monitor(*bridge, "--source-topic", f"{source}s", status=2).stderr
    assert f"{source}s" not in deployment.admin.list_topics(timeout=60).topics


def test_avro_through_a_change_of_schema_and_a_registry_that_is_down(deployment, tmp_path):
    schemas, port, source = [], free_port(), f"{deployment.group}.plant"

    def registry(request, body):
        if request.command == "POST":
            schemas.append(json.loads(body)["schema"])
            return 200, {"id": len(schemas), "schema": schemas[-1]}
        number = request.path.rpartition("/")[2]
        if number.isdigit() and 0 < int(number) <= len(schemas):
            return 200, {"schema": schemas[int(number) - 1]}
        return 404, {"error_code": 40403, "message": "Schema not found"}

    stamp = {"type": "long", "logicalType": "timestamp-millis"}
    first = [{"name": "at", "type": stamp}, {"name": "pump", "type": "string"}, {"name": "vib", "type": "float"}]
    second = [
        {"name": "site", "type": ["null", "string"], "default": None},
        *first[:2],
        {"name": "vib", "type": "double"},
    ]
    points = [(datetime.fromtimestamp(START + 3600 * hour, UTC), 1.0 * hour) for hour in range(40)]
    with stand_in(registry, port) as url:
        client, context = SchemaRegistryClient({"url": url}), SerializationContext(source, MessageField.VALUE)
        writers = [
            AvroSerializer(
                client,
                json.dumps({"type": "record", "name": "Point", "fields": own}),
                conf={"subject.name.strategy": lambda context, record: f"{context.topic}-value"},
            )
            for own in (first, second)
        ]
        messages = [
            ("k", writers[value >= 20]({"at": at, "pump": "P7", "vib": value}, context)) for at, value in points
        ]
    deployment.create(source, 1)
    deployment.send([("k", b"\0\0\0\0\x09unknown"), ("k", messages[0][1][:-2]), *messages], source)
    (mapping := tmp_path / "avro.toml").write_text(
        'format = 1\ntime = "at"\nvalue = "vib"\ntag = "{pump}/vibration"\ntag_pattern = "{unit}/{signal}"\n'
    )
    flags = "--source-topic", source, "--topic", deployment.input, "--partitions", 3, "--schema-registry", url
    bridge = deployment.enter_context(
        serving(tmp_path, "bridge", "--kafka", deployment.servers, "--mapping", mapping, *flags)
    )
    wait_for(lambda: "schema registry" in bridge.request("/readyz")[1])
    assert deployment.read(deployment.input) == deployment.read(f"{source}.bridge.rejected") == []
    assert len(deployment.admin.list_topics(timeout=60).topics[deployment.input].partitions) == 3
    with stand_in(registry, port):
        deployment.worker()
        deployment.assert_ends_like([reading(at.isoformat(), unit="P7", vibration=value) for at, value in points])
    reasons = [dict(record.headers())["reason"].decode() for record in deployment.read(f"{source}.bridge.rejected")]
    assert [reason[:31] for reason in reasons] == ["the schema registry has nothing", "the message is not Avro of sche"]
