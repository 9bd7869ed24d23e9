import csv
import io
from datetime import UTC

import openpyxl
import pytest

from monitor.planning.work_files import HEADINGS, as_spreadsheet_csv, as_workbook


def jobs(name):
    return [dict.fromkeys(HEADINGS) | {"unit": name, "risk": 0.5}]


@pytest.mark.parametrize("name", ["{=1+1}", "=1+1", "0042", "http://plant/p1", "<r>pump & fan</r>", "<r></r>"])
def test_a_name_stays_text_in_a_workbook(name):
    sheet = openpyxl.load_workbook(io.BytesIO(as_workbook(jobs(name), UTC))).active
    assert [(cell.value, cell.data_type) for cell in sheet[2] if cell.value] == [(name, "s"), (0.5, "n")]


@pytest.mark.parametrize(
    ("name", "cell"),
    [("TRUE", '="TRUE"'), ("MAR-01", '="MAR-01"'), ("2 Dec", '="2 Dec"'), ("50%", '="50%"'), ("Mars-1", "Mars-1")],
)
def test_a_name_like_a_value_stays_text_in_a_spreadsheets_csv(name, cell):
    assert list(csv.reader(io.StringIO(as_spreadsheet_csv(jobs(name), UTC))))[1][0] == cell
