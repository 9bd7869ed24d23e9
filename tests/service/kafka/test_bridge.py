import json
from datetime import UTC, datetime

import pytest

from tests.support import EXAMPLES
from tests.support.build import reading
from tests.support.commands import serving, wait_for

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
        (f"umh.v1.acme.{u}._historian.vib", {"timestamp_ms": 1000 * t, "value": v}) for u in ("P7", "P8")
    ],
}


@pytest.mark.parametrize("shape", SHAPES)
def test_a_plants_messages_become_predictions_exactly_once(deployment, tmp_path, shape):
    source, readings = f"{deployment.group}.plant", [(START + 3600 * hour, 1.0 * hour) for hour in range(60)]
    messages = [(key, json.dumps(message)) for point in readings for key, message in SHAPES[shape](*point)]
    deployment.create(source, 1)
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
