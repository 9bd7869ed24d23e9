import gzip

import pytest

from monitor import EventError, InputError, read_events
from monitor.events import as_mapping
from tests.support.build import environment, model

MODEL = model({"rate_effects": {"load": 1}}, environment=environment(1, 1), repair={"effect": "ard1", "efficiency": 1})


def read(tmp_path, text, *models, **columns):
    (tmp_path / "t.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    events = read_events(tmp_path / "t.csv", *models, **columns)
    return [as_mapping(event) for event in events]


def test_a_row_is_its_environment_then_its_repair_then_its_reading(tmp_path):
    table = "note,wear,unit,time,state,load,fixed\nhello,1.5,007,2,fast,0.3,1\n"
    assert read(tmp_path, table, MODEL, repairs="fixed") == [
        {"type": "environment", "unit": "007", "time": 2, "state": "fast", "covariates": {"load": 0.3}},
        {"type": "repair", "unit": "007", "time": 2},
        {"type": "reading", "unit": "007", "time": 2, "values": {"wear": 1.5}},
    ]


def test_with_no_model_every_other_numeric_column_is_a_signal(tmp_path):
    events = read(tmp_path, "unit,time,a,note,b\nu,0,1,ok,NA\nu,1,2,ok,5\n", run_to_failure=True)
    assert [event.get("values") for event in events] == [{"a": 1}, {"a": 2, "b": 5}, None]
    assert events[-1] == {"type": "failure", "unit": "u", "time": 1}


@pytest.mark.parametrize(
    "table",
    [
        "unit;time;wear\r\nu;1;2\r\n",
        "Plant export\n\n Unit \tTIME\tWear\n\nu\t1\t2\n,,\n".replace(",", "\t"),
        "unit  time wear\n  u 1   2\n",
        "unit,time,wear\nu,1,\uff12\uff0e\uff10\n",
        "unit;time;wear\nu;1;\uff12\uff0c\uff10\n",
        "unit,time,wear\nu,1,2\n".encode("utf-16"),
        gzip.compress(b"\xef\xbb\xbfunit,time,wear\nu,1,2", mtime=0),
    ],
)
def test_ordinary_forms_of_one_table(tmp_path, table):
    assert read(tmp_path, table, MODEL) == [{"type": "reading", "unit": "u", "time": 1, "values": {"wear": 2}}]


@pytest.mark.parametrize(
    ("table", "error", "message"),
    [
        ("unit,times,wear\nu,1,2\n", InputError, "no column is named 'time'.*--time.*did you mean 'times'"),
        ("unit,time,waer\nu,1,2\n", InputError, r"no column holds a signal of the model \(wear\)"),
        ("unit,time,wear,wear\nu,1,2,3\n", InputError, "2 columns are named 'wear'"),
        ("unit,time,wear\nu,1,2,5\n", EventError, "line 2: the row has 4 cells"),
        ("unit,time,wear\n\nu,1,high\n", EventError, "line 3: wear is 'high', not a finite number"),
        ("unit,time,wear\nu,1,10²\n", EventError, "not a finite number"),
        ("unit;time;wear\nu;1;\uff11\uff0c\uff12\uff13\uff14\n", InputError, "decimals or thousands"),
        ("unit,time,wear\nu,,2\n", EventError, "time is missing"),
        (b"unit,time,wear\nK\x81hler,1,2\n", InputError, "--encoding"),
        (gzip.compress(b"unit,time,wear\nu,1,2", mtime=0)[:-9], InputError, "damaged gzip"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, table, error, message):
    with pytest.raises(error, match=message):
        read(tmp_path, table, MODEL)


def test_a_space_that_does_not_break_makes_no_second_unit(tmp_path):
    events = read(tmp_path, "unit,time,wear\npump 1,1,2\npump\u00a01,2,3\n", MODEL)
    assert [event["unit"] for event in events] == ["pump 1", "pump 1"]


def test_a_first_row_with_no_value_still_starts_the_life_and_totals_are_no_unit(tmp_path):
    events = read(tmp_path, "unit,time,wear\nu,0,NA\nu,5,\nu,9,2\nTotal,14,2\n", MODEL)
    assert [(event["type"], event["time"]) for event in events] == [("environment", 0), ("reading", 9)]
