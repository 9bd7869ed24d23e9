import json
import shutil
import subprocess
from datetime import UTC, datetime, timedelta
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

import pytest

from deploy.local_kafka.broker import free_port
from tests.support import ROOT
from tests.support.build import event, reading
from tests.support.commands import wait_for
from tests.support.kafka import BEARING

RULES = ROOT / "deploy/prometheus"


@pytest.fixture
def promtool():
    if not (shutil.which("prometheus") and shutil.which("promtool")):
        pytest.skip("Prometheus is not installed")

    def run(*arguments, **options):
        result = subprocess.run(["promtool", *map(str, arguments)], capture_output=True, text=True, **options)
        assert result.returncode == 0, result.stdout + result.stderr

    return run


def test_the_configuration_and_the_rules(promtool):
    promtool("check", "config", RULES / "prometheus.yml")
    promtool("test", "rules", RULES / "alerts_test.yml")


def test_prometheus_scrapes_the_service_and_every_dashboard_query_has_data(promtool, deployment, tmp_path):
    presses = tmp_path / "presses.toml"
    presses.write_text(BEARING.read_text().replace('time_unit = "h"', 'time_unit = "cycle"\nunits = ["press-*"]'))
    worker = deployment.worker("--model", BEARING, "--exported-units", 2, model=presses).ready()
    now = datetime.now(UTC)
    for unit, level, times in [
        ("pump", 300, [(now - timedelta(hours=h)).isoformat() for h in (250, 0)]),
        ("press-1", 200, [0, 200]),
        ("press-2", 9, [0, 9]),
    ]:
        deployment.send(
            [event("environment", times[0], unit, state="slow"), reading(times[1], unit=unit, vibration=level)]
        )
    wait_for(lambda: "monitor_units_left_out 1.0" in worker.request("/metrics")[1])
    exposed = worker.request("/metrics")[1]
    promtool("check", "metrics", input=exposed)
    assert "monitor_units_owned 3.0" in exposed
    assert "press-2" not in exposed

    address, settings = f"127.0.0.1:{free_port()}", (RULES / "prometheus.yml").read_text()
    settings = settings.replace('"worker-1:8000", "worker-2:8000"', f'"{worker.address}"').replace("15s", "1s")
    settings = settings.replace('"alertmanager:9093"', "")
    (tmp_path / "prometheus.yml").write_text(settings.replace("alerts.yml", str(RULES / "alerts.yml")))
    flags = [
        f"--config.file={tmp_path}/prometheus.yml",
        f"--storage.tsdb.path={tmp_path}/data",
        f"--web.listen-address={address}",
    ]
    deployment.callback(
        deployment.enter_context(subprocess.Popen(["prometheus", *flags], stderr=subprocess.DEVNULL)).kill
    )

    def series(query):
        query = query.replace("$__rate_interval", "1m").replace(
            '"$unit"', '"press-1"' if "_usage" in query else '"pump"'
        )
        try:
            return json.load(
                build_opener(ProxyHandler({})).open(f"http://{address}/api/v1/query?{urlencode({'query': query})}")
            )["data"]["result"]
        except OSError:
            return None

    wait_for(lambda: series("count_over_time(up[1m]) > 2"))
    dashboards = [json.loads(path.read_text()) for path in (ROOT / "deploy/grafana/dashboards").glob("*.json")]
    queries = [
        target["expr"] for dashboard in dashboards for panel in dashboard["panels"] for target in panel["targets"]
    ]
    assert len(queries) > 25
    assert [query for query in queries if not series(query)] == []
    (median,) = series('monitor_unit_remaining_life_seconds{probability="0.5"}')
    assert float(median["value"][1]) == 3600 * worker.get("/api/units/pump")["remaining_life"]["median"]
