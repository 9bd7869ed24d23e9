"""Fitting a hazard to logs, tables of lives and counters; and beside wear."""

import json
import logging

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks import in_service as fleets
from monitor import InputError, backtest_model, fit_model, forecast_table, load_model, read_events
from monitor.fitting.choice import choose_candidate
from monitor.fitting.request import Request
from monitor.recordings import whole
from tests.support.build import event, fleet_after, hazard_model, model
from tests.support.commands import json_lines, monitor


def within_errors(result, name, truth):
    estimate = next(estimate for estimate in result["estimates"] if estimate["name"] == name)
    return abs(estimate["value"] - truth) < 3 * estimate["standard_error"]


def life_table(count=400, seed=0):
    """Make B has e times the hazard, and the site means nothing."""
    random = np.random.default_rng(seed)
    makes = random.choice(["A", "B"], count, p=[0.6, 0.4])
    lives = 100 * (random.exponential(size=count) / np.exp(makes == "B")) ** (1 / 2)
    columns = {"hours": lives.clip(0, 110), "broke": (lives < 110).astype(int), "make": makes}
    return pd.DataFrame(columns | {"site": random.choice(list("xyz"), count)})


def test_from_a_log_in_which_most_parts_are_changed_first():
    result = choose_candidate(fleets.work_log(150, 0, shape=2.5, changed_at=60), Request(time_unit="d"))
    life, law = fleet_after(result.model, event("install", 0, age=40)).life("u"), stats.weibull_min(2.5, scale=100)
    expected = law.isf(law.sf(40) * np.array([0.95, 0.5, 0.05])) - 40
    assert [life.quantile(chance) for chance in (0.05, 0.5, 0.95)] == pytest.approx(expected, rel=0.25)
    assert result.judgement.verdict == "age_only"


def test_from_a_log_that_starts_in_mid_life():
    result = choose_candidate(fleets.work_log(150, 0, shape=0.7, changed_at=np.inf, late=True), Request(time_unit="d"))
    prediction, law = fleet_after(result.model, event("install", 0, age=100)), stats.weibull_min(0.7, scale=100)
    assert prediction.life("u").failure_probability(30) == pytest.approx(1 - law.sf(130) / law.sf(100), rel=0.2)
    assert prediction.predict("u").recommendation.due_in is None


def test_an_attribute_that_matters_is_kept_and_the_commands_go_on_from_the_table(tmp_path):
    life_table().to_csv(tmp_path / "lives.csv", index=False)
    flags = "--duration", "hours", "--failed", "broke", "--attributes", "make,site", "--age-unit", "h"
    monitor("fit", "lives.csv", *flags, "-o", "m.toml", "--report", "r.json", cwd=tmp_path)
    report, fitted = json.loads((tmp_path / "r.json").read_text()), load_model(tmp_path / "m.toml")
    assert (report["verdict"], fitted.time_unit) == ("signals_help", "h")
    assert within_errors(report, "hazard.attributes.make: B against A", 1) and within_errors(report, "hazard.shape", 2)
    assert np.ptp([*getattr(fitted.hazard.attributes.get("site"), "values", {0: 0}).values()]) < 0.4

    replayed = monitor("replay", "lives.csv", "--model", "m.toml", "--last", "--within", 10, cwd=tmp_path)
    running = [prediction for prediction in json_lines(replayed.stdout) if prediction["status"] == "ok"]
    assert len(running) == (life_table().broke == 0).sum()
    assert {(p["age"], p["remaining_life"]["failure_probability"][0]["within"]) for p in running} == {(110, 10)}
    assert "The fit of m found" in replayed.stderr
    assert backtest_model(tmp_path / "lives.csv", fitted, folds=3).data["verdict"] == "signals_help"


def test_a_large_table_is_chosen_on_a_sample_and_fitted_whole(monkeypatch):
    flags = {"duration": "hours", "failed": "broke"}
    exact = fit_model(life_table(2000), **flags).hazard
    monkeypatch.setattr(whole, "_SAMPLED_LIVES", 500)
    sampled = fit_model(life_table(2000), **flags).hazard
    assert (sampled.scale, sampled.shape, sampled.failures) == pytest.approx((exact.scale, exact.shape, exact.failures))


def test_a_spec_holds_what_it_gives(tmp_path):
    spec = 'format = 1\ntime_unit = "h"\n[hazard]\nscale = "fit"\nshape = 2\nattributes = { make = "fit" }\n'
    (tmp_path / "spec.toml").write_text(spec)
    fitted = fit_model(life_table(), model=tmp_path / "spec.toml", duration="hours", failed="broke")
    assert (fitted.hazard.shape, fitted.fitted.verdict) == (2, "signals_help")
    assert within_errors(fitted.report.data, "hazard.attributes.make: B against A", 1)
    assert fit_model(life_table(), model=fitted).hazard == fitted.hazard


def disks(seed, units=600, days=60):
    """A few start to count errors, and are then 40 times as likely to fail. The temperature means nothing."""
    random, rows = np.random.default_rng(seed), []
    for unit in range(units):
        errors, sick_from, hours = 0, random.exponential(500), random.integers(2000, 30_000)
        for day in range(days):
            errors += random.poisson(2) * (day > sick_from)
            failed = random.random() < 0.0005 * (40 if day > sick_from else 1)
            rows.append(
                (
                    unit,
                    pd.Timestamp("2026-01-01") + pd.Timedelta(days=day),
                    errors,
                    random.normal(30, 2),
                    hours + 24 * day,
                    int(failed),
                )
            )
            if failed:
                break
    return pd.DataFrame(rows, columns=["unit", "time", "errors", "heat", "meter", "failure"])


def test_a_counter_foretells_rare_failures():
    fitted = fit_model(disks(0), age="meter")
    assert (fitted.fitted.verdict, fitted.signals, list(fitted.hazard.counters)) == ("signals_help", {}, ["errors"])
    report = backtest_model(disks(1), fitted.model_copy(update={"fitted": None}), as_of="2026-02-10").data
    assert report["model"]["expected_failures"] == pytest.approx(report["failures"], abs=3 * report["failures"] ** 0.5)
    assert report["model"]["auc"] > report["age_only"]["auc"]
    latest = (
        forecast_table(disks(1), fitted, last=True, as_of="2026-02-10", within=7).to_pandas().query("status == 'ok'")
    )
    assert "errors" in latest.sort_values("fails_within_7").hazard_factors.iloc[-1]


def test_sudden_failures_do_not_drag_the_threshold_down():
    fitted = choose_candidate(fleets.wearing_fleet(60, 0, 0, fleets.SHOCK_LIFE)[0], Request(time_unit="d")).model
    assert fitted.signals["wear"].threshold.mean == pytest.approx(100, abs=2)
    assert (80 / fitted.hazard.scale) ** fitted.hazard.shape == pytest.approx(80 / fleets.SHOCK_LIFE, rel=3 / 20**0.5)


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("life,failed\n5,1\n-2,1\n", {}, "line 3: life is -2, and a life cannot be negative"),
        ("life,failed,seen\n5,1,0\n4,1,9\n", {"entry": "seen"}, "line 3: .*first seen after its end"),
        ("life,failed\n5,0\n7,0\n", {}, "no failure at all"),
        ("life,failed\n5,1\n7,maybe\n", {}, "'failed' has words whose meaning is not known: 'maybe'"),
        ("life,state\n5,1\n7,0\n", {}, "give --failed COLUMN or --censored COLUMN, or --run-to-failure"),
        ("life,failed\n5,1\n7,1\n", {"attributes": "make"}, "no unit has the attribute 'make'"),
        ("life,failed\n5,1\n7,1\n", {"as_of": 3}, "--as-of needs dates"),
        ("unit,time,failed\na,5,1\na,7,0\n", {"duration": None}, "--every-row install if each row is a replacement"),
        ("unit,time,event\na,5,install\na,7,failure\n", {"duration": None, "as_of": "2026-01-01"}, "same kind"),
    ],
)
def test_bad_input_names_its_cause(tmp_path, text, flags, message):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        fit_model(tmp_path / "t.csv", **{"duration": "life"} | flags)


def kinds(folder, text, fitted, **flags):
    (folder / "t.csv").write_text(text)
    return [item.type for item in read_events(folder / "t.csv", fitted, **flags)]


@pytest.mark.parametrize("heading", ["Breakdown", "failure", "FAILED"])
@pytest.mark.parametrize(("no", "yes"), [("0", "1"), ("", "X"), ("false", "true")])
@pytest.mark.parametrize("is_named", [False, True])
def test_a_column_of_marks_named_for_failures_marks_no_repair(tmp_path, heading, no, yes, is_named):
    text, repairable = (
        f"time,wear,{heading}\n0,1,{no}\n1,2,{yes}\n",
        model(repair={"effect": "ard1", "efficiency": 0.5}),
    )
    assert kinds(tmp_path, text, repairable, repairs=heading if is_named else None) == ["reading", "reading", "failure"]


def test_a_plants_own_words_and_rows(tmp_path):
    text = "time,order,part\n1,PM02,seal\n2,PM01,motor\n3,PM01,seal\n"
    flags = {"repairs": "order", "words": "PM01=failure,PM02=install", "where": "part=Seal"}
    assert kinds(tmp_path, text, hazard_model(), **flags) == ["install", "failure"]
    assert kinds(tmp_path, text, hazard_model(), every_row="install", **flags) == ["install", "failure", "install"]


def test_an_hour_meter_that_runs_back_is_named(tmp_path, caplog):
    with caplog.at_level(logging.WARNING):
        kinds(tmp_path, "unit,time,meter\na,0,240\na,1,264\na,2,24\n", hazard_model(), age="meter")
    assert "the hour meter runs back for 1 unit: a (line 4)" in caplog.text


def test_attributes_may_come_from_the_register(tmp_path):
    (tmp_path / "a.csv").write_text("unit,Make\nu,B\n")
    fitted, log = hazard_model(attributes={"make": {"values": {"B": 1.0}}}), pd.DataFrame([event("install", 0)])
    assert forecast_table(log, fitted, assets=tmp_path / "a.csv")["hazard_ratio"].to_pylist() == [pytest.approx(np.e)]
