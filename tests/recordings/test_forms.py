"""One table in every form that plants save, and the public files as they are."""

import csv
import gzip
import json
import resource
import subprocess
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import groupby
from zoneinfo import ZoneInfo

import openpyxl
import pyarrow
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyarrow import parquet

from monitor import Fleet, InputError, load_model, read_events
from monitor.recordings import Layout, read_entries
from monitor.recordings.tally import Tally
from tests.support import EXAMPLES
from tests.support.build import environment, model, plain, reading
from tests.support.commands import MONITOR, monitor, write_events

LASER = load_model(EXAMPLES / "laser.toml")
START, BERLIN = datetime(2025, 1, 3, 13, tzinfo=UTC), ZoneInfo("Europe/Berlin")
HEADER = ("unit", "time", "increase")


def text(rows, delimiter=",", header=HEADER, end="\n"):
    return "".join(delimiter.join(map(str, row)) + end for row in (header, *rows))


def dated(form):
    return lambda rows: text((unit, form(START + timedelta(hours=hours)), value) for unit, hours, value in rows)


def workbook(rows):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("data")
    for row in (
        ["Laser test"],
        [],
        HEADER,
        *((int(u), (START + timedelta(hours=t)).replace(tzinfo=None), v) for u, t, v in rows),
    ):
        sheet.append(row)
    return book


def tags(rows):
    good = [(f"Lab.{unit}.Increase", hours, value, 192) for unit, hours, value in rows]
    return text(
        [*good, ("Lab.101.Increase", 10, 99, 24), ("Lab.101.Heat", 10, 99, 192)],
        header=("tag", "time", "value", "quality"),
    )


def wide_tags(rows):
    by_time = groupby(sorted(rows, key=lambda row: row[1]), lambda row: row[1])
    return text(
        ((t, *(row[2] for row in own)) for t, own in by_time),
        header=("time", *(f"{u}.increase" for u in dict.fromkeys(r[0] for r in rows))),
    )


FORMS = {
    "tabs, CRLF and a mark": (lambda rows: "\ufeff" + text(rows, "\t", end="\r\n"), {}),
    "spaces": (lambda rows: text(rows, "   "), {}),
    "gzip": (lambda rows: gzip.compress(text(rows).encode()), {}),
    "UTF-16": (lambda rows: text(rows).encode("utf-16"), {}),
    "a code page": (lambda rows: ("Prüfung 80 °C\n" + text(rows)).encode("cp1252"), {}),
    "decimal commas and thousands": (
        lambda rows: text(((u, f"{t:_}".replace("_", "."), str(v).replace(".", ",")) for u, t, v in rows), ";"),
        {},
    ),
    "quoted thousands": (lambda rows: text((u, f'"{t:,}"', v) for u, t, v in rows), {}),
    "titles, blanks and odd headers": (
        lambda rows: "Report, 2025\n\n" + text(rows, header=(" UNIT", "Time ", "Increase"), end="\n\n"),
        {},
    ),
    "newest first": (lambda rows: text(reversed(rows)), {}),
    "shuffled": (lambda rows: text(sorted(rows, key=lambda row: row[2] % 0.01)), {"sort": True}),
    "missing values": (
        lambda rows: text([("101", 0, mark) for mark in ("NA", "#N/A", "Bad", "I/O Timeout", "")] + rows),
        {},
    ),
    "ISO with offsets": (dated(lambda time: time.astimezone(BERLIN).isoformat()), {}),
    "day first, local time": (
        dated(lambda time: f"{time.astimezone(BERLIN):%d.%m.%Y %H:%M}"),
        {"timezone": "Europe/Berlin"},
    ),
    "month first, 12-hour": (dated(lambda time: f"{time:%m/%d/%y %I:%M:%S %p}"), {}),
    "month in letters": (dated(lambda time: f"{time:%d-%b-%Y %H:%M}"), {}),
    "epoch seconds": (dated(lambda time: int(time.timestamp())), {}),
    "epoch milliseconds": (dated(lambda time: 1000 * int(time.timestamp())), {}),
    "Excel dates": (dated(lambda time: time.timestamp() / 86400 + 25569), {"time_format": "excel"}),
    "Excel": (workbook, {}),
    "Parquet": (lambda rows: pyarrow.table(dict(zip(HEADER, zip(*rows, strict=True), strict=True))), {}),
    "JSON Lines from Windows": (
        lambda rows: "".join(json.dumps(reading(t, unit=u, increase=v)) + "\r\n" for u, t, v in rows).encode("utf-16"),
        {},
    ),
    "long, with quality": (tags, {"tag_pattern": "*.{unit}.{signal}"}),
    "a column for each unit": (wide_tags, {"tag_pattern": "{unit}.{signal}"}),
}


@pytest.fixture(scope="module")
def lasers(shared):
    rows = list(csv.reader((shared / "data/gaas_laser.csv").read_text().splitlines()))[1:]
    return [(unit, int(hours), float(value)) for unit, hours, value in rows if int(hours) <= 3000]


def save(path, content):
    if isinstance(content, openpyxl.Workbook):
        content.save(path)
    elif isinstance(content, pyarrow.Table):
        parquet.write_table(content, path)
    else:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return str(path)


def predictions(*paths, using=LASER, **flags):
    fleet = Fleet(using)
    Tally(strict=True).feed_all(read_entries(paths, Layout(**flags), [using]), fleet.apply)
    return {unit: plain(fleet.predict(unit), "time", "last_reading") for unit in fleet}


@pytest.mark.parametrize(("form", "flags"), FORMS.values(), ids=FORMS)
def test_every_form_gives_the_same_predictions(lasers, tmp_path, form, flags):
    assert predictions(save(tmp_path / "odd", form(lasers)), **flags) == predictions(
        save(tmp_path / "clean", text(lasers))
    )


def test_one_file_for_each_unit_and_files_that_take_turns(lasers, tmp_path):
    expected = predictions(save(tmp_path / "clean", text(lasers)))
    own = [
        save(tmp_path / f"{unit}.csv", text((row[1:] for row in rows), header=HEADER[1:]))
        for unit, rows in groupby(lasers, lambda row: row[0])
    ]
    assert predictions(*own) == expected
    assert predictions(*(save(tmp_path / f"part{part}", text(lasers[part::2])) for part in (0, 1))) == expected


def test_a_maintenance_log_is_merged_by_time(tmp_path):
    readings = save(tmp_path / "r.csv", "unit,time,wear\n007,0,0\n007,10,8\nb,0,0\nb,10,9\n")
    log = save(tmp_path / "log.csv", "unit,time,event\nb,3,Replaced\n007,10,repair\n")
    found = predictions(readings, log, using=model(repair={"effect": "ard1", "efficiency": 0.5}))
    assert (found["007"]["signals"]["wear"]["level"]["mean"], found["b"]["age"]) == (4, 7)


def test_the_hour_that_comes_twice_goes_by_the_order_of_the_rows(tmp_path):
    path = save(
        tmp_path / "t",
        text(("u", f"2025-10-26 {clock}", 1) for clock in ("01:30", "02:00", "02:30", "02:00", "02:30", "03:00")),
    )
    times = [event.time for event in read_events(path, LASER, timezone="Europe/Berlin")]
    assert times == [times[0] + timedelta(minutes=30 * step) for step in range(6)]


@pytest.mark.parametrize(
    ("rows", "flag"),
    [("u;01/02/2025;1", "--time-format day-first"), ("u;1;1,234", "--decimal"), ("u;45000.5;1", "--time-format excel")],
)
def test_what_is_ambiguous_names_the_flag_that_settles_it(tmp_path, rows, flag):
    with pytest.raises(InputError, match=flag):
        list(read_events(save(tmp_path / "t", f"unit;time;increase\n{rows}\n"), LASER))


TURBOFAN = {"columns": "unit,time,a,b,c", "conditions": ["a", "b", "c"]}
PUBLIC = [
    ("gaas_laser.csv", {"time": "hours"}, "101", 250, "increase", 0.4741),
    ("alloy_a.csv", {"unit": "specimen", "time": "megacycles"}, "1", 0.01, "inches", 0.95),
    ("virkler.csv", {"unit": "specimen", "time": "cycles"}, "1", 5529, "crack_mm", 9.2),
    ("battery.csv", {"unit": "battery", "time": "cycle"}, "B0005", 2, "capacity_ah", 1.846327249719927),
    ("filter.csv", {"unit": "filter", "time": "seconds", "covariates": ["dust_feed"]}, "1", 0.1, "pressure", 11.02),
    ("membrane.csv", {"time": "date", "repairs": "cip"}, "A01", "2019-01-02", "s3sf", 0.0953571),
    ("irled.csv", {"time": "Current_T", "tag": "PC", "value": "Current_Y"}, "1", 6, "PC2", 2.3),
    ("turbofan/train_FD001.txt.gz", TURBOFAN, "1", 1, "column7", 641.82),
    ("turbofan/test_FD001.txt.gz", TURBOFAN, "1", 1, "column7", 643.02),
    ("turbofan/train_FD002.txt.gz", TURBOFAN, "1", 1, "column7", 555.32),
    ("turbofan/test_FD002.txt.gz", TURBOFAN, "1", 1, "column7", 605.03),
    ("exports/pump_wide.csv", {"time": "datetime"}, "pump_wide", "2020-03-09 10:14:34", "Volume Flow RateRMS", 32),
    (
        "exports/wincc_long.csv",
        {"time": "TimeString", "tag": "VarName", "value": "VarValue", "quality": "Validity"}
        | {"tag_pattern": "{signal}_RCE{unit}", "time_format": "day-first"},
        *("a", "2025-11-10 00:00:57", "CauQ1", -4.340278e-04),
    ),
    (
        "exports/historian_long.csv",
        {"time": "timestamp", "tag": "tagname", "tag_pattern": "{unit}_{signal}", "time_format": "day-first"},
        *("068", "2020-03-01", "PI01", 21.015512466),
    ),
]


@pytest.mark.parametrize(("name", "flags", "unit", "time", "signal", "value"), PUBLIC, ids=[case[0] for case in PUBLIC])
def test_a_public_file_loads_as_it_is(shared, name, flags, unit, time, signal, value):
    time = datetime.fromisoformat(time).replace(tzinfo=UTC) if isinstance(time, str) else time
    events = [event for event in read_events(shared / "data" / name, **flags) if event.type == "reading"]
    assert [
        event.values[signal] for event in events if (event.unit, event.time) == (unit, time) and signal in event.values
    ] == [value]


def test_the_historian_asks_whether_the_day_comes_first(shared):
    with pytest.raises(InputError, match="does the day come first"):
        list(read_events(shared / "data/exports/historian_long.csv", time="timestamp", tag="tagname"))


PIECES = [
    *b'unit time wear state tag value 1 2.5 1,5 -0 1e400 nan 2025-01-02 1/2/03 25:61 " { } , ; PAR1'.split(),
    b"\n",
    b"\r",
    b"\t",
    b" ",
    b"\0",
    b"\xff\xfe",
    b"\x1f\x8b",
    b"PK\x03\x04",
]


@settings(max_examples=400)
@given(
    st.sampled_from([b"", b"unit,time,wear\nu,", b"time;tag;value\n", b'{"type":"reading",']),
    st.lists(st.sampled_from(PIECES) | st.binary(max_size=3), max_size=30),
)
def test_no_input_ends_in_a_traceback(tmp_path_factory, start, pieces):
    path = save(tmp_path_factory.getbasetemp() / "fuzz", start + b"".join(pieces))
    with suppress(InputError):
        assert predictions(path, using=model(environment=environment(1, 1), forecast={"samples": 16}))


def test_a_line_of_a_gigabyte_is_refused_under_a_memory_cap(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.write(b"unit,time,")
        file.truncate(1 << 30)
    command = [*MONITOR, "replay", tmp_path / "huge.csv", "--model", EXAMPLES / "laser.toml"]
    result = subprocess.run(
        command,
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (800 << 20,) * 2),
    )
    assert (result.returncode, "a line of over" in result.stderr) == (2, True)


def test_csv_and_parquet_output_keep_names_inert(tmp_path):
    events = write_events(tmp_path / "e.jsonl", [reading("2025-01-01T00:00:00Z", unit="=cmd()\x1b", increase=0)])
    for name in ("out.csv", "out.parquet"):
        monitor("replay", events, "--model", EXAMPLES / "laser.toml", "-o", tmp_path / name)
    (written,), (typed,) = (
        csv.DictReader((tmp_path / "out.csv").read_text().splitlines()),
        parquet.read_table(tmp_path / "out.parquet").to_pylist(),
    )
    assert (written["unit"], typed["unit"], typed["timestamp"].year) == ("'=cmd()\\x1b", "=cmd()\x1b", 2025)
    assert float(written["life_0.05"]) == typed["life_0.05"] < typed["median"]
