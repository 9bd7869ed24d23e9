"""Machines of parts in both services, and on the page."""

import json

import pytest
from playwright.sync_api import expect

from tests.support.build import event
from tests.support.commands import serving
from tests.support.kafka import replayed, uncounted
from tests.support.parts import machine, machine_history

TIDY = machine_history(0)
LATE = next(item for item in TIDY if item["type"] == "install")
SLIP = event("install", 150.125, component="belt", id="slip")
BATCHES = [
    [item for item in TIDY if item is not LATE],
    [SLIP, LATE],
    [event("retract", SLIP["time"], of="install", id="slip")],
]


@pytest.fixture
def model_file(tmp_path):
    machine(costs={"stop": 1, "replace": 1, "failure": 20, "lead_time": 30}).save(tmp_path / "m.toml")
    return tmp_path / "m.toml"


def test_a_late_entry_a_retraction_and_kills_end_equal_to_a_replay(tmp_path, model_file):
    serve = "serve", "--model", model_file, "--samples", 64, "--state-dir", tmp_path / "state"
    for batch in BATCHES:
        with serving(tmp_path, *serve) as server:
            assert server.ready().post(batch)["rejected"] == []
    with serving(tmp_path, *serve) as server:
        assert uncounted({"u": server.ready().get("/api/units/u")}) == uncounted(replayed(TIDY, model_file))
        assert 'component="seal"' in server.request("/metrics")[1]
        assert "bearing, seal, belt" in json.dumps(server.post([event("install", 300, component="shaft")]))


def test_the_same_on_kafka(deployment, model_file):
    for batch in BATCHES:
        worker = deployment.worker(model=model_file).ready()
        deployment.send(batch)
        worker.kill()
    deployment.worker(model=model_file)
    deployment.assert_ends_like([item for batch in BATCHES for item in batch], model_file, TIDY)


def test_the_page_shows_each_part(browser, tmp_path, model_file):
    with serving(tmp_path, "serve", "--model", model_file) as server:
        server.ready().post(TIDY)
        page, problems = browser.new_page(), []
        page.on("pageerror", problems.append)
        expect.set_options(timeout=60_000)
        page.goto(f"http://{server.address}/")
        page.get_by_role("link", name="u", exact=True).first.click()
        for part in ("bearing", "seal", "belt"):
            expect(page.locator("#parts")).to_contain_text(part)
        page.close()
        assert problems == []
