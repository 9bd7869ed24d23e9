"""A planner's ordinary slips, in a real browser west of UTC."""

import json
from datetime import UTC, datetime, timedelta

import pytest
from playwright.sync_api import expect

from tests.support.build import model, reading
from tests.support.commands import serving, wait_for

TODAY = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0)
SHUTDOWN = TODAY + timedelta(days=9)


@pytest.fixture
def server(tmp_path):
    wear = {"noise": 0.3, "diffusion": 0.2, "outliers": 5, "measured_in": "mm/s"}
    model(wear, time_unit="d", lateness=float("inf"), advice={"lead_time": 3}).save(tmp_path / "m.toml")
    (tmp_path / "w.csv").write_text(f"time,capacity\n{SHUTDOWN:%Y-%m-%d},2\n")
    with serving(tmp_path, "serve", "--model", tmp_path / "m.toml", "--windows", tmp_path / "w.csv") as running:
        levels = {"pump-2": lambda age: age, "pump-10": lambda age: age + 20 * (age >= 50)}
        running.ready().post(
            reading((TODAY + timedelta(days=age - 60)).isoformat(), level(age), unit)
            for unit, level in levels.items()
            for age in range(61)
        )
        yield running


@pytest.fixture
def page(browser, server):
    page, problems = browser.new_page(timezone_id="America/Los_Angeles"), []
    page.on("pageerror", problems.append)
    expect.set_options(timeout=60_000)
    yield page
    page.close()
    assert problems == []


def open_unit(page, server, unit="pump-2"):
    page.goto(f"http://{server.address}/#unit={unit}")
    expect(page.locator("#advice")).to_contain_text("Order now")


def choose(page, what):
    page.locator("[name=what]").select_option(what)
    return page.get_by_role("button", name="Save")


def entries(server, unit="pump-2"):
    lines = server.request(f"/api/events?unit={unit}")[1].splitlines()
    return [item for item in map(json.loads, lines) if item["type"] != "reading"]


def test_a_double_click_saves_once_and_an_entry_can_be_taken_back_and_made_again(page, server):
    open_unit(page, server)
    for count in (1, 2):
        save = choose(page, "install")
        page.locator("[name=note]").fill(" as  typed ")
        page.locator("[name=time]").fill(f"{TODAY - timedelta(days=2):%Y-%m-%d}T09:00")
        save.dblclick(delay=150)
        expect(page.locator("#saved")).to_have_text("Saved.")
        assert [item["note"] for item in entries(server) if item["type"] == "install"] == [" as  typed "] * count
        assert server.get("/api/units/pump-2")["age"] < 3
        page.get_by_role("button", name="Take back: Installed").dblclick()
        expect(page.locator("#saved")).to_have_text("Taken back.")
        assert server.get("/api/units/pump-2")["age"] == 60
    assert {item["type"] for item in entries(server)} == {"install", "retract"}


def test_a_slow_reply_and_a_lost_one_make_one_order_which_is_then_moved_and_cancelled(page, server):
    open_unit(page, server)
    held = []
    page.route(f"http://{server.address}/events", held.append)
    choose(page, "order replace").click()
    expect(page.locator("#saved")).to_contain_text("Still saving")
    held[0].abort()
    expect(page.locator("#saved")).to_contain_text("may or may not be saved")
    server.post([json.loads(held[0].request.post_data)])  # it gets through after all
    page.unroute(f"http://{server.address}/events")
    page.get_by_role("button", name="Save").click()
    expect(page.locator("#saved")).to_have_text("Saved.")
    assert len(entries(server)) == 1

    page.get_by_role("button", name="Move: replace").click()
    shown = f"{SHUTDOWN.day} {SHUTDOWN:%b}"
    page.locator("[name=window]").select_option(index=1)
    page.get_by_role("button", name="Save").click()
    expect(page.locator("#orders")).to_contain_text(shown)
    assert [order["planned"][:10] for order in server.get("/api/units/pump-2")["orders"]] == [f"{SHUTDOWN:%Y-%m-%d}"]
    expect(page.locator("#unit")).to_have_attribute("aria-busy", "false")
    page.get_by_role("button", name="Cancel: replace").click()
    expect(page.locator("#orders")).to_be_hidden()
    page.get_by_role("link", name="Work", exact=True).click()
    expect(page.locator("#timeline")).to_contain_text(shown)


def test_a_future_date_is_questioned_and_a_sensor_change_gets_the_time_of_the_jump(page, server):
    open_unit(page, server, "pump-10")
    save = choose(page, "install")
    page.locator("[name=time]").fill(f"{SHUTDOWN:%Y-%m-%d}T09:00")
    save.dblclick()
    expect(page.locator("#saved")).to_contain_text("is in the future")
    assert entries(server, "pump-10") == []
    page.reload()
    expect(page.locator("#advice")).to_contain_text("Order now")
    choose(page, "sensor_change").click()
    wait_for(lambda: entries(server, "pump-10"))
    assert server.get("/api/units/pump-10")["signals"]["wear"]["level"]["mean"] == pytest.approx(60, abs=1)


def test_filters_outlast_going_back_and_charts_a_resize_to_a_phone(page, server):
    page.goto(f"http://{server.address}/")
    page.get_by_label("Sort by").select_option("unit")
    page.get_by_label("Find a unit").fill("pump ")
    expect(page.locator("#units a")).to_have_text(["pump-2", "pump-10"])
    page.locator("#units a").first.click()
    expect(page.locator("#charts")).to_contain_text("mm/s")
    server.post([reading(datetime.now(UTC).isoformat(), 60.5, "pump-2")])
    expect(page.locator("#when")).to_contain_text("62 events")
    page.set_viewport_size({"width": 375, "height": 700})
    page.wait_for_function("() => document.querySelector('#charts svg').getBoundingClientRect().width < 375")
    assert page.locator("#charts svg").first.bounding_box()["height"] == 330
    page.wait_for_function("() => document.documentElement.scrollWidth === 375")
    page.reload()
    page.go_back()
    expect(page.get_by_label("Sort by")).to_have_value("unit")
    expect(page.locator("#units a")).to_have_text(["pump-2", "pump-10"])


def test_a_chart_library_that_does_not_load_is_reported_and_the_rest_works(page, server):
    page.route("**/plotly.js", lambda route: route.abort())
    open_unit(page, server)
    expect(page.locator("#chart-trouble")).to_contain_text("the chart library did not load")
    page.unroute("**/plotly.js")
    page.get_by_role("button", name="Try again").click()
    expect(page.locator(".js-plotly-plot")).to_have_count(3)
