import os
from urllib.parse import quote

from prometheus_client.parser import text_string_to_metric_families

from tests.support import EXAMPLES
from tests.support.build import event, reading
from tests.support.commands import json_lines, monitor, serving, write_events

LASER = EXAMPLES / "laser.toml"
ODD_NAME = "line 1/laser ü"
EVENTS = [
    reading(t, unit=unit, increase=rate * t) for unit, rate in (("a", 0.001), (ODD_NAME, 0.003)) for t in (0, 900)
]


def test_posted_events_give_replays_predictions(tmp_path):
    expected = json_lines(monitor("replay", write_events(tmp_path / "e", EVENTS), "--model", LASER, "--last").stdout)
    with serving(tmp_path, "serve", env=os.environ | {"MONITOR_MODEL": str(LASER)}) as server:
        answer = server.ready().post([*EVENTS, reading(5, unit="a", increase=0)])
        assert answer["accepted"] == 4
        assert answer["rejected"] == [{"line": 5, "reason": "time runs backwards: 5 is before 900"}]
        assert server.get("/api/units") == expected[::-1]
        assert server.get(f"/api/units/{quote(ODD_NAME)}") == expected[1]

        families = text_string_to_metric_families(server.request("/metrics")[1])
        counts = {
            s.labels["outcome"]: s.value
            for f in families
            for s in f.samples
            if s.name == "monitor_events_total" and s.value
        }
        assert counts == {"applied": 4, "rejected": 1}

        server.post([event("retire", 901, "a")])
        assert server.request("/api/units/a")[0] == 404
        assert server.request("/events", b"{}", {"Content-Type": "text/plain"})[0] == 415
        assert "cannot listen" in monitor("serve", "--model", LASER, "--http", server.address, status=2).stderr
        assert server.stop() == 0
