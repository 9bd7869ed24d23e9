"""Random histories, written in random layouts, come back as they were, with every row accounted for."""

import csv
import io
from datetime import UTC, datetime, timedelta
from unittest.mock import patch

import numpy as np
import openpyxl
import pyarrow
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from monitor.fleet.core import FleetCore
from monitor.recordings import Layout, read_entries
from monitor.recordings.replay import Replay
from monitor.recordings.tables import cells, delimited, table
from monitor.recordings.tally import Tally
from tests.recordings.test_forms import save, text
from tests.support.build import model, plain

START = datetime(2025, 3, 13, 6, tzinfo=UTC)
UNITS = ["007", "#12", "Kühler, Süd", 'pipe 6"', "a;b", "two\nlines"]
TIMES = ["%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d-%b-%Y %H:%M:%S"]
KINDS = ["reading"] * 6 + ["failure", "install", "repair", "unwanted", "undated"]
values = st.none() | st.integers(-99_999, 99_999).map(lambda hundredths: hundredths / 100)
rows = st.tuples(st.sampled_from(UNITS), st.integers(20, 30), st.sampled_from(KINDS), values, values)


def as_text(lines, delimiter, comma, end):
    out = io.StringIO()
    for line in lines:
        cells = [str(cell).replace(".", ",") if comma and isinstance(cell, float) else cell for cell in line]
        csv.writer(out, delimiter=delimiter, lineterminator=end, quoting=csv.QUOTE_MINIMAL).writerow(cells)
    return out.getvalue()


@settings(max_examples=150)
@given(
    history=st.lists(rows, min_size=4, max_size=25),
    kind=st.sampled_from([",", ";", "\t", "|", "parquet", "xlsx"]),
    time_format=st.sampled_from(TIMES),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    options=st.sets(st.sampled_from(["comma", "title", "newest first", "long", "crlf", "blank", "small blocks"])),
    order=st.permutations(range(6)),
)
def test_a_history_comes_back_from_any_layout(tmp_path_factory, history, kind, time_format, encoding, options, order):
    expected, lines, time = [], [], START
    for unit, hours, what, vib, temp in [("007", 0, "reading", 1.25, 2.5), *history]:
        time += timedelta(hours=hours)
        stamp = (
            time if kind == "parquet" else time.replace(tzinfo=None) if kind == "xlsx" else time.strftime(time_format)
        )
        read = {name: value for name, value in (("vib", vib), ("temp", temp)) if value is not None}
        site = "old" if what == "unwanted" else "new"
        stamp = None if what == "undated" else stamp
        if what in ("failure", "install", "repair"):
            expected.append((unit, time, what, None))
            lines.append([unit, stamp, what, site, *(("vib", None) if "long" in options else (None, None))])
        elif read:
            expected += [(unit, time, "reading", read)] if what == "reading" else []
            parts = read.items() if "long" in options else [(vib, temp)]
            lines += [[unit, stamp, None, site, *part] for part in parts]
    unused = [sum(line[3] == "old" for line in lines), sum(line[1] is None for line in lines)]
    if "newest first" in options and sum(line[0] == "007" and line[2] is None for line in lines) > 1:
        lines.reverse()
    header = ["unit", "time", "event", "era", *(("tag", "value") if "long" in options else ("vib", "temp"))]
    header, *lines = ([line[position] for position in order] for line in (header, *lines))
    above = [["Export of the pumps"], []] if "title" in options else []
    written = [*above, header, *lines[:2], *[[]] * ("blank" in options), *lines[2:]]
    if kind == "parquet":
        content = pyarrow.table(dict(zip(header, zip(*lines, strict=True), strict=True)))
    elif kind == "xlsx":
        content = openpyxl.Workbook()
        for line in written:
            content.active.append(line)
    else:
        content = as_text(written, kind, "comma" in options, "\r\n" if "crlf" in options else "\n").encode(encoding)
    path = save(tmp_path_factory.getbasetemp() / "history", content)

    events, tally = [], Tally()
    with (
        patch.object(delimited, "_CHARACTERS_IN_BLOCK", 300 if "small blocks" in options else 1 << 20),
        patch.object(table, "_ROWS_AT_ONCE", 3 if "small blocks" in options else 1000),
    ):
        layout = Layout(where="era=new", repairs="event", signals=["vib", "temp"], accept="bursts")
        tally.feed_all(read_entries([path], layout), events.append)
    found = [(event.unit, event.time, event.type, getattr(event, "values", None)) for event in events]
    assert sorted(found, key=lambda event: event[1]) == expected
    counts = tally.counts()
    assert [counts[key] for key in ("used", "passed_over", "rejected")] == [len(lines) - sum(unused), *unused]


@pytest.mark.parametrize("is_dated", [False, True])
@pytest.mark.parametrize("is_held", [False, True])
def test_readings_in_bulk_give_the_fleet_and_the_journal_of_single_events(tmp_path, monkeypatch, is_dated, is_held):
    monkeypatch.setattr(cells, "_MOST_BYTES_HELD", 1 << 27 if is_held else 0)
    monkeypatch.setattr(delimited, "_CHARACTERS_IN_BLOCK", 10_000)
    random = np.random.default_rng(0)
    hours = np.cumsum(random.choice([1, 2, 3, 40], 3000, p=[0.6, 0.2, 0.19, 0.01]))
    hours[[2700, 2800]] -= [50, 1]  # After a late reading, a unit's events go singly.
    wear = np.where(random.random(3000) < 0.01, 1e9, 0.001 * hours + random.normal(0, 0.1, 3000)).round(3)
    times = [START + timedelta(hours=int(hour)) if is_dated else hour for hour in hours]
    path = save(
        tmp_path / "t",
        text(zip(random.choice(["a", "b"], 3000), times, wear, strict=True), header=("unit", "time", "wear")),
    )
    using = model({"noise": 0.1, "valid": [-10, 1000]}, time_unit="h")
    with patch.object(FleetCore, "accept", autospec=True, side_effect=FleetCore.accept) as singly:
        in_bulk = Replay([using], {}).whole([path], Layout())
    assert singly.call_count < 1500
    single = FleetCore([using])
    Tally().feed_all(read_entries([path], Layout(), [using]), single.accept)
    for unit in "ab":
        assert plain(in_bulk.predict(unit)) == plain(single.predict(unit))
        assert list(in_bulk.units[unit].journal.log.blocks()) == list(single.units[unit].journal.log.blocks())
