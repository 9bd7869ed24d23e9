"""A planner's ordinary slips, in a real browser west of UTC. Each test has units of its own in one service."""

import csv
import io
import json
import os
import re
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from playwright.sync_api import expect

from monitor import fit_model
from tests.normal.plants import related, table
from tests.support.browsing import ZONE, planner_at
from tests.support.build import WEAR, environment, event, model, reading
from tests.support.commands import serving
from tests.support.parts import machine

TODAY = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0)
SHUTDOWN = TODAY + timedelta(days=9)
LONG_NAME = "pump_" + "x" * 65


def day(days, hours=0):
    return (TODAY + timedelta(days=days, hours=hours)).isoformat()


def shown(time):
    return f"{time.day} {time:%b}"


def pump(unit, level=lambda age: age, days=60):
    return [reading(day(age - days), level(age), unit) for age in range(days + 1)]


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("slips")
    wear = {"noise": 0.3, "diffusion": 0.2, "outliers": 5, "measured_in": "mm/s"}
    keys = {"time_unit": "d", "advice": {"lead_time": 3}}
    signals = dict.fromkeys(("front", "rear"), WEAR | wear)
    models = [
        model(wear, name="pump", units=["pump*"], **keys),
        model(name="fan", units=["fan*"], signals=signals, **keys),
        model(wear, name="press", units=["press*"], time_unit="cycles", environment=environment(1, 1)),
        machine(name="conveyor", units=["conveyor*"], time_unit="d", advice={"lead_time": 3}),
        fit_model(table(related(600)), time_unit="h").model_copy(update={"name": "chiller", "units": ["chiller*"]}),
    ]
    flags = []
    for one in models:
        one.save(folder / f"{one.name}.toml")
        flags += ["--model", folder / f"{one.name}.toml"]
    (folder / "w.csv").write_text(f"time,capacity\n{SHUTDOWN:%Y-%m-%d},20\n")
    (folder / "assets.csv").write_text("unit,group\npump-north,North\npump-south,South\n")
    flags += ["--windows", folder / "w.csv", "--assets", folder / "assets.csv", "--samples", 64]
    with serving(folder, "serve", *flags) as running:
        yield running.ready()


@pytest.fixture
def planner(browser, server):
    with planner_at(browser, server) as planner:
        yield planner


def entries(server, unit):
    lines = server.request(f"/api/events?unit={unit}")[1].splitlines()
    return [item for item in map(json.loads, lines) if item["type"] != "reading"]


def orders(server, unit):
    return server.get(f"/api/units/{unit}")["orders"]


def with_order(planner, unit, **keys):
    order = event("order", day(0), unit, id="o", action="replace", planned=day(5, 15), reference="WO-1")
    planner.server.post([*pump(unit), order | keys])
    planner.open_unit(unit)


def test_a_refused_entry_is_left_behind_and_an_edit_after_a_refusal_is_kept(browser, tmp_path):
    model({"noise": 1}, time_unit="d").save(tmp_path / "m.toml")
    events = [item for unit in "ab" for item in (*pump(unit), event("order", day(0), unit, id="o", action="replace"))]
    (tmp_path / "h.jsonl").write_text("\n".join(map(json.dumps, events)))
    serve = "serve", "--model", tmp_path / "m.toml", "--history", tmp_path / "h.jsonl"
    with serving(tmp_path, *serve, env=os.environ | {"MONITOR_TOKEN": "token"}) as server:
        with planner_at(browser, server.ready()) as planner:
            planner.open_unit("a")
            planner.begin("Cancel")
            planner.try_saving("enter the service's token")
            planner.open_unit("b")
            expect(planner.dialog).to_be_hidden()
            planner.begin("Move", reference="first")
            planner.try_saving("enter the service's token")
            planner.fill(token="token\u2019")
            planner.try_saving("a character that no token has")
            planner.fill(reference="second", token="token")
            planner.page.keyboard.press("Enter")
            planner.shows("#saved", "b: Moved.")
        assert [[order["reference"] for order in orders(server, unit)] for unit in "ab"] == [[None], ["second"]]


def test_finishing_the_job_on_one_part_leaves_the_other_parts_alone(planner, server):
    jobs = [
        event("order", day(0), "conveyor-1", id=part, action="replace", component=part) for part in ("belt", "seal")
    ]
    server.post([event("install", day(-50), "conveyor-1"), *jobs])
    planner.visit("work")
    planner.begin("Done: replace belt of conveyor-1")
    planner.shows("#effect", "the belt of conveyor-1 was replaced")
    planner.save()
    parts = server.get("/api/units/conveyor-1")["components"]
    assert (parts["belt"]["age"] < 1, parts["seal"]["age"] > 49) == (True, True)
    assert [order["id"] for order in orders(server, "conveyor-1")] == ["seal"]
    planner.open_unit("conveyor-1")
    planner.begin("It was replaced")
    planner.try_saving("Choose the part.")


def test_taking_back_a_move_restores_the_order_and_a_cleared_reference_stays_clear(planner, server):
    with_order(planner, "pump-moved")
    before = orders(server, "pump-moved")[0]
    planner.do(
        "Move", planned=f"The shutdown of {shown(SHUTDOWN)} {SHUTDOWN.year}".replace("Sep ", "Sept "), reference=""
    )
    (order,) = orders(server, "pump-moved")
    assert (order["planned"][:10], order["reference"]) == (f"{SHUTDOWN:%Y-%m-%d}", None)
    planner.shows("#orders", shown(SHUTDOWN))
    planner.do("Take back: Order moved")
    assert [(one["planned"], one["reference"]) for one in orders(server, "pump-moved")] == [(before["planned"], "WO-1")]
    planner.shows("#events", "taken back by Ada")
    planner.do("Cancel")
    expect(planner.page.locator("#orders")).to_be_hidden()


@pytest.mark.parametrize("action", ["Move", "Done"])
def test_an_order_that_a_colleague_has_finished_is_not_reopened_or_done_twice(planner, server, action):
    unit = f"pump-stale-{action}"
    with_order(planner, unit)
    planner.begin(action)
    server.post([event("install", datetime.now(UTC).isoformat(), unit)])
    planner.try_saving("no longer open")
    move = event("order", datetime.now(UTC).isoformat(), unit, id="o", action="replace", moves=True)
    assert "no longer open" in server.post([move])["rejected"][0]["reason"]
    assert ([item["type"] for item in entries(server, unit)], orders(server, unit)) == (["order", "install"], [])


def test_a_move_by_a_colleague_is_shown_and_not_undone(planner, server):
    with_order(planner, "pump-both")
    planner.begin("Move", reference="WO-2")
    move = event("order", datetime.now(UTC).isoformat(), "pump-both", id="o", action="replace", moves=True, by="Bo")
    server.post([move | {"planned": day(2, 15)}])
    planner.try_saving("by Bo")
    planner.save()
    assert [(one["planned"][:13], one["reference"]) for one in orders(server, "pump-both")] == [
        (day(2, 15)[:13], "WO-2")
    ]


def test_work_that_a_colleague_has_just_recorded_is_shown_before_it_is_recorded_again(planner, server):
    server.post(pump("pump-shared"))
    planner.open_unit("pump-shared")
    planner.begin("It was replaced")
    server.post([event("install", datetime.now(UTC).isoformat(), "pump-shared", by="Bo")])
    planner.try_saving("Installed, by Bo")
    assert len(entries(server, "pump-shared")) == 1


def test_a_correction_after_a_lost_answer_is_told_that_the_first_attempt_was_saved(planner, server):
    def save_and_lose_the_answer(route):
        route.fetch()
        planner.page.route("**/page/events?*id=*", lambda asked: asked.abort())
        route.abort()

    server.post(pump("pump-corrected"))
    planner.open_unit("pump-corrected")
    planner.begin("It was replaced", time=f"{TODAY - timedelta(days=2):%Y-%m-%d}T09:00")
    planner.page.route("**/events", save_and_lose_the_answer)
    planner.try_saving("may or may not be saved")
    planner.page.unroute_all()
    planner.fill(time=f"{TODAY - timedelta(days=3):%Y-%m-%d}T09:00")
    planner.try_saving("The first attempt was saved after all")
    assert len(entries(server, "pump-corrected")) == 1


def test_backdated_work_closes_every_order_that_the_dialog_names(planner, server):
    server.post([event("order", day(0), "pump-back", id="look", action="inspect")])
    with_order(planner, "pump-back")
    planner.begin("Done: replace", time=f"{TODAY - timedelta(days=365):%Y-%m-%d}T09:00")
    planner.try_saving("Check the year")
    planner.fill(time=f"{TODAY - timedelta(days=3):%Y-%m-%d}T09:00")
    planner.shows("#effect", "and for the inspection")
    planner.save()
    assert orders(server, "pump-back") == []


def test_each_sensor_that_jumped_is_changed_at_its_own_time(planner, server):
    server.post(
        reading(day(age - 60), unit="fan-1", front=age + 20 * (age >= 40), rear=age + 20 * (age >= 50))
        for age in range(61)
    )
    planner.open_unit("fan-1")
    expect(planner.page.locator("#doubts")).not_to_contain_text(re.compile(r"\d\dT\d\d"))
    planner.shows("#doubts", shown(TODAY - timedelta(days=20)))
    for sensor in ("front", "rear"):
        planner.do(f"The sensor was changed: {sensor}")
    levels = [signal["level"]["mean"] for signal in server.get("/api/units/fan-1")["signals"].values()]
    assert levels == pytest.approx([60, 60], abs=1)


def test_a_unit_that_counts_its_own_cycles_is_offered_its_own_count(browser, tmp_path):
    model({"noise": 1, "threshold": 400}, time_unit="cycles").save(tmp_path / "m.toml")
    model(name="dated", units=["dated*"], time_unit="d").save(tmp_path / "dated.toml")
    (tmp_path / "w.csv").write_text(f"time,capacity\n{SHUTDOWN:%Y-%m-%d},20\n")
    models = "--model", tmp_path / "dated.toml", "--model", tmp_path / "m.toml"
    with serving(tmp_path, "serve", *models, "--windows", tmp_path / "w.csv") as server:
        server.ready().post(
            reading(age, age, unit) for unit, last in {"a": 32, "b": 178, "c": 178}.items() for age in range(last + 1)
        )
        with planner_at(browser, server) as planner:
            planner.open_unit("a")
            planner.do("It was inspected")
            planner.begin("It was inspected", time="178")
            planner.try_saving("well past that")
        assert server.get("/api/units/a")["age"] == 32


def test_a_time_that_cannot_be_right_is_refused_with_the_reason(planner, server):
    server.post(pump("pump-dates"))
    planner.open_unit("pump-dates")
    planner.begin("It was replaced")
    for time, refusal in [
        ("0026-03-01T09:00", "The year 26 cannot be right"),
        ("20266-03-01T09:00", "The year 20266 cannot be right"),
        ("", "Give the whole date"),
        (f"{SHUTDOWN:%Y-%m-%d}T09:00", "is in the future"),
    ]:
        planner.fill(time=time)
        planner.try_saving(refusal)
    assert entries(server, "pump-dates") == []


def test_a_time_that_is_midnight_in_utc_keeps_its_local_day_and_hour(planner, server):
    midnight = TODAY + timedelta(days=4)
    local = midnight.astimezone(ZoneInfo(ZONE))
    with_order(planner, "pump-midnight")
    planner.do("Move", planned="Another time", other=f"{local:%Y-%m-%dT%H:%M}")
    planner.shows("#orders", f"{local:%H:%M}")
    planner.do("Move", reference="WO-2")
    assert orders(server, "pump-midnight")[0]["planned"] == f"{midnight:%Y-%m-%dT%H:%M:%SZ}"
    planner.visit("work")
    expect(planner.page.locator("#jobs tr", has_text="pump-midnight")).to_contain_text(shown(local))

    server.post(
        [*pump("pump-day"), event("order", day(0), "pump-day", action="replace", planned=f"{midnight:%Y-%m-%d}")]
    )
    rows = csv.DictReader(io.StringIO(server.request(f"/api/work.csv?timezone={ZONE}")[1][1:]))
    times = {row["unit"]: row["time"] for row in rows}
    assert (times["pump-midnight"], times["pump-day"]) == (f"{local:%Y-%m-%d %H:%M}", f"{midnight:%Y-%m-%d}")


def test_a_double_click_saves_once_and_an_entry_that_is_taken_back_or_dated_ahead_stays_listed(planner, server):
    server.post(pump("pump-twice"))
    planner.open_unit("pump-twice")
    for count in (1, 2):
        planner.begin("It was replaced", note=" as  typed ")
        planner.dialog.get_by_role("button", name="Save", exact=True).dblclick(delay=50)
        expect(planner.dialog).to_be_hidden()
        assert server.get("/api/units/pump-twice")["age"] == 0
        planner.do("Take back: Installed")
        assert server.get("/api/units/pump-twice")["age"] == 60
        expect(planner.page.locator("#events tr.retracted", has_text="as typed")).to_have_count(count)
    server.post([event("install", (datetime.now(UTC) + timedelta(hours=12)).isoformat(), "pump-twice")])
    planner.shows("#events", "It counts once this time has come.")


def test_a_slow_reply_and_a_lost_one_make_one_order(planner, server):
    server.post(pump("pump-slow"))
    planner.open_unit("pump-slow")
    held = []
    planner.page.route(f"{planner.origin}/events", held.append)
    planner.begin("A replacement")
    planner.try_saving("Still saving")
    held[0].abort()
    planner.shows("#entry-status", "may or may not be saved")
    server.post([json.loads(held[0].request.post_data)])  # It gets through after all.
    planner.page.unroute(f"{planner.origin}/events")
    planner.save()
    assert len(entries(server, "pump-slow")) == 1


def test_a_long_silence_is_no_crossing_and_a_failed_unit_has_no_chance_of_failing(planner, server):
    server.post([reading(day(age - 400), age, "pump-silent") for age in range(10)])
    server.post([*pump("pump-failed"), event("failure", day(0), "pump-failed")])
    jobs = {job["unit"]: job for job in server.get("/api/work")["work"]}
    assert (jobs["pump-silent"]["action"], jobs["pump-silent"]["risk"], jobs["pump-failed"]["risk"]) == (
        "inspect",
        None,
        None,
    )
    assert "It last read 9, and its threshold is 100." in jobs["pump-silent"]["reason"]
    for unit in ("pump-silent", "pump-failed"):
        planner.open_unit(unit)
        expect(planner.page.locator("#unit")).not_to_contain_text(
            re.compile("(past its|over) threshold|hance of failing")
        )


def test_an_abnormal_sensor_is_answered_where_it_is_shown_and_its_order_is_in_its_shutdown(planner, server):
    values = related(300, seed=1)
    values[250:, [0, 3]] += 15
    rows = enumerate(values.tolist())
    server.post(
        reading(day(0, hour - 300), unit="chiller-1", **{f"s{n}": x for n, x in enumerate(row)}) for hour, row in rows
    )
    planner.open_unit("chiller-1")
    planner.do("Sensor changed: s0")
    expect(planner.page.locator("#abnormal .warning")).to_have_text(["s3, abnormal"])
    planner.begin("Order: inspect")
    planner.field("planned").select_option(index=0)
    planner.save()
    planner.visit("work")
    planner.shows("#timeline", "chiller-1: inspect, ordered")
    planner.begin("Done: inspect of chiller-1")
    planner.try_saving("Say what the inspection found.")
    planner.fill(found="A fault")
    planner.save()
    expect(planner.page.locator("#jobs tr", has_text="chiller-1")).to_contain_text("An inspection found a fault")
    planner.visit("search=chiller")
    planner.shows("#verdicts", "knows no life")
    expect(planner.page.locator("#units")).not_to_contain_text("knows no life")


def test_a_doubt_about_a_whole_model_marks_no_unit(server):
    rows = enumerate(related(50, seed=2).tolist())
    server.post(
        reading(day(0, hour - 50), unit="chiller-2", **{f"s{n}": x for n, x in enumerate(row)}) for hour, row in rows
    )
    assert [doubt["kind"] for doubt in server.get("/api/units/chiller-2")["doubts"]] == ["no_life"]
    assert server.get("/api/units?only=doubted&search=chiller-2") == []


def test_totals_follow_the_group_and_a_long_name_keeps_to_its_column(planner, server):
    server.post([*pump("pump-north", days=99), *pump("pump-south"), *pump(LONG_NAME, days=99)])
    for group, count in (("North", "1"), ("South", "0")):
        planner.visit(f"group={group}")
        expect(planner.page.locator("#totals li", has_text="to replace").locator("b")).to_have_text(count)
    for width in (1280, 375):
        planner.page.set_viewport_size({"width": width, "height": 700})
        for place, table_id in (("search=pump_", "#units"), ("work", "#jobs")):
            planner.visit(place)
            cell = planner.page.locator(f"{table_id} td", has_text=LONG_NAME).first
            expect(cell).to_be_visible()
            assert cell.evaluate("cell => cell.offsetWidth") < 300
            assert planner.page.evaluate("document.documentElement.scrollWidth") <= width


def test_a_what_if_answer_goes_when_the_unit_is_replaced(planner, server):
    server.post(reading(age, age, "press-1") for age in range(40))
    planner.open_unit("press-1")
    planner.page.get_by_role("button", name="Forecast").click()
    planner.shows("#what-if p", "Life left would be")
    planner.do("It was replaced")
    expect(planner.page.locator("#what-if p")).to_be_empty()


def test_a_whole_job_takes_only_the_keyboard_and_the_name_is_asked_once(browser, server):
    server.post(pump("pump-keys", days=99))
    with planner_at(browser, server, name=None) as planner:
        page = planner.page

        def tab_to(label):
            expect(page.locator(f"[aria-label^='{label}']:visible").first).to_be_visible()
            for _ in range(300):
                page.keyboard.press("Tab")
                if (page.evaluate("document.activeElement.ariaLabel") or "").startswith(label):
                    page.keyboard.press("Enter")
                    return expect(planner.dialog).to_be_visible()
            pytest.fail(f"Tab never reaches {label}")

        planner.visit("work")
        tab_to("Order: replace of pump-keys")
        for keys in ("WO-7", "", "Grace"):
            page.keyboard.press("Tab")
            page.keyboard.type(keys)
        page.keyboard.press("Enter")
        planner.shows("#saved", "Ordered.")
        tab_to("Done: replace of pump-keys")
        expect(planner.field("by")).to_be_hidden()
        page.keyboard.press("Enter")
        planner.shows("#saved", "Saved.")
        planner.open_unit("pump-keys")
        expect(page.locator("#events tbody tr", has_text="Grace")).to_have_count(2)
    done = entries(server, "pump-keys")
    assert [(item["type"], item["by"], "entered" in item) for item in done] == [
        ("order", "Grace", True),
        ("install", "Grace", True),
    ]
    assert (done[0]["reference"], orders(server, "pump-keys")) == ("WO-7", [])


def test_filters_outlast_going_back_and_charts_a_resize_to_a_phone(planner, server):
    server.post([*pump("pump-sort-2"), *pump("pump-sort-10")])
    page = planner.page
    planner.visit()
    page.get_by_label("Sort by").select_option("unit")
    page.get_by_label("Find a unit").fill("pump-sort ")
    expect(page.locator("#units a")).to_have_text(["pump-sort-2", "pump-sort-10"])
    page.locator("#units a").first.click()
    planner.shows("#charts", "mm/s")
    server.post([reading(datetime.now(UTC).isoformat(), 60.5, "pump-sort-2")])
    planner.shows("#when", "62 events")
    page.set_viewport_size({"width": 375, "height": 700})
    page.wait_for_function("() => document.querySelector('#charts svg').getBoundingClientRect().width < 375")
    assert page.locator("#charts svg").first.bounding_box()["height"] == 330
    page.wait_for_function("() => document.documentElement.scrollWidth === 375")
    page.reload()
    page.go_back()
    expect(page.get_by_label("Sort by")).to_have_value("unit")
    expect(page.locator("#units a")).to_have_text(["pump-sort-2", "pump-sort-10"])


def test_a_chart_library_that_does_not_load_is_reported_and_the_rest_works(planner, server):
    server.post(pump("pump-charts"))
    planner.page.route("**/plotly.js", lambda route: route.abort())
    planner.open_unit("pump-charts")
    planner.shows("#chart-trouble", "the chart library did not load")
    planner.page.unroute("**/plotly.js")
    planner.page.get_by_role("button", name="Try again").click()
    expect(planner.page.locator(".js-plotly-plot")).to_have_count(3)
