import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings
from playwright.sync_api import sync_playwright

from deploy.local_kafka import broker
from tests.support import ROOT
from tests.support.kafka import Deployment, certificate

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

SLOW = (
    "tests/intake/test_field_cases.py::test_a_dirty_history",
    "tests/service", "tests/deploy", "tests/cli", "tests/cleaning", "tests/fitting", "tests/evaluation", "tests/normal",
    "tests/advice", "tests/simulators", "tests/planning/test_assets", "tests/hazard/test_fit", "tests/test_manual",
    "tests/test_library", "tests/journal/test_any_arrival", "tests/recordings/test_exports",
    "tests/intake/test_simulated", "tests/forecast/test_calibration", "tests/posterior/test_onset",
    "tests/fleet/test_parts",
)  # fmt: skip
"""Tests that start a server, fit a model or simulate a large fleet."""


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="Leave out the slow tests, and all that need a server.")


def pytest_collection_modifyitems(config, items):
    if config.getoption("--quick"):
        items[:] = [item for item in items if not item.nodeid.startswith(SLOW) and "java" not in item.fixturenames]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """In CI nothing may be skipped."""
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"skipped in CI: {report.longrepr[-1]}"
    return report


@pytest.fixture(scope="session", autouse=True)
def _state_home(tmp_path_factory):
    """Services that are given no folder keep their state here, and not in the user's home."""
    os.environ["XDG_STATE_HOME"] = str(tmp_path_factory.mktemp("state-home"))


@pytest.fixture(scope="session")
def shared():
    folder = ROOT / Path(os.environ.get("MONITOR_SHARED", "../shared"))
    if not (folder / "reference").is_dir():
        pytest.skip(f"no public data or reference answers in {folder}; set MONITOR_SHARED")
    return folder


@pytest.fixture(scope="session")
def java():
    if missing := broker.missing_tools():
        pytest.skip(f"a real Kafka broker needs Java and Maven; missing: {', '.join(missing)}")


@pytest.fixture(scope="session")
def kafka(java, tmp_path_factory):
    """One broker, which also has a SASL listener with TLS, and compacts and expires without delay."""
    authority, store = certificate(tmp_path_factory.mktemp("tls"))
    login, port = "org.apache.kafka.common.security.{}LoginModule required {};", broker.free_port()
    settings = {
        "log.cleaner.backoff.ms": 200,
        "group.min.session.timeout.ms": 1000,
        "transaction.abort.timed.out.transaction.cleanup.interval.ms": 1000,
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": store,
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-512",
        "listener.name.sasl_ssl.plain.sasl.jaas.config": login.format("plain.Plain", 'user_plant="hunter2-secret"'),
        "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": login.format("scram.Scram", ""),
    }
    users = ["--add-scram", "SCRAM-SHA-512=[name=plant,password=hunter2-secret]"]
    with broker.cluster([broker.free_port()], settings, {"SASL_SSL": port}, users) as (only,):
        only.secure = ["--kafka", f"127.0.0.1:{port}", "--kafka-ca", authority, "--kafka-username", "plant"]
        yield only


@pytest.fixture
def deployment(kafka, tmp_path):
    with Deployment(kafka.address, tmp_path) as running:
        yield running


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    quiet = [
        "--no-sandbox",
        "--disable-background-networking",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    ]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=quiet)
