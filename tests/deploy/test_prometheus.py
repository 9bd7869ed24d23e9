import json
import os
import shutil
import subprocess
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

import pytest
import yaml

from deploy.local_kafka.broker import free_port
from tests.support import ROOT
from tests.support.build import event, reading
from tests.support.commands import serving, wait_for
from tests.support.kafka import BEARING
from tests.support.programs import running

RULES = ROOT / "deploy/prometheus"
TOKEN = "a-long-read-token"
LOGIN = {"Authorization": f"Bearer {TOKEN}"}


@pytest.fixture
def promtool():
    if not (shutil.which("prometheus") and shutil.which("promtool")):
        pytest.skip("Prometheus is not installed")

    def run(*arguments, **options):
        result = subprocess.run(["promtool", *map(str, arguments)], capture_output=True, text=True, **options)
        assert result.returncode == 0, result.stdout + result.stderr

    return run


@pytest.fixture
def token_file(tmp_path):
    (path := tmp_path / "read_token").write_text(f"{TOKEN}\n")
    return path


def shipped_settings(name, token_file):
    """Return a shipped configuration, with this test's paths, with no Alertmanager, and scraping every second."""
    settings = yaml.safe_load((RULES / name).read_text().replace("15s", "1s"))
    settings.pop("alerting", None)
    settings["rule_files"] = [str(RULES / file) for file in settings["rule_files"]]
    for job in settings["scrape_configs"]:
        job["authorization"]["credentials_file"] = str(token_file)
    return settings


@contextmanager
def prometheus(settings, folder):
    """Run Prometheus, and yield a function that returns a query's series."""
    port = free_port()
    (folder / "prometheus.yml").write_text(yaml.safe_dump(settings))

    def series(query):
        url = f"http://127.0.0.1:{port}/api/v1/query?{urlencode({'query': query})}"
        try:
            return json.load(build_opener(ProxyHandler({})).open(url))["data"]["result"]
        except OSError:
            return None

    flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=series", f"--web.listen-address=127.0.0.1:{port}"]
    with running(["prometheus", *flags], port, cwd=folder):
        yield series


def test_the_configuration_and_the_rules(promtool):
    promtool("check", "config", "--syntax-only", RULES / "prometheus.yml")
    promtool("test", "rules", RULES / "alerts_test.yml")


def test_the_memory_panel_shows_workers_and_nothing_else_under_any_job_name(promtool, tmp_path):
    panels = json.loads((ROOT / "deploy/grafana/dashboards/service.json").read_text())["panels"]
    (query,) = [panel["targets"][0]["expr"] for panel in panels if panel["title"] == "Memory"]
    worker = '{job="kubernetes-pods",instance="a"}'
    given = {
        f"monitor_ready{worker}": "0",
        f"process_resident_memory_bytes{worker}": "300",
        'process_resident_memory_bytes{job="kubernetes-pods",instance="another-program"}': "500",
    }
    expected = [{"labels": f"process_resident_memory_bytes{worker}", "value": 300}]
    case = {
        "interval": "1m",
        "input_series": [{"series": name, "values": values} for name, values in given.items()],
        "promql_expr_test": [{"expr": query, "eval_time": "0m", "exp_samples": expected}],
    }
    (tmp_path / "test.yml").write_text(yaml.safe_dump({"tests": [case]}))
    promtool("test", "rules", tmp_path / "test.yml")


def test_the_kubernetes_job_finds_only_workers_and_scrapes_them_with_the_token(promtool, token_file, tmp_path):
    """Debian's Prometheus cannot ask Kubernetes, so it is given the labels that discovery would give to two pods."""
    template = next(yaml.safe_load_all((ROOT / "deploy/kubernetes/monitor.yaml").read_text()))["spec"]["template"]
    (port,) = template["spec"]["containers"][0]["ports"]
    settings = shipped_settings("kubernetes.yml", token_file)
    (job,) = settings["scrape_configs"]
    assert job.pop("kubernetes_sd_configs")[0]["role"] == "pod"
    variables = os.environ | {"MONITOR_READ_TOKEN_FILE": str(token_file)}
    with serving(tmp_path, "serve", "--model", BEARING, env=variables) as worker:
        job["static_configs"] = [
            {
                "targets": [worker.address],
                "labels": {
                    "__meta_kubernetes_pod_name": name,
                    "__meta_kubernetes_pod_label_app": app,
                    "__meta_kubernetes_pod_container_port_name": port["name"],
                },
            }
            for name, app in [("worker-a", template["metadata"]["labels"]["app"]), ("other", "other")]
        ]
        with prometheus(settings, tmp_path) as series:
            wait_for(lambda: series("monitor_ready == 1"))
            assert [(found["metric"]["instance"], found["value"][1]) for found in series("up")] == [("worker-a", "1")]
        assert worker.request("/metrics")[0] == 401


def test_prometheus_scrapes_the_service_and_every_dashboard_query_has_data(promtool, deployment, token_file, tmp_path):
    presses = tmp_path / "presses.toml"
    presses.write_text(BEARING.read_text().replace('time_unit = "h"', 'time_unit = "cycle"\nunits = ["press-*"]'))
    variables = os.environ | {"MONITOR_READ_TOKEN_FILE": str(token_file)}
    worker = deployment.worker("--model", BEARING, "--exported-units", 2, model=presses, env=variables).ready()
    now = datetime.now(UTC)
    for unit, level, times in [
        ("pump", 300, [(now - timedelta(hours=h)).isoformat() for h in (250, 0)]),
        ("press-1", 200, [0, 200]),
        ("press-2", 9, [0, 9]),
    ]:
        deployment.send(
            [event("environment", times[0], unit, state="slow"), reading(times[1], unit=unit, vibration=level)]
        )
    wait_for(lambda: "monitor_units_left_out 1.0" in worker.request("/metrics", headers=LOGIN)[1])
    assert worker.request("/metrics")[0] == 401
    exposed = worker.request("/metrics", headers=LOGIN)[1]
    promtool("check", "metrics", input=exposed)
    assert "monitor_units_owned 3.0" in exposed
    assert "press-2" not in exposed

    settings = shipped_settings("prometheus.yml", token_file)
    settings["scrape_configs"][0]["static_configs"] = [{"targets": [worker.address]}]
    ask = deployment.enter_context(prometheus(settings, tmp_path))

    def series(query):
        unit = '"press-1"' if "_usage" in query else '"pump"'
        return ask(query.replace("$__rate_interval", "1m").replace('"$unit"', unit))

    wait_for(lambda: series("count_over_time(up[1m]) > 2"))
    dashboards = [json.loads(path.read_text()) for path in (ROOT / "deploy/grafana/dashboards").glob("*.json")]
    queries = [
        target["expr"] for dashboard in dashboards for panel in dashboard["panels"] for target in panel["targets"]
    ]
    assert len(queries) > 25
    assert [query for query in queries if not series(query)] == []
    (median,) = series('monitor_unit_remaining_life_seconds{probability="0.5"}')
    pump = json.loads(worker.request("/api/units/pump", headers=LOGIN)[1])
    assert float(median["value"][1]) == 3600 * pump["remaining_life"]["median"]
