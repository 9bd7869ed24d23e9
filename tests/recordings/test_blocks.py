"""What a table says does not depend on where its blocks, files or columns begin."""

from datetime import timedelta

import pyarrow
import pytest
from pyarrow import parquet

from monitor import read_events
from monitor.recordings import Layout, read_entries
from monitor.recordings.history import History


@pytest.fixture
def read(tmp_path):
    def events(*texts, **flags):
        paths = [tmp_path / f"{number}.csv" for number in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text.replace(" | ", "\n") + "\n")
        return [event for entry in read_entries([*map(str, paths)], Layout(**flags), ()) for event in entry.events]

    return events


def of_type(kind, events):
    return [event for event in events if event.type == kind]


def test_a_failure_in_a_wide_table_belongs_to_its_own_unit(read):
    events = read("unit,time,A.vib,B.vib,event | ,1,2,3, | A,2,,,failure", tag_pattern="{unit}.{signal}")
    assert [event.unit for event in of_type("failure", events)] == ["A"]


def test_a_quality_column_that_begins_later_is_still_one(read):
    events = read("unit,time,vib | A,1,1 | unit,time,vib,quality | A,2,999,Bad | A,3,2,Good")
    assert [event.values for event in of_type("reading", events)] == [{"vib": 1}, {"vib": 2}]


def test_typed_numbers_take_no_decimal_mark_from_text(tmp_path):
    columns = {"unit": ["A", "A"], "time": [1, 2], "temp": ["1,5", "2,5"]}
    parquet.write_table(pyarrow.table(columns | {"vib": pyarrow.array([1.1, 2.125], "float32")}), tmp_path / "t.pq")
    assert [event.values["vib"] for event in read_events(tmp_path / "t.pq")] == [1.1, 2.125]


def test_typed_lengths_of_time_are_converted(tmp_path):
    table = pyarrow.table({"unit": ["A"], "time": [9], "vib": [1.0], "run": [timedelta(minutes=90)]})
    parquet.write_table(table, tmp_path / "t.pq")
    assert [event.age for event in read_events(tmp_path / "t.pq", age="run", time_unit="h")] == [1.5]
    parquet.write_table(table.select(["run"]), tmp_path / "t.pq")
    assert list(read_events(tmp_path / "t.pq", duration="run", time_unit="h", run_to_failure=True))[-1].time == 1.5


def test_counted_failures_in_two_files_all_stand(read):
    events = read("unit,time,n | A,10,2", "unit,time,n | A,500,2", every_row="failure", count="n")
    assert History(events).failures == 4


def test_an_answer_adds_to_earlier_ones_that_it_only_resembles():
    layout = Layout(words="1=failure", ignore="id").completed_with({"words": "PM01=failure", "ignore": "grid"})
    assert (layout.words, layout.ignore) == ("1=failure,PM01=failure", "id,grid")


def test_a_row_that_repeats_a_job_keeps_its_reading(read):
    events = read("unit,time,vib,event | A,0,1, | A,50,9,install | A,51,1,install", same_job="2")
    assert [event.values["vib"] for event in of_type("reading", events)] == [1, 9, 1]
    assert len(of_type("install", events)) == 1


def test_any_row_of_a_reading_in_a_long_table_may_give_an_attribute(read):
    events = read("unit,time,tag,value,site | A,1,vib,2, | A,1,temp,3,N", attributes="site")
    assert events[0].attributes == {"site": "N"}


def test_quotation_marks_after_a_space_are_no_part_of_a_name(read):
    assert {event.unit for event in read('unit,time,vib |  "A",1,2 |  "A",2,2')} == {"A"}


def test_a_cell_that_says_time_begins_no_header(read):
    events = read("unit,time,event,basis | A,2025-01-01,install,Time | A,2025-03-01,failure,Run")
    assert [event.type for event in events] == ["install", "failure"]


@pytest.mark.parametrize(
    ("cell", "flags"),
    [
        ("13/03/2025 05:00 utc", {}),
        ("20250313 06:00:00 CET", {"timezone": "Europe/Berlin"}),
        ("2025-03-13 06:00 CET", {"timezone": "Europe/Berlin", "time_format": "%Y-%m-%d %H:%M"}),
    ],
)
def test_a_zone_may_follow_any_form_of_date(read, cell, flags):
    assert read(f"unit,time,vib | A,{cell},1", **flags)[0].time.isoformat() == "2025-03-13T05:00:00+00:00"


def test_a_header_alone_has_no_events(read):
    assert read("unit,time,vib", sort=True) == []
