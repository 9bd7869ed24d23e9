import json

import pytest

from monitor import InputError, backtest_model, forecast_table, load_model
from tests.support import EXAMPLES
from tests.support.build import model, reading
from tests.support.commands import json_lines, monitor, write_events

COSTS = {"replace": 10, "failure": 100, "lead_time": 5}


@pytest.fixture
def forecast(tmp_path):
    events = write_events(tmp_path / "e.jsonl", [reading(t, t - 80, unit) for unit in "ab" for t in (100, 110, 120)])
    model(name="other", wear={"threshold": 500}).save(tmp_path / "other.toml")

    def with_register(text, using=None):
        (tmp_path / "assets.csv").write_text(text)
        table = forecast_table(events, using or model(costs=COSTS), True, assets=tmp_path / "assets.csv")
        return {row["unit"]: row for row in table.to_pylist()}

    return with_register


def test_a_units_own_keys_equal_a_model_that_has_them(forecast):
    own = forecast("unit,group,threshold.wear,costs.failure\na, North / Line 1 ,50,900\nb,,,\n")
    alike = forecast("unit\na\n", model({"threshold": 50}, costs=COSTS | {"failure": 900}))
    assert own["a"] | {"fit": ""} == alike["a"] | {"group": "North/Line 1", "fit": ""}
    assert own["b"] == forecast("unit\nb\n")["b"]


def test_a_model_and_a_date_of_installation(forecast, caplog):
    found = forecast("unit,model,installed\na,other.toml,\nb,,80\nc,,\n")
    assert (found["a"]["model"], found["a"]["age"], found["b"]["age"]) == ("other", 20, 40)
    assert "never reported: c" in caplog.text
    forecast("unit,installed\na,2026-03-01\n")
    assert "date of installation is not used for a" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("unit\na\na\n", "line 3: the unit 'a' is listed twice"),
        ("unit,group\n,North\n", "line 2: the unit is missing"),
        ("unit,threshold.wear\na,high\n", "line 2: threshold.wear is 'high'"),
        ("unit,costs.failure\na,#DIV/0!\n", "line 2: costs.failure is '#DIV/0!', a spreadsheet's error"),
        ("unit,threshold.wear\na,-5\n", "line 2: "),
        ("unit,threshold.ware\na,5\n", "did you mean 'wear'"),
        ("unit,costs.failure\na,1\nb,-3\n", "line 3: "),
        ("unit,costs.falure\na,1\n", "did you mean 'failure'"),
        ("unit,model\na,nothing\n", "line 2: the model 'nothing' is not given"),
        ("unit,installed\na,5\nb,6\nc,soon\n", "line 4: "),
        ("name\na\n", "no column is named 'unit'"),
    ],
)
def test_a_bad_row_is_named_with_its_line(forecast, text, message):
    with pytest.raises(InputError, match=message):
        forecast(text)


def test_simulate_backtest_fit_and_plan_take_the_register(tmp_path):
    (register := tmp_path / "assets.csv").write_text("unit,threshold.increase\nlow,5\nusual,\nthird,\nfourth,\n")
    (priced := tmp_path / "m.toml").write_text(
        (EXAMPLES / "laser.toml").read_text() + "[costs]\nreplace = 50\ninspection = 2\ndowntime_rate = 1\n"
    )
    flags = "--model", priced, "--assets", register
    events = json_lines(monitor("simulate", *flags, "--start", "2026-01-01").stdout)
    last = {own["unit"]: own["values"]["increase"] for own in events if own["type"] == "reading"}
    assert last == pytest.approx({"low": 5, "usual": 10, "third": 10, "fourth": 10}, abs=0.6)
    assert events[0] == {"type": "install", "unit": "low", "time": "2026-01-01T00:00:00Z"}
    data = write_events(tmp_path / "e.jsonl", events)
    with_own, without = (backtest_model(data, priced, assets=own).data["model"]["loss"] for own in (register, None))
    assert with_own < without / 2
    monitor("fit", data, *flags, "-o", tmp_path / "fitted.toml")
    assert load_model(tmp_path / "fitted.toml").signals["increase"].threshold.mean == 10
    plan = json.loads(monitor("plan", *flags, "--json").stdout)
    assert list(plan["units"]) == ["low"]
    assert plan["units"]["low"]["cost_rate"] > plan["cost_rate"]
