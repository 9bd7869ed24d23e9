"""A disturbance that sister machines share is one job, and a unit's own fault stays its own."""

import numpy as np
import pytest
from playwright.sync_api import expect

from monitor import fit_model
from monitor.planning.shared_causes import shared_causes
from monitor.planning.work_list import work_list
from tests.normal.plants import readings, table
from tests.support.build import event, fleet_after
from tests.support.commands import serving


@pytest.fixture(scope="module")
def fitted():
    return fit_model(table(np.random.default_rng(0).normal(50, 1, (600, 2))), time_unit="h")


def unit_events(number, *shifts):
    values = np.random.default_rng(number + 1).normal(50, 1, (400, 2))
    for sensor, start, size in shifts:
        values[start:, sensor] += size
    return readings(values, unit=f"p{number}")


def jobs(fitted, shifts, *more):
    fleet = fleet_after(
        fitted, *(item for number, of_unit in enumerate(shifts) for item in unit_events(number, *of_unit)), *more
    )
    predictions = [fleet.predict(unit) for unit in fleet]
    return sorted((job["unit"], *job["shared_with"]) for job in work_list(predictions, {}, shared_causes(predictions)))


SHARED = (0, 370, 6)


def test_units_that_move_together_are_one_job(fitted):
    assert jobs(fitted, [[SHARED]] * 4 + [[]]) == [("p0", "p1", "p2", "p3")]


def test_a_few_calls_in_a_large_group_stay_apart(fitted):
    assert jobs(fitted, [[SHARED]] * 3 + [[]] * 7) == [("p0",), ("p1",), ("p2",)]


def test_faults_that_begin_far_apart_stay_apart(fitted):
    assert jobs(fitted, [[(0, start, 6)] for start in (200, 280, 370)]) == [("p0",), ("p1",), ("p2",)]


@pytest.mark.parametrize("own", [[SHARED, (1, 380, 6)], [(0, 370, 60)], [(0, 370, -6)], [(0, 200, 6)]])
def test_a_unit_with_a_fault_of_its_own_keeps_its_job(fitted, own):
    assert jobs(fitted, [[SHARED]] * 4 + [own]) == [("p0", "p1", "p2", "p3"), ("p4",)]


def test_an_inspection_that_is_ordered_for_one_unit_serves_them_all(fitted):
    order = event("order", 399, unit="p2", action="inspect", planned=410)
    assert jobs(fitted, [[SHARED]] * 4, order) == [("p2", "p0", "p1", "p3")]


def test_the_service_says_it_once_and_counts_what_is_found(browser, tmp_path, fitted):
    fitted.save(tmp_path / "m.toml")
    groups = "".join(f"p{number},site/{'north' if number < 4 else 'south'}\n" for number in range(12))
    (tmp_path / "assets.csv").write_text(f"unit,group\n{groups}")
    events = [unit_events(number, *[SHARED] * (number < 4)) for number in range(12)]
    with serving(tmp_path, "serve", "--model", tmp_path / "m.toml", "--assets", tmp_path / "assets.csv") as server:
        server.ready().post([item for of_unit in events for item in of_unit])
        (job,) = server.get("/api/work")["work"]
        assert job["reason"].startswith("4 of the 4 units in site/north have become abnormal together, in s0.")
        assert server.get("/api/work?group=site/south")["work"] == []
        assert server.request("/api/work.csv")[1].count("p1, p2, p3") == 1
        alone = fleet_after(fitted, *events[0]).predict("p0").recommendation.reason
        assert server.get("/api/units/p0")["recommendation"]["reason"] == alone
        page = browser.new_page()
        page.goto(f"http://{server.address}/")
        expect(page.get_by_text("The cause is probably shared").filter(visible=True)).to_have_count(1, timeout=60_000)

        server.post([event("inspection", 400, unit=f"p{n}", found="nothing" if n else "fault") for n in range(4)])
        assert [(job["unit"], job["action"]) for job in server.get("/api/work")["work"]] == [("p0", "repair")]
        (calls,) = server.get("/api/scorecard")["calls"]
        assert (calls["confirmed"], calls["false"]) == (1, 3)
        assert 'monitor_scorecard_calls{model="fitted",outcome="false"} 3.0' in server.request("/metrics")[1]
        page.get_by_role("link", name="Scorecard").click()
        expect(page.locator("#scores")).to_contain_text("False: nothing was found")
        page.close()
