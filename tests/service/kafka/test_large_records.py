"""No unit's record, however large, stops its partition."""

import random
from dataclasses import dataclass

from monitor.service.kafka.pieces import Assembler, in_pieces
from tests.support.build import event, hazard_model
from tests.support.commands import monitor, wait_for


def noise(chance, length):
    """Text that takes three bytes for each character, and hardly compresses."""
    return "".join(chr(chance.randrange(0x4E00, 0x9FFF)) for _ in range(length))


def test_large_units_are_served_restored_and_backed_up_beside_the_others(deployment, tmp_path):
    hazard_model().save(path := tmp_path / "m.toml")
    chance = random.Random(0)
    orders = [event("order", n, "noted", action="inspect", id=n, note=noise(chance, 2000)) for n in range(200)]
    attributes = [
        event("environment", n, "described", attributes={noise(chance, 250): noise(chance, 250) for _ in range(50)})
        for n in range(21)
    ]
    deployment.create(deployment.input, 1)
    deployment.send([*orders, *attributes, event("install", 0, "other")])
    for _ in range(2):
        worker = deployment.worker(model=path, samples=None).ready()
        wait_for(lambda: worker.get("/api/units/other"), 60)  # noqa: B023
        assert (len(worker.get("/api/units/noted")["orders"]), worker.get("/api/units/described")["sequence"]) == (
            200,
            20,
        )
        worker.stop()
    assert any(record.key().startswith(b"piece:") for record in deployment.read(deployment.state))
    (refused,) = deployment.read(deployment.rejected)
    assert b"would have 1,050 attributes, and may have 1,000" in dict(refused.headers())["reason"]
    group = "--kafka", deployment.servers, "--group", deployment.group
    assert "Saved 3 units" in monitor("backup", *group, "-o", tmp_path / "saved").stderr


@dataclass
class Record:
    key: bytes
    value: bytes


def test_a_value_comes_back_from_its_pieces_however_compaction_and_fetches_cut_the_topic():
    chance = random.Random(0)
    values = [chance.randbytes(size) for size in (1_600_000, 10, 1_100_000, 600_000)]
    topic = [Record(*piece) for piece in in_pieces((b"unit:u", value) for value in values)]
    assert max(len(record.value) for record in topic) <= 512 << 10
    for _ in range(50):
        superseded = [
            any(later.key == record.key for later in topic[place + 1 :]) for place, record in enumerate(topic)
        ]
        compacted = [
            record for record, is_old in zip(topic, superseded, strict=True) if not is_old or chance.random() < 0.7
        ]
        assembler, cut = Assembler(), chance.randrange(len(compacted))
        found = [record.value for fetch in (compacted[:cut], compacted[cut:]) for record in assembler.whole(fetch)]
        assert (found[-1], set(found) <= set(values)) == (values[-1], True)
