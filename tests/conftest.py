import os
from pathlib import Path

import pytest
from hypothesis import settings

from deploy.local_kafka import broker
from tests.support import ROOT

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """In CI nothing may be skipped."""
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"skipped in CI: {report.longrepr[-1]}"
    return report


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
