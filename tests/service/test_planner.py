"""A planner's day in a real browser, and the routes that a maintenance system reads."""

import csv
import io
import json
import os
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta

import jsonschema
import pytest
from playwright.sync_api import expect

from monitor.service.core import Service
from monitor.service.http.access import Access
from monitor.service.http.app import make_app
from monitor.service.settings import Settings
from tests.support.browsing import planner_at
from tests.support.build import event, model, reading
from tests.support.commands import serving, wait_for
from tests.support.programs import stand_in

TOKEN, WORST, NOTE = "a-long-token", "=<i>p3</i>", "<img src=x onerror=alert(1)>"
NOW = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)
RATES = {"p1": 0.9, "p2": 1.1, WORST: 1.55, "p4": 1.62}


def days_ago(days):
    return (NOW - timedelta(days=days)).isoformat()


@pytest.fixture
def plant(tmp_path):
    """The flags of a service, and sixty days of four pumps. The worst of Line 1 was in fact replaced a week ago."""
    costs = {"replace": 1, "failure": 10, "lead_time": 3}
    wear = {"noise": 0.5, "diffusion": 3}
    model(wear, time_unit="d", lateness=float("inf"), costs=costs).save(tmp_path / "m.toml")
    lines = ["North/Line 1"] * 3 + ["South"] * 2
    rows = (f"{unit},{line}\n" for unit, line in zip([*RATES, "p5"], lines, strict=True))
    (tmp_path / "assets.csv").write_text("unit,group\n" + "".join(rows))
    (tmp_path / "windows.csv").write_text(f"time,capacity\n{days_ago(-4)},2\n{days_ago(-32)},2\n")
    events = [reading(days_ago(60 - age), rate * age, unit) for age in range(61) for unit, rate in RATES.items()]
    return ["--assets", tmp_path / "assets.csv", "--windows", tmp_path / "windows.csv"], tmp_path / "m.toml", events


def post(server, events):
    body = "\n".join(map(json.dumps, events)).encode()
    assert server.ready().request("/events", body, {"Authorization": f"Bearer {TOKEN}"})[0] == 200
    wait_for(lambda: sum(own["sequence"] for own in server.get("/api/units")) >= len(events))


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.mark.parametrize("where", ["embedded", "kafka"])
def test_find_order_record_take_back_and_restart(browser, plant, tmp_path, request, stack, where):
    flags, path, events = plant
    if where == "kafka":
        command = request.getfixturevalue("deployment").arguments(*flags, model=path)
    else:
        command = ["serve", "--model", path, *flags, "--state-dir", tmp_path / "state"]
    environment = os.environ | {"MONITOR_TOKEN": TOKEN}
    planner = stack.enter_context(planner_at(browser, None, origin="about:blank"))
    page = planner.page

    def worst():
        return server.get("/api/units?search=p3")[0]

    with serving(tmp_path, *command, env=environment) as server:
        post(server, events)
        page.goto(f"http://{server.address}/")
        expect(page.locator("#never")).to_contain_text("p5")
        page.get_by_label("Group").first.select_option("North/Line 1")
        expect(page.locator("#units tr")).to_have_count(3)
        page.locator("#units a").first.press("Enter")
        expect(page.locator("#name")).to_have_text(WORST)
        expect(page.locator("#advice")).to_contain_text("Replace")

        planner.begin("Order: replace", reference="@WO-1", note=NOTE)
        planner.try_saving("enter the service's token")
        planner.fill(token=TOKEN)
        planner.save()
        planner.begin("Move")
        planner.field("planned").select_option(index=0)
        planner.save()
        planner.do("Take back: Order moved")
        expect(page.locator("#events")).to_contain_text(NOTE)
        jobs = {job["unit"]: job for job in csv.DictReader(io.StringIO(server.request("/api/work.csv")[1]))}
        assert (jobs[f"'{WORST}"]["status"], jobs[f"'{WORST}"]["reference"]) == ("ordered", "'@WO-1")

        before, facts = worst(), page.locator("#facts").inner_text()
        planner.do("Done", time=days_ago(7)[:16])
        wait_for(lambda: worst()["age"] < 8.5)
        expect(page.locator("#facts")).not_to_have_text(facts, use_inner_text=True)
        assert worst()["remaining_life"] != before["remaining_life"]
        planner.do("Take back: Installed")
        planner.shows("#saved", "Taken back.")
        wait_for(lambda: worst() | {"sequence": 0} == before | {"sequence": 0})

        with stand_in(lambda request, body: (200, "another site")) as other:
            page.goto(other)
            attempt = "([url, body]) => fetch(url, {method: 'POST', mode: 'no-cors', body}).then(() => 'sent')"
            assert page.evaluate(
                attempt, [f"http://{server.address}/events", json.dumps(event("retire", days_ago(-1), WORST))]
            )
            headers = {"Authorization": f"Bearer {TOKEN}", "Origin": other}
            assert server.request("/events", b"{}", headers)[0] == 403
        last = worst()

    with serving(tmp_path, *command, env=environment) as server:
        server.ready()
        assert worst() == last
        page.set_viewport_size({"width": 375, "height": 700})
        page.goto(f"http://{server.address}/#work")
        expect(page.locator("#timeline li")).to_have_count(2)
        page.locator("#jobs").get_by_role("link", name=WORST).click()
        expect(page.locator("#events")).to_contain_text("taken back")
        expect(page.locator("#charts .js-plotly-plot")).to_have_count(3)
        assert page.evaluate("[document.images.length, document.documentElement.scrollWidth]") == [0, 375]


def test_the_openapi_document_matches_the_routes_and_their_answers(plant, tmp_path):
    flags, path, events = plant
    with serving(tmp_path, "serve", "--model", path, *flags) as server:
        post(
            server, [*events, event("failure", days_ago(0), "p4"), event("order", days_ago(0), WORST, action="replace")]
        )
        document = server.get("/api/openapi.json")
        routes = make_app(Service(Settings([])), None, None, Access(True)).router.routes()
        served = {(own.resource.canonical, own.method.lower()) for own in routes if own.method != "HEAD"}
        public = {own for own in served if own[0] != "/" and not own[0].startswith(("/page/", "/static/"))}
        assert public == {(route, method) for route, methods in document["paths"].items() for method in methods}

        asked = [
            (route, route.replace("{unit}", "p1"), None)
            for route, method in public
            if method == "get" and "xlsx" not in route
        ]
        asked += [
            ("/api/work.csv", "/api/work.csv?timezone=Nowhere", None),
            ("/api/units", "/api/units?sort=x", None),
            ("/api/units/{unit}", "/api/units/p5", None),
            ("/events", "/events", b"{"),
        ]
        for route, url, body in asked:
            status, text = server.request(url, body)
            ((media, content),) = document["paths"][route]["post" if body else "get"]["responses"][str(status)][
                "content"
            ].items()
            answers = [*map(json.loads, text.splitlines())] if "json" in media else [text]
            assert answers
            for answer in answers[-3:]:
                jsonschema.validate(answer, content["schema"] | {"components": document["components"]})
