import json
import shutil
import subprocess
import sys

import nbformat
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from nbclient import NotebookClient
from pyarrow import parquet

from monitor import InputError, fit_model, forecast_table, load_model
from tests.support import EXAMPLES, ROOT
from tests.support.commands import monitor
from tests.support.family import CASES

LASER = EXAMPLES / "laser.toml"
COLUMNS = {"unit": ["a", "a", "a", "b"], "time": [0, 500, 1000, 0], "increase": [0.0, 1.25, None, 0.0]}


def test_the_notebook_runs_and_its_numbers_equal_the_commands(tmp_path):
    shutil.copy(LASER, tmp_path)
    notebook = nbformat.read(EXAMPLES / "notebook.ipynb", 4)
    saving = """history.to_csv("all.csv", index=False); history[history.hours <= 2000].to_csv("early.csv", index=False)
forecasts.to_parquet("notebook.parquet"); print(json.dumps(backtest.data))"""
    notebook.cells.append(nbformat.v4.new_code_cell(saving))
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    for cell in (notebook.cells[3], notebook.cells[5]):
        assert "Plotly.newPlot" in cell.outputs[-1].data["text/html"]

    (own := tmp_path / "command").mkdir()
    flags = "--time", "hours", "--time-unit", "h", "--threshold", "increase=10"
    monitor("fit", "../all.csv", *flags, "-o", "fitted.toml", cwd=own)
    monitor("backtest", "../all.csv", "--model", "fitted.toml", "--folds", 3, "--report", "b.json", cwd=own)
    monitor("replay", "../early.csv", "--model", "fitted.toml", "--last", "-o", "f.parquet", cwd=own)
    assert (own / "fitted.toml").read_text() == (tmp_path / "fitted.toml").read_text()
    assert json.loads((own / "b.json").read_text()) == {"format": 1} | json.loads(notebook.cells[-1].outputs[0].text)
    assert (
        parquet.read_table(own / "f.parquet").to_pylist()
        == parquet.read_table(tmp_path / "notebook.parquet").to_pylist()
    )


@pytest.mark.parametrize(
    "table",
    [
        pa.table(COLUMNS),
        pl.DataFrame(COLUMNS),
        pd.DataFrame(COLUMNS, index=[7, 3, 9, 1]),
        pd.DataFrame(COLUMNS).astype({"unit": "category"}).set_index(["unit", "time"]),
        pd.DataFrame(COLUMNS | {"increase": [0, 1.25, "Bad", 0]}),
    ],
)
def test_every_kind_of_table_gives_the_files_forecasts(table, tmp_path):
    pd.DataFrame(COLUMNS).to_csv(tmp_path / "t.csv", index=False)
    expected = forecast_table(tmp_path / "t.csv", load_model(LASER))
    assert (expected.num_rows > 2, forecast_table(table, LASER)) == (True, expected)


def test_an_unnamed_index_of_dates_is_the_time():
    frame = pd.DataFrame({"increase": [0, 1]}, pd.to_datetime(["2026-03-01", "2026-03-11"]).tz_localize("Asia/Tokyo"))
    (row,) = forecast_table(frame, LASER, last=True, unit_name="a").to_pylist()
    assert (row["age"], row["timestamp"].isoformat()) == (240, "2026-03-10T15:00:00+00:00")


@pytest.mark.parametrize("model", [load_model(ROOT / "simulators/demo.toml"), *(model for model, _ in CASES.values())])
def test_a_saved_model_loads_equal(model, tmp_path):
    model.save(tmp_path / "m.toml")
    assert load_model(tmp_path / "m.toml") == model


def test_a_fitted_model_that_is_changed_saves_the_change(tmp_path):
    rows = [
        (unit, time, rate * time + time % 3 / 9) for unit, rate in enumerate((1, 1.1, 1.3, 0.8)) for time in range(9)
    ]
    fitted = fit_model(pd.DataFrame(rows, columns=list(COLUMNS)), model=load_model(LASER))
    for model in (fitted, fitted.model_copy(update={"name": "other"})):
        model.save(tmp_path / "m.toml")
        assert load_model(tmp_path / "m.toml") == model


def test_wrong_arguments_are_named():
    with pytest.raises(InputError, match="did you mean 'timezone'"):
        forecast_table(pa.table(COLUMNS), LASER, time_zone="UTC")
    with pytest.raises(InputError, match="a table should be a path"):
        fit_model(3)


def test_pandas_is_not_needed():
    program = f"""import sys
class Without:
    def find_spec(self, name, *others):
        if name == "pandas":
            raise ImportError(name)
sys.meta_path.insert(0, Without())
import monitor, pyarrow
print(monitor.forecast_table(pyarrow.table({COLUMNS}), {str(LASER)!r}, last=True).num_rows)"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "2\n"
