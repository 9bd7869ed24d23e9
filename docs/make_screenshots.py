"""Take the manual's two pictures of the page from the running demo: python -m docs.make_screenshots"""

from __future__ import annotations

import shutil
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

from tests.support.commands import serving

FOLDER = Path(__file__).parent


def take_screenshots() -> None:
    """Write fleet.png, and unit.png for the most urgent pump that still runs."""
    with (
        tempfile.TemporaryDirectory() as folder,
        serving(Path(folder), "demo") as server,
        sync_playwright() as browsers,
    ):
        units = server.ready().get("/api/units?search=pump")
        unit = next(one["unit"] for one in units if one["status"] == "ok" and not one["doubts"])
        flags = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        browser = browsers.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        page = browser.new_page(viewport={"width": 1280, "height": 1060})
        for name, place, last_to_come in (("fleet", "", "#units tr"), ("unit", f"unit={unit}", ".js-plotly-plot")):
            page.goto(f"http://{server.address}/#{place}")
            page.wait_for_selector(last_to_come)
            page.screenshot(path=FOLDER / f"{name}.png")


if __name__ == "__main__":
    take_screenshots()
