"""The questions that words and histories raise, and the command that shows them."""

import json
import logging
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pyarrow
import pytest
from deltalake import DeltaTable, write_deltalake

from monitor import InputError, read_events
from monitor.recordings import Layout, read_entries
from monitor.recordings.checks.bursts import longest_in_burst
from monitor.recordings.tally import Tally
from tests.recordings.test_forms import save, text
from tests.support.build import environment, model
from tests.support.commands import monitor

START = datetime(2024, 1, 13)


@pytest.fixture
def read(tmp_path):
    def events(header, rows, *models, **flags):
        path = save(tmp_path / "t.csv", text(rows, ";", header.split(";")))
        return list(read_events(path, *models, **flags))

    return events


def day(days):
    return (START + timedelta(days=days)).isoformat(" ", "minutes")


def kinds(events):
    return [event.type for event in events]


@pytest.mark.parametrize(
    ("status", "is_done"),
    [
        *[(status, True) for status in ("CLSD DLFL CNF", "TECO DLT CANC", "TABG RÜCK", "Closed Complete", "COMP", "")],
        *[
            (status, False)
            for status in ("CRTD DLFL", "CLSD NCMP", "EROF LÖVM", "Not completed", "Waiting on Approval")
        ],
    ],
)
@pytest.mark.parametrize("heading", ["Sys.Status", "WO_STATE"])
def test_only_finished_orders_count(read, heading, status, is_done):
    rows = [("P1", day(0), "TECO"), ("P1", day(90), status)]
    assert len(read(f"Equipment;Basic fin. date;{heading}", rows, every_row="install")) == 1 + is_done


def test_one_run_asks_all_its_questions_and_words_may_have_commas(read):
    header = "asset;time;type;status;site"
    rows = [("P1", f"0{n + 1}/02/2024", kind, status, "NS"[n % 2]) for n, (kind, status) in enumerate(
        [("CM", "Closed"), ("ZX", "Closed, no fault"), ("ZX", "Closed"), ("CM", "Closed"), ("CM", "Closed")]
    )]  # fmt: skip
    with pytest.raises(
        InputError, match=r"(?s)4 questions.*day come first.*'Closed, no fault' \(1\).*'ZX' \(2\).*site"
    ):
        read(header, rows, words="CM=failure")
    answers = {"words": "CM=failure,Closed, no fault=undone,ZX=repair", "time_format": "day-first", "ignore": "site"}
    assert kinds(read(header, rows, **answers)) == ["failure", "repair", "failure", "failure"]


def test_a_code_for_failure_takes_the_usual_meaning_from_1(read):
    with pytest.raises(InputError, match=r"'1' \(1\)"):
        read("hours;status", [(5, 1), (7, 2)], duration="hours", failed="status", words="2=failure")


def test_counts_are_known_by_their_numbers_under_any_heading(read):
    rows = [(310, 1, 1), (480, 1, 2), (500, 0, 20), (620, 1, 1), (900, 0, 35)]
    with pytest.raises(InputError, match="--count Stk"):
        read("hours;failed;Stk", rows, duration="hours", failed="failed")
    assert kinds(read("hours;failed;Stk", rows, duration="hours", failed="failed", count="Stk")).count("install") == 59


def test_a_life_may_have_its_unit_of_time_in_its_cell(read):
    events = read("life;failed", [("35 d", 1), ("2 weeks", 1), ("96 h", 1)], duration="life", time_unit="d")
    assert [event.time for event in events if event.type == "failure"] == [35, 14, 4]


@pytest.mark.parametrize("count", [8, 30, 300, 3000])
@pytest.mark.parametrize("shape", [0.5, 1, 3])
def test_the_short_gaps_of_a_busy_log_are_no_burst(count, shape):
    random = np.random.default_rng(0)
    assert sum(longest_in_burst(random.weibull(shape, count)) is not None for _ in range(200)) <= 2


@pytest.mark.parametrize(("count", "share"), [(10, 1), (40, 0.3), (1000, 0.1)])
def test_tasks_among_lives_are_a_burst(count, share):
    random = np.random.default_rng(0)
    lives = 185 * 24 * random.weibull(1.5, count)
    assert 4 < longest_in_burst(np.append(lives, random.uniform(0.5, 8, int(count * share)))) < 24


def test_a_failure_that_is_reported_after_its_replacement_ends_the_old_life(read):
    rows = [("P1", day(0), "install"), ("P1", day(100), "install"), ("P1", day(100.125), "failure")]
    events = read("unit;time;event", rows, same_job="6h")
    assert [(event.type, (event.time - events[0].time).days) for event in events] == [
        ("install", 0),
        ("failure", 100),
        ("install", 100),
    ]


@pytest.mark.parametrize(("minutes", "is_asked"), [(2, True), (300, False)])
def test_an_alarm_that_only_records_a_failure_is_a_question_and_a_warning_is_not(read, minutes, is_asked):
    rows = []
    for number in range(8):
        rows += [(f"P{number}", day(50 - minutes / 1440), "", "TRIP"), (f"P{number}", day(50), "failure", "")]
    if is_asked:
        with pytest.raises(InputError, match="--words TRIP=ignore"):
            read("unit;time;event;code", rows, code="code")
    words = {"words": "TRIP=ignore"} if is_asked else {}
    assert kinds(read("unit;time;event;code", rows, code="code", **words)).count("alarm") == 8 * (not is_asked)


def test_spellings_are_joined_unless_they_are_read_together_or_accepted(read):
    def units(rows, **flags):
        return {event.unit for event in read("unit;time;wear", rows, **flags)}

    typed = [("Pump 3", 0, 1), ("PUMP-3", 1, 2), ("Pump 3", 2, 3)]
    assert units(typed) == {"Pump 3"}
    assert units(typed, accept="spellings") == {"Pump 3", "PUMP-3"}
    assert units([("a", 0, 1), ("A", 0, 2), ("1-12", 1, 2), ("11-2", 2, 2)]) == {"a", "A", "1-12", "11-2"}


def test_a_state_is_spelled_as_the_model_has_it(read):
    assert read("unit;time;state;wear", [("u", 0, "SLOW", 1)], model(environment=environment(1, 1)))[0].state == "slow"


@pytest.mark.parametrize(
    ("headings", "dates"),
    [
        ("2004;2006;2009", ["2004-07-01", "2009-07-01"]),
        ("BCI 2009;BCI 2006;BCI 2004", ["2004-07-01", "2009-07-01"]),
        ("13.01.2004;02.03.2006;01.04.2009", ["2004-01-13", "2009-04-01"]),
    ],
)
def test_a_column_for_each_year_or_date(read, headings, dates):
    values = (80, "", 90) if headings.endswith("2004") else (90, "", 80)
    events = read(f"id;built;{headings}", [("B1", 1965, *values), ("B2", 1970, 70, 71, 72)], unit="id", signals=["BCI"])
    found = [(f"{event.time:%F}", event.values) for event in events if event.unit == "B1"]
    assert found == [(dates[0], {"BCI": 90}), (dates[1], {"BCI": 80})]


def test_an_error_in_a_workbook_is_no_empty_part(tmp_path):
    book = openpyxl.Workbook()
    for row in [("unit", "time", "component"), ("P1", 1, "seal"), ("P1", 2, "#N/A"), ("P1", 3, None)]:
        book.active.append(row)
    events = read_events(save(tmp_path / "t.xlsx", book), every_row="install")
    assert [(event.time, event.component) for event in events] == [(1, "seal"), (3, None)]


def test_a_delta_table_gives_only_its_live_rows(tmp_path):
    write_deltalake(tmp_path, pyarrow.table({"unit": ["a", "a", "b"], "time": [0, 1, 0], "wear": [1.0, 9.0, 2.0]}))
    DeltaTable(tmp_path).delete("wear = 9")
    assert sorted(event.values["wear"] for event in read_events(tmp_path)) == [1, 2]


def test_a_code_page_needs_no_flag_however_late_it_shows(tmp_path, caplog):
    caplog.set_level(logging.INFO, "monitor")
    rows = [*(("P1", time, 1) for time in range(20_000)), ("Pompe à eau", 0, 1)]
    path = save(tmp_path / "t.csv", text(rows).encode("cp1252"))
    assert list(read_events(path))[-1].unit == "Pompe à eau"
    assert "Its text is Windows-1252" in caplog.text
    path = save(tmp_path / "t.csv", text([("Насос", 0, 1)]).encode("cp1251"))
    assert next(read_events(path, encoding="cp1251")).unit == "Насос"


def test_warnings_of_one_kind_are_summed_up(tmp_path, caplog):
    path = save(tmp_path / "t.csv", text(("P1", time, f"x{time}" if time % 3 == 0 else 1) for time in range(405)))
    Tally().feed_all(read_entries([path], Layout()), lambda event: None)
    assert len(caplog.records) == 6
    assert caplog.messages[-1].startswith("130 more of this kind")


def test_check_shows_the_history_and_writes_a_list_that_reads_the_same(tmp_path):
    rows = [
        (f"<P{unit}>", day(100 * life + unit), "CM" if life else "PM", 120) for unit in range(3) for life in range(4)
    ]
    save(tmp_path / "log.csv", text(rows, header=("Asset", "Actual finish", "Type", "Cost")))
    flags = "--every-row", "install", "-o", "data.toml"
    asked = monitor("check", "log.csv", *flags, "--words", "CM=failure", cwd=tmp_path, status=2)
    assert "'PM' (3)" in asked.stdout
    listed = tmp_path / "data.toml"
    listed.write_text(listed.read_text().replace("CM=failure", "CM=failure,PM=install"))
    monitor("check", "data.toml", "--report", "check.json", cwd=tmp_path)
    found = json.loads((tmp_path / "check.json").read_text())
    assert [found[key] for key in ("units", "lives", "failures", "questions")] == [3, 12, 9, []]
    assert found["files"][0]["columns"] == {"Asset": "unit", "Actual finish": "time", "Type": "work", "Cost": None}
    assert found["rows"]["used"] == 12
    monitor("check", "data.toml", "--report", "check.html", cwd=tmp_path)
    page = (tmp_path / "check.html").read_text()
    assert '"name": "failure"' in page
    assert "<P0>" not in page


@pytest.mark.parametrize(
    ("headings", "dates"),
    [
        ("2010-11;2011-12;2012-13", "2011-01-01 2012-01-01 2013-01-01"),
        ("2010-11;2010-12;2011-01", "2010-11-15 2010-12-15 2011-01-15"),
        ("Jan-21;Feb-21;March 2021", "2021-01-15 2021-02-15 2021-03-15"),
        ("2015 Q1;Q2 2015;2015Q4", "2015-02-15 2015-05-15 2015-11-15"),
    ],
)
def test_a_period_is_dated_at_its_middle(read, headings, dates):
    assert [f"{event.time:%F}" for event in read(f"unit;{headings}", [("B1", 9, 8, 7)])] == dates.split()


@pytest.mark.parametrize(
    ("header", "rows", "flags", "answer"),
    [
        (
            "unit;time;code;State",
            [("P", 1, "E1", "UNACK_ALM"), ("P", 2, "E1", "ACK_RTN")],
            {"code": "code"},
            "--where State=",
        ),
        (
            "unit;time;Cancelled",
            [("P", 1, "N"), ("P", 2, "N"), ("P", 3, "Y")],
            {"every_row": "failure"},
            "--where Cancelled=N",
        ),
        ("Life (days);failed", [(300, 1)], {"duration": "Life (days)", "time_unit": "h"}, "--age-unit days"),
        ("life;unit;failed", [(35, "d", 1), (96, "h", 1)], {"duration": "life"}, "--time-unit h"),
    ],
)
def test_a_column_that_changes_the_meaning_is_a_question(read, header, rows, flags, answer):
    with pytest.raises(InputError, match=answer):
        read(header, rows, **flags)


def test_lives_may_be_durations_of_parquet(tmp_path):
    path = save(
        tmp_path / "t", pyarrow.table({"life": [timedelta(hours=10), timedelta(days=2)], "failed": [True, True]})
    )
    events = read_events(path, duration="life", time_unit="h")
    assert [event.time for event in events if event.type == "failure"] == [10, 48]


def test_a_logs_placeholder_dates_are_left_out(tmp_path):
    rows = [(f"P{unit}", when) for unit in range(6) for when in ("1900-01-01 00:00", day(unit), day(90), day(200))]
    tally = Tally()
    path = save(tmp_path / "t", text(rows, header=("unit", "time")))
    tally.feed_all(read_entries([path], Layout(every_row="install")), lambda event: None)
    assert (tally.counts()["used"], tally.counts()["rejected"]) == (18, 6)


def test_a_model_remembers_a_lists_flags_and_flags_add_up(tmp_path):
    rows = [(f"P{unit}", day(100 * life + unit * life**2), "BD", "Cerrada") for unit in range(4) for life in range(5)]
    save(tmp_path / "log.csv", text(rows, header=("asset", "time", "type", "status")))
    flags = "--every-row", "install", "--words", "BD=failure", "--words", "Cerrada=done"
    monitor("check", "log.csv", *flags, "-o", "data.toml", cwd=tmp_path)
    monitor("fit", "data.toml", "-o", "model.toml", cwd=tmp_path)
    lines = monitor("replay", "log.csv", "--model", "model.toml", "--last", cwd=tmp_path).stdout.splitlines()
    assert [json.loads(line)["status"] for line in lines] == ["ok"] * 4


def test_a_register_with_a_prefix_is_a_question_that_the_pattern_answers(tmp_path):
    save(
        tmp_path / "log.csv",
        text([(f"P{unit}", day(unit), "install") for unit in range(4)], header=("unit", "time", "event")),
    )
    save(
        tmp_path / "assets.csv",
        text([("P0", "A"), *((f"PLT1.P{unit}", "B") for unit in (1, 2, 3))], header=("unit", "make")),
    )
    arguments = "check", "log.csv", "--assets", "assets.csv"
    assert "'PLT1.{unit}'" in monitor(*arguments, cwd=tmp_path, status=2).stdout
    monitor(*arguments, "--unit-pattern", "PLT1.{unit}", cwd=tmp_path)
