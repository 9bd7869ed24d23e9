"""What the work list says of each job, and the files that people download."""

import io
import re
from datetime import UTC

import openpyxl

from monitor.model import validate_model
from monitor.planning.candidates import all_candidates
from monitor.planning.schedule import schedule_work
from monitor.planning.windows import Window
from monitor.planning.work_files import as_spreadsheet_csv, as_workbook
from monitor.planning.work_list import work_list
from tests.support.build import event, fleet_after, model, reading

PUMP = model({"noise": 0.5, "diffusion": 0.3}, time_unit="d", costs={"replace": 1, "failure": 10, "lead_time": 3})


def planned(using, events, *windows):
    fleet = fleet_after(using, *events)
    schedule = schedule_work(all_candidates(fleet._core), windows, "d")
    return schedule, work_list(map(fleet.predict, fleet), schedule)


def pumps(**levels):
    return [reading(time, level * time / 90, unit) for unit, level in levels.items() for time in range(91)]


def percentages(job):
    return [float(number) for number in re.findall(r"([\d.]+) %", job["reason"])]


def test_a_unit_that_lost_its_place_shows_the_risk_of_waiting_for_the_next():
    _, jobs = planned(PUMP, pumps(a=92, b=91), Window(94.0, 1), Window(130.0, 1))
    lost, placed = jobs
    assert (lost["cannot_wait"], lost["risk"] > 0.99, placed["time"]) == (True, True, 94)
    assert lost["reason"].startswith("Its best window is full")


def test_a_row_speaks_of_one_risk():
    _, jobs = planned(
        PUMP, [*pumps(a=96, b=93, c=60), event("order", 90, "b", action="replace")], Window(94.0, 3), Window(120.0, 3)
    )
    assert len(jobs) == 3
    for job in jobs:
        assert all(abs(number - 100 * job["risk"]) <= 0.11 for number in percentages(job))


def test_a_job_that_shares_a_stop_says_so_and_stands_beside_the_rest_of_its_visit():
    parts = {"belt": {"hazard": {"scale": 100, "shape": 6}}, "motor": {"hazard": {"scale": 400, "shape": 1.5}}}
    costs = {"stop": 95, "replace": 100, "failure": 400, "lead_time": 1}
    conveyor = validate_model({"format": 1, "name": "c", "time_unit": "d", "components": parts, "costs": costs})
    events = [
        item for unit in "abc" for item in (event("install", 0, unit), event("install", 240, unit, component="belt"))
    ]
    _, jobs = planned(
        conveyor, [*events, *(event("environment", 310, unit) for unit in "abc")], Window(312.0, 3), Window(400.0, 3)
    )
    assert [(job["unit"], job["component"]) for job in jobs] == [(unit, part) for unit in "abc" for part in parts]
    assert jobs[1]["reason"].startswith("The machine stops then for the belt anyway.")


def test_an_ordered_inspection_is_shown_in_the_place_that_it_takes():
    schedule, _ = planned(PUMP, [*pumps(a=20), event("order", 90, "a", action="inspect", planned=94)], Window(94.0, 1))
    assert [(job["unit"], job["action"], job["window"]) for job in schedule["orders"]] == [("a", "inspect", 0)]
    assert schedule["windows"][0]["used"] == 1


def test_the_reason_spells_out_the_lead_time():
    reason = fleet_after(PUMP, *pumps(a=96)).predict("a").recommendation.reason
    assert re.match(r"Replace it now. Its chance of failing in the 3 days that the work takes to arrange is", reason)


def test_the_downloads_for_people_have_words_for_headings_and_plain_risks():
    _, jobs = planned(PUMP, pumps(a=96), Window(94.0, 1))
    jobs[0]["risk"] = 1.16e-7
    heading, row = openpyxl.load_workbook(io.BytesIO(as_workbook(jobs, UTC))).active.iter_rows()
    risk = row[[cell.value for cell in heading].index("Chance of failing first")]
    assert (risk.number_format, [cell.value for cell in heading if "_" in cell.value]) == ("0.0%", [])
    assert ",0.0000," in as_spreadsheet_csv(jobs, UTC)
