"""These tests check the deployment files as far as is possible with no container engine."""

import os
import re
import shlex
import subprocess
import sys
import venv

import kubernetes_validate
import pytest
import typer
import yaml

from deploy import check_image
from monitor.cli import app
from tests.support import ROOT

COMPOSE = yaml.safe_load((ROOT / "deploy/compose.yaml").read_text())
MANIFESTS = list(yaml.safe_load_all((ROOT / "deploy/kubernetes/monitor.yaml").read_text()))
COMMANDS = typer.main.get_command(app).commands
SECRETS = {"MONITOR_TOKEN", "MONITOR_READ_TOKEN", "MONITOR_KAFKA_PASSWORD", "MONITOR_KAFKA_KEY_PASSWORD"}
SECRETS |= {"MONITOR_MQTT_PASSWORD", "MONITOR_MQTT_KEY_PASSWORD", "MONITOR_SCHEMA_REGISTRY_PASSWORD"}


def test_the_files_fit_their_schemas():
    checker = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    assert subprocess.run([*checker, ROOT / "deploy/compose.yaml"]).returncode == 0
    for manifest in MANIFESTS:
        assert kubernetes_validate.validate(manifest, "1.33", strict=True)


def test_compose_opens_only_local_ports_and_mounts_files_that_exist():
    for service in COMPOSE["services"].values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        assert all(
            (ROOT / "deploy" / volume.split(":")[0]).exists()
            for volume in service.get("volumes", [])
            if volume[0] == "."
        )


def deployed_commands():
    for service in (service for service in COMPOSE["services"].values() if "build" in service):
        lines = (
            re.sub(r"\$\$\(\(.*\)\)", "1000", service["command"][0]).split("|")
            if "entrypoint" in service
            else [shlex.join(["monitor", *service["command"]])]
        )
        yield from ((shlex.split(line)[1:], service["environment"]) for line in lines)
    (container,) = MANIFESTS[0]["spec"]["template"]["spec"]["containers"]
    yield container["args"], {entry["name"]: entry["value"] for entry in container["env"]}


def documented_commands():
    for page in (ROOT / "README.md", *(ROOT / "docs").rglob("*.md")):
        for line in re.findall(r"^monitor [a-z].*", page.read_text().replace("\\\n", " "), re.MULTILINE):
            yield shlex.split(line, comments=True)[1:], {}


@pytest.mark.parametrize(("arguments", "environment"), [*deployed_commands(), *documented_commands()], ids=str)
def test_the_real_cli_parses_every_command(arguments, environment, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plant.backup").touch()  # restore checks that its file is there
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    assert COMMANDS[arguments[0]].make_context(arguments[0], arguments[1:]).params


def test_every_variable_exists_and_every_option_of_serve_has_one():
    assert all(option.envvar for option in COMMANDS["serve"].params)
    known = {option.envvar for command in COMMANDS.values() for option in command.params} | SECRETS
    known |= {f"{secret}_FILE" for secret in SECRETS} | {"MONITOR_CACHE_DIR", "MONITOR_SHARED"}
    files = [
        ROOT / "Dockerfile",
        ROOT / "README.md",
        *(ROOT / "deploy").rglob("*.yaml"),
        *(ROOT / "docs").rglob("*.md"),
    ]
    assert {name for file in files for name in re.findall(r"MONITOR_[A-Z_]+", file.read_text())} <= known


def test_the_image_has_the_extras_that_the_bridge_needs():
    (installed,) = re.findall(r"pip install .*'\.\[(.*)\]'", (ROOT / "Dockerfile").read_text())
    assert set(installed.split(",")) >= {"avro", "aws", "mqtt"}


def test_workers_and_prometheus_read_the_token_from_where_its_secret_is_mounted():
    def token_paths(name):
        jobs = yaml.safe_load((ROOT / "deploy/prometheus" / name).read_text())["scrape_configs"]
        return {job["authorization"]["credentials_file"] for job in jobs}

    (secret,) = COMPOSE["secrets"]
    services = COMPOSE["services"]
    workers = [service for service in services.values() if service.get("command") == ["serve"]]
    assert [service["secrets"] for service in (*workers, services["prometheus"])] == [[secret]] * 3
    paths = {worker["environment"]["MONITOR_READ_TOKEN_FILE"] for worker in workers}
    assert paths == token_paths("prometheus.yml") == {f"/run/secrets/{secret}"}

    pod = MANIFESTS[0]["spec"]["template"]["spec"]
    (container,) = pod["containers"]
    (volume,) = [volume["name"] for volume in pod["volumes"] if "secret" in volume]
    (folder,) = [mount["mountPath"] for mount in container["volumeMounts"] if mount["name"] == volume]
    paths = {entry["value"] for entry in container["env"] if entry["name"] == "MONITOR_READ_TOKEN_FILE"}
    assert paths == token_paths("kubernetes.yml") == {f"{folder}/read_token"}


@pytest.mark.parametrize(
    ("machine", "asked", "expected"),
    [("x86_64", "", "x86-64-v3"), ("aarch64", "", "generic"), ("x86_64", "generic", "generic")],
)
def test_the_image_compiles_for_a_processor_of_its_own_architecture(tmp_path, machine, asked, expected):
    """The Dockerfile's own line runs in a new environment, with a uname that names the machine."""
    (step,) = re.findall(r"^RUN (.*uname.*)", (ROOT / "Dockerfile").read_text().replace("\\\n", ""), re.MULTILINE)
    venv.create(tmp_path, symlinks=True)
    (tmp_path / "bin/uname").write_text(f"#!/bin/sh\necho {machine}\n")
    (tmp_path / "bin/uname").chmod(0o755)
    variables = {"PATH": f"{tmp_path}/bin:{os.defpath}", "CPU": asked}
    script = f"{step} && python -c 'import os; print(os.environ[\"NUMBA_CPU_NAME\"])'"
    assert subprocess.check_output(["sh", "-c", script], env=variables, text=True).strip() == expected


def test_the_check_of_the_image_notices_each_kind_of_complaint():
    bad = ["warning: The cache is read-only.", '{"level": "error"}', "a.py:1: RuntimeWarning: overflow", "Traceback"]
    assert check_image.complaints("\n".join(["Serving on http://127.0.0.1:8000", *bad, "pump-1  replace"])) == bad
