import json

from aiokafka import AIOKafkaConsumer

from deploy.local_kafka import broker
from tests.support import EXAMPLES
from tests.support.commands import json_lines, monitor, serving

BEARING = EXAMPLES / "bearing.toml"


async def test_a_published_recording_gives_replays_last_predictions(java, tmp_path):
    recording = tmp_path / "events.jsonl"
    monitor("simulate", "--model", BEARING, "--units", 20, "--until", 250, "--interleave", "-o", recording)
    expected = {p["unit"]: p for p in json_lines(monitor("replay", recording, "--model", BEARING, "--last").stdout)}
    with broker.cluster([broker.free_port()], {"num.partitions": 3}) as (kafka,):
        monitor("publish", recording, "--kafka", kafka.address, "--topic", "in")
        topics = ["--kafka", kafka.address, "--input-topic", "in", "--output-topic", "out"]
        with serving(tmp_path, "serve", "--model", BEARING, *topics) as server:
            server.ready()
            latest = {}
            async with AIOKafkaConsumer(
                "out", bootstrap_servers=kafka.address, auto_offset_reset="earliest"
            ) as consumer:
                async for record in consumer:
                    latest[record.key.decode()] = json.loads(record.value)
                    if all(latest.get(unit, {}).get("sequence") == p["sequence"] for unit, p in expected.items()):
                        break
            assert latest == expected
