"""The work list, the schedule and the scorecard as of the plant's present."""

import csv
import io
from datetime import UTC, date, datetime, timedelta
from urllib.request import ProxyHandler, build_opener

import openpyxl
import pytest

from tests.support.build import event, model, reading
from tests.support.commands import serving, wait_for

START = datetime(2026, 1, 1, tzinfo=UTC)


def day(number):
    return (START + timedelta(days=number)).isoformat().replace("+00:00", "Z")


def wearing(unit, rate, until=60):
    return [reading(day(number), rate * number, unit) for number in range(until + 1)]


@pytest.fixture
def path(tmp_path):
    costs = {"replace": 1, "failure": 10, "lead_time": 3}
    wear = {"noise": 0.3, "diffusion": 0.3, "rate": {"mean": 1, "sd": 0.5}}
    model(wear, time_unit="d", lateness=float("inf"), costs=costs).save(tmp_path / "m.toml")
    (tmp_path / "w.csv").write_text(f"time,capacity\n{day(75)[:10]},2\n{day(103)[:10]},9\n{day(131)[:10]},9\n")
    return tmp_path / "m.toml"


@pytest.fixture
def server(tmp_path, path):
    with serving(tmp_path, "serve", "--model", path, "--windows", tmp_path / "w.csv", "--as-of", day(60)) as running:
        running.ready().post([*wearing("young", 0.3), *wearing("0042", 1.1), *wearing("other", 0.4)])
        yield running


def jobs(server):
    return {job["unit"]: job for job in server.get("/api/work")["work"]}


def test_no_entry_and_no_wrong_year_moves_the_present(server):
    before = server.get("/api/work")
    slips = [
        event("environment", day(90), "young", note="Next month."),
        event("order", day(95), "young", action="inspect", planned=day(96)),
        event("install", day(100), "young"),
        reading(day(60 + 365), 25, "other"),
        reading(day(60 + 365), 1, "new"),
    ]
    for slip in slips:
        server.post([slip])
        assert server.get("/api/work")["now"] == before["now"] == day(60)
        assert jobs(server)["0042"] == before["work"][0]
    assert "Check the dates" in " ".join(server.get("/api/work")["notes"])


def test_what_cannot_wait_comes_first_and_gets_no_later_window(server):
    server.post([*wearing("soon", 1.45), *wearing("down", 0.5), event("failure", day(60), "down")])
    plan = server.get("/api/work")
    assert [(job["unit"], job["cannot_wait"], job["time"]) for job in plan["work"][:3]] == [
        ("down", True, None),
        ("soon", True, None),
        ("0042", False, day(75)),
    ]
    assert {order["time"] for order in plan["orders"] if order["unit"] in ("soon", "down")} <= {day(75)}
    assert "soon" in server.request("/api/work.csv")[1]


def test_a_silent_unit_counts_from_the_present_and_its_published_prediction_stays(server):
    server.post(wearing("silent", 1.6, until=30))
    job, published = jobs(server)["silent"], server.get("/api/units/silent")
    assert (job["status"], job["as_of"], job["last_reading"]) == ("advised", day(60), day(30))
    assert day(60) < job["failure_expected"] < day(65)
    assert (published["time"], published["recommendation"]["action"]) == (day(30), "none")
    assert server.get("/page/rows")["rows"][0]["prediction"]["unit"] == "silent"


def test_orders_take_room_on_a_shutdowns_day_and_count_for_the_risk_outside_it(server):
    server.post([event("order", day(60), "young", action="replace", planned=day(75.6), id="a")])
    server.post([event("order", day(60), "other", action="inspect", planned=day(75.3), id="b")])
    plan = server.get("/api/work")
    assert (plan["windows"][0]["used"], {order["unit"] for order in plan["orders"] if order["time"] == day(75)}) == (
        2,
        {"young", "other"},
    )
    server.post([event("order", day(60), "0042", action="replace", planned=day(115), id="c")])
    assert [(one["unit"], one["ordered_for"]) for one in server.get("/api/work")["at_risk"]] == [("0042", day(115))]
    server.post([event("order", day(60), "0042", action="replace", planned=day(66), id="c")])
    assert server.get("/api/work")["at_risk"] == []
    server.post([reading(day(75.5), 22.6, "young")])
    window = server.get("/api/work")["windows"][0]
    assert (window["time"], window["used"], window["group"]) == (day(75), 2, None)


def test_a_spreadsheet_gets_local_times_and_names_as_text(server):
    server.post([event("order", day(60), "young", action="inspect", planned=day(70 + 2 / 24))])
    text = server.request("/api/work.csv?timezone=America/Los_Angeles")[1]
    assert text.startswith("\ufeffunit,") and server.request("/api/work.csv")[1].startswith("unit,")
    times = {job["unit"]: job["time"] for job in csv.DictReader(io.StringIO(text[1:]))}
    assert times == {'="0042"': "2026-03-17", "young": "2026-03-11 19:00"}
    url = f"http://{server.address}/api/work.xlsx?timezone=America/Los_Angeles"
    sheet = openpyxl.load_workbook(io.BytesIO(build_opener(ProxyHandler({})).open(url).read())).active
    cells = {row[0]: row[5] for row in sheet.iter_rows(min_row=2, values_only=True)}
    assert (cells["0042"].date(), cells["young"]) == (date(2026, 3, 17), datetime(2026, 3, 11, 19))


def test_the_scorecard_lists_a_failure_that_came_before_any_reading(server):
    server.post([event("install", day(61), "young"), event("failure", day(63), "young")])
    (scores,) = server.get("/api/scorecard")["models"]
    assert (scores["failures"], scores["failures_without_warning"]) == (1, 1)
    assert [(run["unit"], run["end"], run["failed"]) for run in scores["runs"]] == [
        ("young", day(63), True),
        ("young", day(61), False),
    ]


def test_entering_again_what_was_taken_back_is_answered_with_the_reason(server):
    install = event("install", day(60), "young")
    assert server.post([install]) == server.post([install]) == {"accepted": 1, "rejected": []}
    server.post([event("retract", day(60), "young", of="install")])
    assert "give it a new id" in server.post([install])["ignored"][0]["reason"]


def test_saving_moving_cancelling_and_taking_back_through_either_of_two_workers(deployment, path):
    workers = [deployment.worker(model=path, samples=None).ready() for _ in range(2)]
    units = [f"u{number}" for number in range(6)]
    deployment.send([item for unit in units for item in wearing(unit, 1, until=5)])
    wait_for(lambda: all(len(worker.get("/api/units")) == 6 for worker in workers))
    ordered = {"type": "order", "time": day(5), "id": "a", "action": "replace", "planned": day(20)}
    steps = [
        (ordered, [day(20)]),
        (ordered | {"time": day(5.1), "planned": day(25)}, [day(25)]),
        ({"type": "cancel", "time": day(5.2), "id": "a"}, []),
        ({"type": "retract", "time": day(5.3), "id": "a", "of": "cancel"}, [day(25)]),
        ({"type": "retract", "time": day(5.4), "id": "a"}, []),
    ]
    for number, (entry, expected) in enumerate(steps):
        for worker in workers[:: 1 if number % 2 else -1]:  # so each is also sent twice
            worker.post([entry | {"unit": unit} for unit in units])
        wait_for(
            lambda expected=expected: all(
                [order["planned"] for order in unit["orders"]] == expected
                for worker in workers
                for unit in worker.get("/api/units")
            )
        )
    assert all(one["retracted"] for one in workers[0].get("/page/events?unit=u1")["events"] if one["type"] == "order")
    assert deployment.read(deployment.rejected) == []
