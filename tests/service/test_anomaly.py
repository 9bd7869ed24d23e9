"""A model of normal behaviour alone, in both services and on the page."""

import pytest
from playwright.sync_api import expect

from tests.normal.test_normal_behaviour import healthy, watching
from tests.support.build import event
from tests.support.commands import serving
from tests.support.kafka import replayed

EVENTS = healthy(200, added=lambda time: 5 * (time >= 180))


@pytest.fixture
def model_file(tmp_path):
    watching().save(tmp_path / "m.toml")
    return tmp_path / "m.toml"


def test_across_a_kill_it_is_abnormal_in_the_metrics_the_work_list_and_the_page(browser, tmp_path, model_file):
    (tmp_path / "w.csv").write_text("time,capacity\n300,2\n")
    serve = (
        "serve",
        "--model",
        model_file,
        "--samples",
        64,
        "--state-dir",
        tmp_path / "state",
        "--windows",
        tmp_path / "w.csv",
    )
    with serving(tmp_path, *serve) as server:
        server.ready().post(EVENTS[:150])
    with serving(tmp_path, *serve) as server:
        server.ready().post(EVENTS[150:])
        assert server.get("/api/units/u") == replayed(EVENTS, model_file)["u"]
        assert 'monitor_unit_abnormal{model="test",unit="u"} 1.0' in server.request("/metrics")[1]
        assert [(job["action"], job["risk"]) for job in server.get("/api/work")["work"]] == [("inspect", None)]
        page, problems = browser.new_page(), []
        page.on("pageerror", problems.append)
        expect.set_options(timeout=60_000)
        page.goto(f"http://{server.address}/")
        expect(page.locator("#units")).to_contain_text("abnormal")
        page.get_by_role("link", name="u", exact=True).first.click()
        expect(page.locator("#abnormal")).to_contain_text("Abnormal since time 18")
        expect(page.locator("#charts")).to_contain_text("heat, read and expected")
        page.close()
        assert problems == []
        server.post([event("order", 200, action="inspect", planned=300), event("failure", 210)])
        paths = "/api/work", "/api/work.xlsx", "/api/scorecard", "/metrics"
        assert {path: server.request(path)[0] for path in paths} == dict.fromkeys(paths, 200)


def test_on_kafka(deployment, model_file):
    worker = deployment.worker(model=model_file).ready()
    deployment.send(EVENTS[:150])
    worker.kill()
    deployment.send(EVENTS[150:])
    deployment.worker(model=model_file)
    deployment.assert_ends_like(EVENTS, model_file)
