"""Small files after public bug reports. Each gives its clean twin's forecast, or a message that names the flag."""

import json
import logging
from datetime import timedelta

import openpyxl
import pyarrow
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from monitor import Fleet, InputError, read_events
from monitor.model.files import load_model, with_forecast
from monitor.recordings import Layout, read_entries
from monitor.recordings.tally import Tally
from tests.recordings.test_forms import START, save, text
from tests.support.build import model
from tests.support.commands import monitor
from tests.support.plants import PUMP


def replayed(using, *paths, samples=128, **flags):
    fleet = Fleet(with_forecast(using, samples=samples))
    Tally().feed_all(read_entries([str(path) for path in paths], Layout(**flags), [using]), fleet.apply)
    return {unit: fleet.predict(unit) for unit in fleet}


@pytest.fixture
def case(shared, caplog):
    caplog.set_level(logging.INFO, "monitor")

    def read(folder, *names, **flags):
        place = shared / "field" / folder
        return replayed(load_model(place / "model.toml"), *(place / name for name in names or ["input.csv"]), **flags)

    return read


def median(units, unit="A"):
    return units[unit].remaining_life.median


@pytest.mark.parametrize(
    ("folder", "name", "room", "line"),
    [
        ("epoch-taken-as-hours", "input.csv", 0.01, 7),
        ("epoch-taken-as-hours", "excel.csv", 0.01, None),
        ("wrong-date-one-row", "month.csv", 0.01, 6),
        ("wrong-date-one-row", "boot.csv", 0.1, 3),
        ("compact-date-taken-as-number", "input.csv", 0, None),
        ("compact-date-taken-as-number", "hourly.csv", 0, None),
        ("compact-date-taken-as-number", "daily.csv", 0.05, None),
        ("two-digit-year-first", "input.csv", 0, None),
        ("text-state-drops-whole-row", "input.csv", 0, None),
    ],
)
def test_it_gives_about_its_controls_forecast_and_names_a_bad_row(case, caplog, folder, name, room, line):
    assert median(case(folder, name)) == pytest.approx(median(case(folder, "control.csv")), rel=room)
    assert (f"{name}, line {line}:" in caplog.text) == bool(line)


def test_a_wrong_year_in_the_last_row_gives_the_forecast_from_before_it(case, caplog, shared, tmp_path):
    rows = (shared / "field/wrong-date-one-row/control.csv").read_text().splitlines(keepends=True)
    before = case("wrong-date-one-row", save(tmp_path / "t", "".join(rows[:-1])))
    assert median(case("wrong-date-one-row")) == median(before)
    assert "input.csv, line 13:" in caplog.text


def test_epoch_numbers_in_json_are_refused_with_the_cure(case, caplog):
    with pytest.raises(InputError, match="nothing could be used"):
        case("epoch-taken-as-hours", "events.jsonl")
    assert "seems to count from 1970, and is an impossible age in h; send a timestamp" in caplog.text
    cured = case("epoch-taken-as-hours", "events.jsonl", time_format="epoch-s")
    assert cured == case("epoch-taken-as-hours", "control.csv")


def test_offsets_keep_their_sign(case):
    units = case("gmt-offset-sign-reversed") | {"full": case("gmt-offset-sign-reversed", "full.csv")["A"]}
    assert {unit: prediction.time.hour for unit, prediction in units.items()} == {"A": 5, "B": 11, "C": 5, "full": 5}


def test_a_new_header_is_followed(case):
    assert median(case("header-changes-midfile")) == median(case("wrong-date-one-row", "control.csv"))
    influx = case("header-changes-midfile", "influx.csv")
    assert median(influx, "A") == median(influx, "B")


@pytest.mark.parametrize("name", ["input.csv", "no-unit.csv"])
def test_merged_machines_ask_for_their_column(case, name):
    with pytest.raises(InputError, match="give --unit asset"):
        case("machines-merged-into-one", name)
    assert list(case("machines-merged-into-one", name, unit="asset")) == ["A", "B"]


def test_quality_and_event_columns_of_a_wide_table_are_used(case):
    bad = case("wide-table-quality-and-event-ignored")["A"]
    assert (bad.time, bad.running, bad.doubts) == (560, True, [])
    assert case("wide-table-quality-and-event-ignored", "event.csv")["A"].age == 80


def test_daily_files_make_one_machine(case, caplog):
    assert len(case("one-machine-in-daily-files", "input.csv", "input-2.csv")) == 2
    assert "--unit-name" in caplog.text
    assert median(case("one-machine-in-daily-files", "input.csv", "input-2.csv", unit_name="A")) == pytest.approx(
        346, abs=6
    )
    assert case("one-machine-in-daily-files", "ntp.csv")["ntp"].sequence == 12


def test_units_in_cells_a_tag_with_a_comma_and_a_loggers_header(case, shared, caplog):
    expected = median(case("grafana-values-with-units"), "input")
    assert median(case("wrong-header-row-in-message"), "input") == expected
    assert "rejected" not in caplog.text.replace(" 0 rejected", "")
    with pytest.raises(InputError, match="Its tags are 'Vib, rms'"):
        case("tag-with-comma")
    folder = shared / "field/tag-with-comma"
    flags = "--model", folder / "model.toml", "--signals", "vib=Vib, rms", "--last", "--samples", 128
    result = monitor("replay", folder / "input.csv", *flags)
    assert json.loads(result.stdout)["remaining_life"]["median"] == expected
    assert "1 unit; time from 0 to 240 h.\n  Read: signal vib; unit from unit." in result.stderr


VIB = model(signals={"vib": PUMP | {"outliers": 5}})
ROWS = [
    (unit, 80 * k, round(2 + rate * 80 * k + (k % 3 - 1) / 20, 2))
    for unit, rate in (("A", 0.004), ("B", 0.003))
    for k in range(12)
]
HEADER = ("unit", "time", "vib")


def medians(path, **flags):
    return {unit: prediction.remaining_life.median for unit, prediction in replayed(VIB, path, **flags).items()}


def test_durations_and_nested_columns_of_parquet_and_excel(tmp_path):
    units, hours, values = zip(*ROWS, strict=True)
    spans, expected = [timedelta(hours=own) for own in hours], medians(save(tmp_path / "t", text(ROWS, header=HEADER)))
    table = {"unit": units, "time": spans, "vib": values, "spectrum": [[1.0, 2.0]] * 24, "raw": [b"\xff"] * 24}
    assert medians(save(tmp_path / "p", pyarrow.table(table))) == expected
    book = openpyxl.Workbook()
    for row in (HEADER, *zip(units, spans, values, strict=True)):
        book.active.append(row)
    assert medians(save(tmp_path / "x", book)) == expected


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([(u, 60 * t, v) for u, t, v in ROWS], "--time-format seconds, minutes"),
        ([(u, t, f"{v} {'mm/s' if t % 160 else 'in/s'}") for u, t, v in ROWS], "mixes units of measure"),
        ([("A", f"25/03/03 {hour}:00", 2) for hour in range(9)], "day-first or year-first"),
    ],
)
def test_what_cannot_be_right_is_a_question(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        list(read_events(save(tmp_path / "t", text(rows, header=HEADER)), VIB))


def test_a_running_column_and_a_signals_own_quality(tmp_path):
    rows = [
        ("A", 0, 2, "Good", 1450),
        ("A", 80, 9, "Bad", 1450),
        ("A", 160, 0, "Good", 0),
        ("A", 400, 2.6, "Good", 1400),
    ]
    path = save(tmp_path / "t", text(rows, header=(*HEADER, "vib_quality", "rpm")))
    found = [
        (e.time, getattr(e, "running", None)) for e in read_events(path, VIB, running="rpm") if e.type != "reading"
    ]
    assert (found, replayed(VIB, path, running="rpm")["A"].age) == ([(0, True), (160, False), (400, True)], 160)


def stamp(form):
    return lambda hours: (START + timedelta(hours=hours)).strftime(form)


TIMES = [
    str,
    lambda hours: f"{hours}:00:00",
    lambda hours: f"{hours} h",
    lambda hours: str(3600 * hours),
    lambda hours: str(int((START + timedelta(hours=hours)).timestamp())),
    lambda hours: f"{1000 * (START + timedelta(hours=hours)).timestamp():.9E}",
    lambda hours: str((START + timedelta(hours=hours)).timestamp() / 86400 + 25569),
    *map(stamp, ["%Y-%m-%dT%H:%M:%SZ", "%Y%m%d%H%M%S", "%Y%m%d%H", "%Y%m%d%H%M", "%y/%m/%d %H:%M", "%y-%m-%d %H:%M"]),
    *map(stamp, ["%d.%m.%y %H:%M", "%m/%d/%Y %I:%M %p", "%d/%m/%y %H:%M", "%a %b %d %Y %H:%M:%S GMT-0300 (Brasilia)"]),
]
SPOILERS = {
    "time": ["0", "", "#N/A", "1970-01-01T00:00:00", "soon", "1e30", "-1"],
    "vib": ["Over Range", "1.#QNAN", "sensor fault", "-9999", "32767", "", "3,4,5"],
}


@settings(max_examples=250)
@given(
    st.sampled_from(TIMES),
    st.sampled_from(["", " mm/s", "mm/s"]),
    st.sampled_from(",;\t"),
    st.none() | st.permutations(range(3)),
    st.booleans(),
    st.none() | st.tuples(st.integers(1, 23), st.sampled_from([(k, v) for k, own in SPOILERS.items() for v in own])),
)
def test_one_table_in_many_ways_gives_the_clean_forecast_or_a_message(
    tmp_path_factory, write_time, measure, delimiter, second_order, is_interleaved, spoiler
):
    rows = sorted(ROWS, key=lambda row: row[1]) if is_interleaved else list(ROWS)
    cells = [[unit, write_time(hours), f"{value}{measure}"] for unit, hours, value in rows]
    if spoiler:  # one bad row is added anywhere, three hours after the one before it
        position, (column, cell) = spoiler
        unit, hours, _ = rows[position - 1]
        time = cell if column == "time" else write_time(hours + 3 * (hours < 880))
        cells.insert(position, [unit, time, cell if column == "vib" else "Bad"])
    content = text(cells[: 12 if second_order else None], delimiter, HEADER)
    if second_order:
        content += text(
            ([row[k] for k in second_order] for row in cells[12:]), delimiter, [HEADER[k] for k in second_order]
        )
    folder = tmp_path_factory.getbasetemp()
    try:
        found = medians(save(folder / "odd", content))
    except InputError as error:
        assert "--time-format" in str(error)
    else:
        assert found == pytest.approx(medians(save(folder / "clean", text(ROWS, header=HEADER))), rel=2e-3)


def medians_of(units):
    return sorted(round(prediction.remaining_life.median) for prediction in units.values())


@pytest.mark.parametrize(
    ("folder", "names", "flags", "expected"),
    [
        ("breakdown-flag-is-repair", ["input.csv"], {"repairs": "Breakdown"}, [0]),
        ("comment-header-scada", ["input.csv"], {}, [117]),
        ("merged-cells-rejected", ["input.xlsx"], {}, [117, 942]),
        ("merged-cells-rejected", ["dates.xlsx"], {}, [117, 942]),
        ("old-tag-stamp-ages-unit", ["input.csv"], {}, [991]),
        ("other-sheets-dropped", ["hidden.xlsx"], {}, [117]),
        ("other-sheets-dropped", ["unrelated.xlsx"], {}, [117]),
        ("other-sheets-dropped", ["with-log.xlsx"], {}, [1247]),
        ("padded-equipment-number", ["readings.csv", "log.csv"], {}, [1247]),
        ("parquet-uuid-units-merged", ["input.parquet"], {}, [117, 942]),
        ("running-minus-one", ["input.csv"], {}, [117]),
        ("running-minus-one", ["reverse.csv"], {}, [117]),
        ("same-file-name-merged", ["data"], {}, [117, 942]),
        ("same-file-name-merged", ["data/unit=P1/part-0.parquet", "data/unit=P2/part-0.parquet"], {}, [117, 942]),
        ("two-row-header", ["input.xlsx"], {"signals": ["vib=vib avg"]}, [117]),
        ("units-row-loses-date", ["input.xlsx"], {}, [119]),
        ("units-row-loses-date", ["ruled-list.txt"], {}, [119]),
        ("work-log-own-columns", ["readings.csv", "log.csv"], {}, [1247]),
        ("zone-initials-refused", ["input.csv"], {"timezone": "America/New_York"}, [117]),
    ],
)
def test_an_awkward_file_gives_the_lives_of_its_clean_twin(case, folder, names, flags, expected):
    assert medians_of(case(folder, *names, samples=None, **flags)) == expected


@pytest.mark.parametrize(
    ("folder", "name", "message"),
    [
        ("half-swapped-dates", "input.xlsx", "swapped their day and month"),
        ("other-sheets-dropped", "input.xlsx", r"--sheet \(P1, P2\)"),
        ("two-row-header", "input.xlsx", "vib min, vib avg, vib max"),
        ("two-row-header", "machines.xlsx", "P1 vib, P1 temp"),
        ("unit-change-taken-for-stop", "input.csv", "mixes units of measure"),
    ],
)
def test_a_guess_between_two_readings_of_a_file_is_a_question(case, folder, name, message):
    with pytest.raises(InputError, match=message):
        case(folder, name)


def test_a_unit_that_is_logged_off_while_it_wears_is_doubted(case):
    assert [doubt.kind for doubt in case("running-minus-one", "logged-off.csv")["P2"].doubts] == ["looks_running"]


@pytest.mark.parametrize(
    "name",
    [
        "uff-tdms-called-csv/input.uff",
        "uff-tdms-called-csv/input.tdms",
        "waveform-preamble/input.csv",
        "waveform-preamble/bare.txt",
        "waveform-unit-ignored/input.csv",
    ],
)
def test_a_waveform_in_any_wrapping_has_its_twins_velocity(shared, name):
    last_row = monitor("features", shared / "field" / name, "--sample-rate", 4000).stdout.splitlines()[-1]
    assert float(last_row.split(",")[-2]) == pytest.approx(5.534, abs=0.001)


def test_a_spectrum_is_not_taken_for_a_waveform(shared):
    path = shared / "field/spectrum-taken-for-waveform/input.csv"
    assert "it is a spectrum" in monitor("features", path, "--sample-rate", 4000, status=2).stderr


def test_no_job_is_scheduled_with_years_of_life_left(shared):
    folder = shared / "field/years-left-scheduled"
    arguments = "input.jsonl", "--model", "model.toml", "--windows", "windows.csv", "--json"
    assert json.loads(monitor("schedule", *arguments, cwd=folder).stdout)["orders"] == []


@pytest.mark.parametrize("delimiter", ",;\t")
def test_a_table_on_its_side_is_told_so(tmp_path, delimiter):
    rows = (delimiter.join(f"{start}{number}" for number in range(25_000)) for start in ("c", "1"))
    (tmp_path / "wide.csv").write_text("\n".join(rows))
    with pytest.raises(InputError, match="25,000 columns"):
        medians(tmp_path / "wide.csv")
