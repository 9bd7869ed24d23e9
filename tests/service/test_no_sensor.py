"""Units with no sensor, in both services and on the page."""

import time
from datetime import UTC, datetime, timedelta

import pytest
from playwright.sync_api import expect

from tests.support.build import event, hazard_model, reading
from tests.support.commands import serving, wait_for

FITTED = {
    "fitted": {"verdict": "signals_help", "summary": "The counters help."},
    "costs": {"replace": 1, "failure": 10},
}


@pytest.fixture
def model_file(tmp_path):
    hazard_model(tables=FITTED, memory=7, counters={"errors": {"growth": 1}}).save(tmp_path / "m.toml")
    return tmp_path / "m.toml"


def age_of(server, unit):
    return (server.get(f"/api/units/{unit}") or {}).get("age")


def test_other_units_events_move_them_also_after_a_restart(tmp_path, model_file):
    serve = "serve", "--model", model_file, "--state-dir", tmp_path / "state"
    with serving(tmp_path, *serve) as server:
        server.ready().post([event("install", 0), event("install", 5, "v")])
        assert (age_of(server, "u"), server.get("/api/units/u")["recommendation"]["action"]) == (5, "none")
    with serving(tmp_path, *serve) as server:
        server.ready().post([event("failure", 60, "v")])
        assert (age_of(server, "u"), server.get("/api/units/u")["recommendation"]["action"]) == (60, "replace")
        assert server.get("/api/scorecard")["models"][0]["verdict"] == "too_few_failures"


def test_where_no_machine_sends_the_clock_is_the_present_and_none_is_stale(tmp_path, model_file):
    installed = datetime.now(UTC) - timedelta(days=20)
    with serving(tmp_path, "serve", "--model", model_file) as server:
        server.ready().post([event("install", installed.isoformat())])
        assert age_of(server, "u") == pytest.approx((time.time() - installed.timestamp()) / 86400, abs=0.01)
        assert 'monitor_fleet_stale_units{model="test"} 0.0' in server.request("/metrics")[1]


def test_on_kafka_the_present_reaches_every_partition(deployment, model_file):
    worker, units = deployment.worker(model=model_file, samples=None).ready(), [f"u{number}" for number in range(9)]
    deployment.send([event("install", 0, unit) for unit in units])
    wait_for(lambda: all(age_of(worker, unit) == 0 for unit in units))
    deployment.send([event("inspection", 60, "u0")])
    wait_for(lambda: all(age_of(worker, unit) == 60 for unit in units))
    assert {
        record.key().decode() for record in deployment.read(deployment.output) if b'"replace"' in record.value()
    } == set(units)


def test_the_page_says_what_raises_a_risk(browser, tmp_path, model_file):
    with serving(tmp_path, "serve", "--model", model_file) as server:
        server.ready().post([event("install", 0, "quiet"), reading(9, errors=0), reading(10, errors=8)])
        page, problems = browser.new_page(), []
        page.on("pageerror", problems.append)
        expect.set_options(timeout=60_000)
        page.goto(f"http://{server.address}/")
        expect(page.locator("#verdicts")).to_contain_text("The counters help.")
        expect(page.locator("#units")).to_contain_text("errors rose by about 8 in the last 7 d: 9 times the risk.")
        page.get_by_role("link", name="quiet").click()
        expect(page.locator("#facts")).to_contain_text("10 d")
        expect(page.locator(".js-plotly-plot")).to_have_count(1)
        page.close()
        assert problems == []


@pytest.fixture
def network(tmp_path):
    """Three pipes that were laid 100 days ago, each of which is expected to have failed once by now."""
    hazard_model({"costs": {"replace": 30, "failure": 2}}, shape=1, restoration=0, unit_sd=1).save(tmp_path / "m.toml")
    laid = (datetime.now(UTC) - timedelta(days=100)).isoformat()
    (tmp_path / "a.csv").write_text(f"unit,group,installed\nu,North,{laid}\nv,North,{laid}\nw,<b>South,{laid}\n")
    return [event("failure", (datetime.now(UTC) - timedelta(days=days)).isoformat()) for days in (30, 20, 10)]


def assert_knows_the_whole_network(server):
    wait_for(lambda: (server.get("/api/units/u") or {}).get("sequence") == 3)
    ratios = {unit["unit"]: unit["hazard"]["ratio"] for unit in server.get("/api/units")}
    assert ratios == pytest.approx({"u": 2, "v": 0.5, "w": 0.5}, rel=0.06)
    assert age_of(server, "v") == pytest.approx(100, abs=0.1)
    outlook = server.get("/api/outlook?period=100&periods=2&advice=false&group=North")
    assert (outlook["units"], outlook["total"]["failures"]["mean"]) == (2, pytest.approx(5, rel=0.05))
    assert server.get("/api/work")["never_reported"] == []
    assert server.request("/api/outlook?period=soon")[0] == 400


def test_registered_units_with_no_event_are_forecast_and_the_page_shows_the_outlook(browser, tmp_path, network):
    with serving(tmp_path, "serve", "--model", tmp_path / "m.toml", "--assets", tmp_path / "a.csv") as server:
        server.ready().post(network)
        assert_knows_the_whole_network(server)
        page, problems = browser.new_page(), []
        page.on("pageerror", problems.append)
        expect.set_options(timeout=60_000)
        page.goto(f"http://{server.address}/#unit=v")
        expect(page.locator("#facts")).to_contain_text("100 d")
        page.get_by_role("link", name="Outlook").click()
        expect(page.locator("#ahead-periods tbody tr")).to_have_count(12)
        expect(page.locator("#ahead-groups")).to_contain_text("<b>South")
        expect(page.locator("#ahead-chart .js-plotly-plot")).to_have_count(1)
        page.get_by_label("How many").fill("3")
        page.keyboard.press("Enter")
        expect(page.locator("#ahead-periods tbody tr")).to_have_count(3)
        page.close()
        assert problems == []


def test_on_kafka_too_registered_units_with_no_event_are_forecast(deployment, tmp_path, network):
    worker = deployment.worker("--assets", tmp_path / "a.csv", model=tmp_path / "m.toml", samples=None).ready()
    deployment.send(network)
    assert_knows_the_whole_network(worker)
