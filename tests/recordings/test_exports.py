"""A maintenance system's exports, each with its own columns and words."""

import logging
from datetime import UTC, datetime

import pytest

from monitor import InputError, fit_model
from monitor.events import component_of
from monitor.recordings import Layout, read_entries
from tests.support.parts import MACHINE

SAP = """Order;Equipment;Order Type;Part;Basic finish date;Actual finish;System status
1;000000000000004711;PM01;seal;20.01.2026;23.01.2026;TECO CNF
2;000000000000004711;PM02;belt;25.01.2026;;CRTD DLFL
3;000000000000004711;PM02;bearing;28.01.2026;;REL
4;000000000000004711;PM09;belt;29.01.2026;29.01.2026;TECO
5;000000000000004711;PM09;belt;30.01.2026;30.01.2026;TECO
"""
MAXIMO = """WONUM,ASSETNUM,WORKTYPE,component,STATUS,SCHEDFINISH,ACTFINISH
7,4711,CM,belt,CLOSE,2026-02-01,2026-02-03
8,4711,PM,seal,CAN,2026-02-05,
"""


def listed(folder, *tables):
    (folder / "data.toml").write_text("format = 1\n" + "".join(f"[[table]]\n{table}\n" for table in tables))
    return folder / "data.toml"


def work_in(path):
    events = [event for entry in read_entries([str(path)], Layout(), [MACHINE]) for event in entry.events]
    return [(event.unit, event.type, component_of(event), f"{event.time:%m-%d}") for event in events]


def test_work_orders_count_on_the_day_they_were_done_if_they_were(tmp_path, caplog):
    caplog.set_level(logging.INFO, "monitor")
    (tmp_path / "sap.csv").write_text(SAP)
    (tmp_path / "maximo.csv").write_text(MAXIMO)
    path = listed(
        tmp_path,
        'path = "sap.csv"\ncomponent = "Part"\nwords = "PM01=failure,PM02=install"',
        'path = "maximo.csv"\nwords = "CM=install,PM=install"',
    )
    with pytest.raises(InputError, match=r"'PM09' \(2\)"):
        work_in(path)
    path.write_text(path.read_text().replace("PM02=install", "PM02=install,PM09=ignore"))
    assert work_in(path) == [("4711", "failure", "seal", "01-23"), ("4711", "install", "belt", "02-03")]


def test_a_failure_comes_before_a_replacement_at_its_time_in_any_order_of_files(tmp_path):
    for name in ("installs", "failures"):
        (tmp_path / f"{name}.csv").write_text("unit,time,component\nA,2026-01-05,seal\n")
    tables = 'path = "installs.csv"\nevery_row = "install"', 'path = "failures.csv"\nevery_row = "failure"'
    assert [kind for _, kind, *_ in work_in(listed(tmp_path, *tables))] == ["failure", "install"]


@pytest.mark.parametrize(
    ("table", "message"),
    [('path = "none.csv"', "none.csv"), ('unit = "a"', "path"), ('path = "a.csv"\nevry_row = "install"', "every_row")],
)
def test_a_slip_in_a_data_list_is_named(tmp_path, table, message):
    (tmp_path / "a.csv").write_text("unit,time\nA,1\n")
    with pytest.raises(InputError, match=message):
        work_in(listed(tmp_path, table))


def test_files_that_one_set_of_flags_cannot_read_get_a_data_list_to_start_from(shared):
    with pytest.raises(InputError, match=r"(?s)format = 1.*\[\[table\]\].*PdM_errors.csv"):
        fit_model([shared / "data/azure" / name for name in ("PdM_maint.csv", "PdM_errors.csv")])


def test_azures_codes_are_matched_with_their_parts(shared, tmp_path):
    """Replacements are on record for half a year before failures are. Counted as running, that would lengthen lives."""
    keys = {
        "maint": 'every_row = "install"\ncomponent = "comp"',
        "failures": 'every_row = "failure"\ncomponent = "failure"',
        "errors": 'code = "errorID"',
    }
    tables = (f'path = "{shared}/data/azure/PdM_{name}.csv"\nunit = "machineID"\n{own}' for name, own in keys.items())
    fitted = fit_model(listed(tmp_path, *tables), as_of=datetime(2020, 9, 1, tzinfo=UTC))
    codes = {name: set(part.hazard.alarms) for name, part in fitted.components.items()}
    assert codes == {"comp1": {"error1"}, "comp2": {"error2", "error3"}, "comp3": {"error4"}, "comp4": {"error5"}}


def test_the_plants_words_find_their_column_and_where_picks_the_rows(shared):
    flags = {"unit": "Asset", "time": "BscStartDate", "component": "Part", "every_row": "install"}
    fitted = fit_model(
        shared / "data/excavators.csv", where="Action=Replace,Part=GET", words="PM01=failure,PM02=install", **flags
    )
    assert fitted.components["GET"].hazard.failures == pytest.approx(178, abs=5)


def test_a_belts_positions_are_points_of_one_unit(shared):
    flags = {"unit": "belt", "time": "operation_time", "tag": "measurement_pos", "value": "wear"}
    fitted = fit_model(shared / "data/belts.csv", threshold={"*": 25}, **flags)
    assert (len(fitted.points), len(fitted.signals)) == (20, 1)


def test_a_row_of_totals_is_no_life(tmp_path):
    rows = [f"L{number},{100 + 10 * number}" for number in range(9)]
    (tmp_path / "lives.csv").write_text("\n".join(["unit,hours", *rows, "Total,1260"]))
    assert fit_model(tmp_path / "lives.csv", duration="hours", run_to_failure=True).hazard.oldest == 180


def test_words_that_no_column_has_and_a_spreadsheets_error_for_a_unit_are_named(tmp_path, caplog):
    (tmp_path / "log.csv").write_text("time,unit,component\n2026-01-05,A,seal\n2026-01-06,#N/A,seal\n")
    found = work_in(listed(tmp_path, 'path = "log.csv"\nevery_row = "install"\nwords = "PM01=failure"'))
    assert (found, "no column has any of the --words" in caplog.text) == ([("A", "install", "seal", "01-05")], True)
