import pytest
from playwright.sync_api import expect

from tests.support import EXAMPLES
from tests.support.build import event, reading
from tests.support.commands import monitor, serving

HOSTILE = "<img src=x onerror=alert(1)>"


@pytest.fixture
def page(browser):
    page, problems = browser.new_page(), []
    page.on("console", lambda message: message.type == "error" and problems.append(message.text))
    page.on("pageerror", problems.append)
    page.on("dialog", problems.append)
    expect.set_options(timeout=60_000)
    yield page
    page.close()
    assert problems == []


def test_from_the_fleet_to_a_unit_by_keyboard_with_live_updates(browser, tmp_path, request):
    with serving(tmp_path, "serve", "--model", EXAMPLES / "bearing.toml") as server:
        page = request.getfixturevalue("page")
        events = [reading(time, unit=f"pump-{n}", vibration=time) for n in range(30) for time in (0, 10 + n)]
        events += [event("environment", 0, HOSTILE, state="slow"), reading(200, unit=HOSTILE, vibration=250)]
        server.ready().post(events)
        page.goto(f"http://{server.address}/")
        expect(page.locator("#place")).to_have_text("1 to 25 of 31")
        expect(page.locator("#units a").first).to_have_text(HOSTILE)
        page.get_by_role("button", name="Next").click()
        expect(page.locator("#units tr")).to_have_count(6)
        page.get_by_label("Find a unit").fill("IMG")
        expect(page.locator("#units tr")).to_have_count(1)

        page.keyboard.press("Tab")
        page.keyboard.press("Enter")
        expect(page.locator("#name")).to_have_text(HOSTILE)
        expect(page.locator(".js-plotly-plot")).to_have_count(3)
        expect(page.locator("#advice")).to_contain_text("Nothing")
        server.post([reading(270, unit=HOSTILE, vibration=340)])
        expect(page.locator("#advice")).to_contain_text("Replace")
        page.set_viewport_size({"width": 375, "height": 700})
        page.go_back()
        expect(page.locator("#units")).to_contain_text("Replace")
        assert page.evaluate("[document.images.length, document.documentElement.scrollWidth]") == [0, 375]
        page.goto("about:blank")


def test_every_report_draws_its_charts_with_no_network(page, tmp_path):
    events, model, laser = tmp_path / "events.jsonl", tmp_path / "priced.toml", EXAMPLES / "laser.toml"
    model.write_text(
        laser.read_text().replace("0.011", '"fit"') + "[costs]\nreplace = 50\ninspection = 2\ndowntime_rate = 1\n"
    )
    monitor("simulate", "--model", laser, "--units", 12, "--every", 400, "-o", events)
    events.write_text(events.read_text().replace("unit-", "</script><b>"))
    commands = [
        ["fit", events, "-o", tmp_path / "m.toml", "--model", model],
        ["backtest", events, "--model", laser],
        ["plan", "--model", tmp_path / "m.toml"],
    ]
    for command, charts in zip(commands, (4, 5, 2), strict=True):
        monitor(*command, "--report", tmp_path / "report.html")
        page.goto((tmp_path / "report.html").as_uri())
        expect(page.locator(".js-plotly-plot")).to_have_count(charts)
