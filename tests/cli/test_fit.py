import json
import os

import pytest

from monitor import load_model
from tests.support import EXAMPLES
from tests.support.commands import json_lines, monitor


def test_lasers_go_from_csv_to_forecasts_in_two_commands(shared, tmp_path):
    data, model = shared / "data/gaas_laser.csv", tmp_path / "laser.toml"
    account = monitor("fit", data, "--time", "hours", "--threshold", "increase=10", "-o", model)
    assert (account.stdout, "Chosen: " in account.stderr) == ("", True)
    predictions = json_lines(monitor("replay", data, "--model", model, "--last").stdout)
    assert {p["unit"] for p in predictions if p["status"] == "over_threshold"} == {"101", "106", "110"}


def test_a_spec_is_filled_in_reported_and_backtested(tmp_path):
    events, spec, model, report = (tmp_path / name for name in ("e.jsonl", "spec.toml", "m.toml", "r.json"))
    monitor("simulate", "--model", EXAMPLES / "laser.toml", "--units", 40, "--every", 250, "-o", events)
    spec.write_text((EXAMPLES / "laser.toml").read_text().replace("0.011", '"fit"').replace("0.002,", '"fit",'))
    monitor("fit", events, "--model", spec, "-o", model, "--report", report, "--compare", "--bootstrap", 20)
    found = json.loads(report.read_text())
    assert (found["parameters"], found["aic"]) == (2, pytest.approx(4 - 2 * found["log_likelihood"]))
    assert found["verdict"] == load_model(model).fitted.verdict == "signals_help"
    assert len(found["bootstrap"]["intervals"]) == 2 < len(found["comparison"]["candidates"])
    assert load_model(model).signals["increase"].diffusion.mean == pytest.approx(0.011, rel=0.1)
    assert load_model(model).advice.lead_time == 500

    assert (
        "Verdict: the signals help"
        in monitor("backtest", events, "--model", model, "--folds", 3, "--report", report).stdout
    )
    assert json.loads(report.read_text())["model"]["coverage_90"] == pytest.approx(0.9, abs=0.1)


def test_a_report_prints_where_the_encoding_has_no_greek(tmp_path):
    events, model = tmp_path / "e.jsonl", EXAMPLES / "laser.toml"
    monitor("simulate", "--model", model, "--units", 5, "--every", 250, "-o", events)
    printed = monitor("backtest", events, "--model", model, env=os.environ | {"PYTHONIOENCODING": "ascii"}).stdout
    assert "Prognostic horizon" in printed


def test_a_failed_fit_leaves_the_old_model(tmp_path):
    (tmp_path / "m.toml").write_text("precious")
    assert (
        "--threshold" in monitor("fit", "-", "-o", tmp_path / "m.toml", input="unit,time,x\na,0,1\n", status=2).stderr
    )
    assert (tmp_path / "m.toml").read_text() == "precious"
