"""A planner at the page, in a real browser west of UTC."""

import json
from contextlib import contextmanager

from playwright.sync_api import expect

ZONE = "America/Chicago"


class Planner:
    def __init__(self, page, server, origin=None):
        self.page, self.server = page, server
        self.origin = origin or f"http://{server.address}"
        self.dialog = page.get_by_role("dialog")

    def visit(self, place=""):
        self.page.goto(f"{self.origin}/#{place}")

    def open_unit(self, unit):
        self.visit(f"unit={unit}")
        expect(self.page.locator("#name")).to_have_text(unit)
        expect(self.page.locator("#advice")).to_contain_text("Order now")

    def begin(self, button, **fields):
        """Open the action whose button's name begins so, and fill in some fields."""
        self.page.locator(f".view:not([hidden]) button[aria-label^={json.dumps(button)}]").first.click()
        expect(self.dialog).to_be_visible()
        self.fill(**fields)

    def field(self, name):
        return self.dialog.locator(f"[name={name}]")

    def fill(self, **fields):
        for name, text in fields.items():
            if name in ("component", "signal", "found", "planned"):
                self.field(name).select_option(label=text)
            else:
                self.field(name).fill(text)

    def try_saving(self, refusal):
        self.dialog.get_by_role("button", name="Save", exact=True).click()
        expect(self.page.locator("#entry-status")).to_contain_text(refusal)

    def save(self):
        self.dialog.get_by_role("button", name="Save", exact=True).click()
        expect(self.dialog).to_be_hidden()

    def do(self, button, **fields):
        self.begin(button, **fields)
        self.save()

    def shows(self, selector, text):
        expect(self.page.locator(selector)).to_contain_text(text)


@contextmanager
def planner_at(browser, server, name="Ada", origin=None, **options):
    """The planner has given a `name` before, unless that is None. The page may raise no error and no alert."""
    page, problems = browser.new_page(timezone_id=ZONE, **options), []
    page.on("pageerror", problems.append)
    page.on("dialog", problems.append)
    if name:
        page.add_init_script(f"localStorage.setItem('condition-monitor.name', {json.dumps(name)})")
    expect.set_options(timeout=60_000)
    try:
        yield Planner(page, server, origin)
    finally:
        page.close()
    assert problems == []
