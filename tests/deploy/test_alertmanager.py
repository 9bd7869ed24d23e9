import json
import re
import subprocess
from contextlib import ExitStack

from deploy.local_kafka.broker import free_port
from tests.support import ROOT
from tests.support.build import event, reading
from tests.support.commands import serving, wait_for
from tests.support.kafka import BEARING
from tests.support.programs import program, running, stand_in

NAME = '<b>p7</b> {{ .Value }} "x"'


def in_seconds(path):
    """Return a shipped file, with all its waits cut to a second or two."""
    text = re.sub(r"(for|group_wait|group_interval|_interval): (\d+m|\d+s)", r"\1: 1s", (ROOT / path).read_text())
    return text.replace("[2m]", "[3s]")


def test_an_alert_reaches_a_webhook_and_is_resolved_by_an_order(tmp_path):
    prometheus, alertmanager = program("prometheus"), program("prometheus-alertmanager", "alertmanager")
    assert (
        subprocess.run([program("amtool"), "check-config", ROOT / "deploy/alertmanager/alertmanager.yml"]).returncode
        == 0
    )
    received, ports = [], (free_port(), free_port())

    def webhook(request, body):
        received.extend(
            (request.path, own["status"], own["annotations"]["summary"]) for own in json.loads(body)["alerts"]
        )
        return 200, {}

    with ExitStack() as stack:
        hook = stack.enter_context(stand_in(webhook))
        service = stack.enter_context(serving(tmp_path, "serve", "--model", BEARING)).ready()
        service.post([event("environment", 0, NAME, state="slow")])
        for time in range(10, 400, 5):
            service.post([reading(time, unit=NAME, vibration=1.2 * time)])
            if service.get("/api/units")[0]["recommendation"]["action"] == "replace":
                break
        settings = in_seconds("deploy/prometheus/prometheus.yml").replace("alertmanager:9093", f"127.0.0.1:{ports[1]}")
        settings = settings.replace("/run/secrets/read_token", "read_token")
        files = {
            "read_token": "this-service-asks-for-none",
            "prometheus.yml": settings.replace('"worker-1:8000", "worker-2:8000"', f'"{service.address}"'),
            "alerts.yml": in_seconds("deploy/prometheus/alerts.yml").replace("absent(monitor_ready)", "vector(0) > 1"),
            "alertmanager.yml": in_seconds("deploy/alertmanager/alertmanager.yml").replace(
                "http://127.0.0.1:5001", hook
            ),
        }
        for name, text in files.items():
            (tmp_path / name).write_text(text)
        commands = [
            [prometheus, "--config.file=prometheus.yml", "--storage.tsdb.path=series"],
            [alertmanager, "--config.file=alertmanager.yml", "--storage.path=alerts", "--cluster.listen-address="],
        ]
        for command, port in zip(commands, ports, strict=True):
            stack.enter_context(running([*command, f"--web.listen-address=127.0.0.1:{port}"], port, cwd=tmp_path))

        summary = f"{NAME} may fail before work can be done."
        assert wait_for(lambda: received) == [("/planners", "firing", summary)]
        service.post([event("order", time, NAME, action="replace", planned=time + 1)])
        assert wait_for(lambda: received[1:]) == [("/planners", "resolved", summary)]
