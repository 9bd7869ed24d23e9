"""Units that are mended and run on: their forecasts, their fit, and the advice for them."""

import math
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

from monitor import Fleet, InputError, ModelError, backtest_model, fit_model, fleet_outlook, forecast_table
from simulators.mended import MendedLaw, failure_log
from tests.support.build import event, fleet_after, hazard_model, model

WITHIN = {"forecast": {"within": [50]}}
CROW = 'format = 1\nname = "crow"\ntime_unit = "d"\n[hazard]\nscale = "fit"\nshape = "fit"\nrestoration = 0\n'


def after(*ages, now=None, tables=WITHIN, **keys):
    events = [event("install", 0), *(event("failure", age) for age in ages)]
    return fleet_after(hazard_model(tables, **keys), *events).predict("u", as_of=now)


def chance(prediction):
    return prediction.remaining_life.failure_probability[0].probability


@pytest.mark.parametrize(("restoration", "virtual"), [(0, 100), (0.5, 55), (1, 10)])
def test_a_fix_takes_away_its_share_of_the_age(restoration, virtual):
    found = after(40, 90, now=100, restoration=restoration)
    law = stats.weibull_min(2.5, scale=100)
    assert (found.status, found.age) == ("ok", 100)
    assert chance(found) == pytest.approx(1 - law.sf(virtual + 50) / law.sf(virtual), rel=0.005)


def test_a_units_own_factor_is_its_posterior():
    def weight(factor):  # three failures, where 1 was expected
        return stats.gamma.pdf(factor, 4, scale=0.25) * stats.poisson.pmf(3, factor)

    def mean_of(function):
        return integrate.quad(lambda z: function(z) * weight(z), 0, 30)[0] / integrate.quad(weight, 0, 30)[0]

    found = after(20, 60, 100, restoration=0, unit_sd=0.5)
    ahead = 1.5**2.5 - 1
    assert chance(found) == pytest.approx(mean_of(lambda z: 1 - math.exp(-z * ahead)), rel=0.005)
    assert found.expected_failures[0].mean == pytest.approx(mean_of(lambda z: z * ahead))
    assert found.hazard.factors[0].message == "It has had 3 failures, more than units like it: 1.4 times the risk."


def test_time_before_the_log_is_not_free_of_failures_and_an_install_renews():
    assert after(now=100, restoration=0, unit_sd=1).hazard.ratio == pytest.approx(1 / 2)
    assert after(now=100, restoration=0, unit_sd=1, log_begins=80).hazard.ratio == pytest.approx(1 / (2 - 0.8**2.5))
    fleet = fleet_after(
        hazard_model(restoration=0, unit_sd=1), event("install", 0), event("failure", 5), event("install", 9)
    )
    assert (fleet.predict("u").age, fleet.predict("u").hazard.ratio) == (0, 1)


@pytest.mark.parametrize("law", [MendedLaw(10, 2.5, 0.6), MendedLaw(10, 2.5, 1, 0.7), MendedLaw(20, 0.7, 0.5)])
def test_expected_failures_equal_those_of_simulated_units(law):
    random = np.random.default_rng(0)
    counts = [len(law.failure_ages(law.own_factor(random), 50, random)) for _ in range(8000)]
    assert after(**law._asdict()).expected_failures[0].mean == pytest.approx(np.mean(counts), rel=0.03)


def test_a_unit_that_is_replaced_at_each_failure_follows_the_renewal_theorem():
    law = stats.weibull_min(2.5, scale=10)
    expected = 50 / law.mean() + (law.var() / law.mean() ** 2 - 1) / 2
    assert after(scale=10).expected_failures[0].mean == pytest.approx(expected, rel=0.005)


def test_the_season_goes_by_the_date():
    def risk(day):
        fleet = Fleet(hazard_model({"forecast": {"within": [20]}}, shape=1, restoration=0, season=[3] + [1] * 11))
        fleet.apply(event("install", day))
        return chance(fleet.predict("u")), fleet.predict("u").expected_failures[0].mean

    assert risk("2021-01-05T00:00:00Z") == pytest.approx((1 - math.exp(-0.6), 0.6), rel=0.005)
    assert risk("2021-07-05T00:00:00Z") == pytest.approx((1 - math.exp(-0.2), 0.2), rel=0.005)


def test_replacement_is_due_at_the_age_of_barlow_and_hunter():
    tables = {"costs": {"replace": 30, "failure": 2}, "advice": {"lead_time": 5}}
    best = 100 * (30 / (2 * 1.5)) ** (1 / 2.5)
    assert after(50, tables=tables, restoration=0).recommendation.due_in == pytest.approx(best - 55, rel=0.02)
    assert after(50, now=best, tables=tables, restoration=0).recommendation.action == "replace"
    assert after(50, now=best, tables=tables, restoration=1).recommendation.action == "none"


def test_a_repeat_offender_is_replaced_where_a_quiet_unit_of_its_age_is_not():
    keys = {"tables": {"costs": {"replace": 30, "failure": 2}}, "now": 100, "restoration": 0, "unit_sd": 1}
    assert [after(*ages, **keys).recommendation.action for ages in ([], range(10, 100, 8))] == ["none", "replace"]


def test_a_restoration_beside_wear_is_refused_with_the_way_out():
    with pytest.raises(ModelError, match="components"):
        model(hazard={"scale": 100, "shape": 2, "restoration": 0})


def test_the_fit_is_the_maximum_of_a_likelihood_that_is_written_out():
    log = pd.DataFrame(failure_log(MendedLaw(100, 2.2, 0.5, 0.8), 25, 400, np.random.default_rng(1)))
    lives = [own.time.to_numpy()[1:] for _, own in log.groupby("unit")]

    def misfit(point):
        scale, shape, restoration, unit_sd = point
        law, size, total = stats.weibull_min(shape, scale=scale), unit_sd**-2, 0.0
        for ages in lives:
            fixed = np.append(0, ages)
            starts, ends = (1 - restoration) * fixed, np.append(ages, 400) - restoration * fixed
            expected = (law.logsf(starts) - law.logsf(ends)).sum()
            total += (law.logpdf(ends[:-1]) - law.logsf(ends[:-1])).sum() + math.lgamma(len(ages) + 1)
            total += stats.nbinom.logpmf(len(ages), size, size / (size + expected)) - len(ages) * math.log(expected)
        return -total

    fitted = fit_model(log, time_unit="d", as_of=400)
    found = [getattr(fitted.hazard, key) for key in ("scale", "shape", "restoration", "unit_sd")]
    best = optimize.minimize(misfit, [100, 2.2, 0.5, 0.8], method="Nelder-Mead", options={"fatol": 1e-3, "xatol": 1e-2})
    assert found == pytest.approx(best.x, rel=0.02)
    assert fitted.report.data["log_likelihood"] == pytest.approx(-best.fun, abs=0.01)
    assert fitted.report.data["repairs"]["trend"] == "worsening"
    assert backtest_model(log, fitted, folds=2).data["verdict"] == "signals_help"


def test_a_renewing_fleet_is_steady_and_is_taken_to_be_replaced():
    fitted = fit_model(
        pd.DataFrame(failure_log(MendedLaw(100, 3, 1), 30, 600, np.random.default_rng(0))), time_unit="d"
    )
    repairs = fitted.report.data["repairs"]
    assert (repairs["trend"], repairs["high"], fitted.renewed_at_failure) == ("steady", 1, True)


def test_logged_repairs_end_a_failure_and_are_fixes():
    log = pd.DataFrame(failure_log(MendedLaw(100, 3, 0.5), 30, 400, np.random.default_rng(0)))
    log = pd.concat([log, log[log.event == "failure"].assign(event="repair")]).sort_values("time", kind="stable")
    fitted = fit_model(log, time_unit="d")
    assert fitted.report.data["repairs"]["low"] < 0.5 < fitted.report.data["repairs"]["high"]
    advice = fleet_after(fitted, event("install", 0), event("failure", 50)).predict("u").recommendation
    assert advice.action == "repair"


def test_the_register_is_the_population_and_a_season_is_found(tmp_path):
    """Every unit fails at one rate, which is three times as high from December to February."""
    random, first = np.random.default_rng(0), datetime(2010, 1, 1, tzinfo=UTC)
    days = [first + timedelta(days=day) for day in range(3652)]
    counts = random.poisson([0.15 if day.month in (12, 1, 2) else 0.05 for day in days])
    log = pd.DataFrame({"time": np.repeat(days, counts), "unit": random.integers(400, size=counts.sum())})
    installed = [f"{1950 + unit % 50}-01-01" for unit in range(400)]
    pd.DataFrame({"unit": range(400), "installed": installed}).to_csv(tmp_path / "assets.csv", index=False)
    flags = {"assets": tmp_path / "assets.csv", "as_of": "2020-01-01"}
    fitted = fit_model(log, every_row="failure", **flags)
    assert fitted.hazard.season[0] / fitted.hazard.season[6] == pytest.approx(3, rel=0.3)
    forecasts = forecast_table(log, fitted, last=True, within=365, **flags).to_pandas()
    assert (len(forecasts), forecasts.failures_within_365.sum()) == (400, pytest.approx(27.3, rel=0.15))


@pytest.mark.parametrize(
    ("name", "flags", "failures", "reference"),
    [
        ("halfbeak", {"time": "hours", "words": "Start=install,report=failure,End=retire"}, 71, (5.45, 2.76)),
        ("valveseat", {"unit": "engine", "time": "days", "words": "replacement=failure,end=retire"}, 48, (554, 1.40)),
    ],
)
def test_the_textbooks_logs_give_crows_estimates(shared, tmp_path, name, flags, failures, reference):
    (tmp_path / "crow.toml").write_text(CROW)
    path = shared / f"data/textbook/{name}.csv"
    fitted = fit_model(path, model=tmp_path / "crow.toml", **flags)
    assert (fitted.hazard.scale, fitted.hazard.shape) == pytest.approx(reference, rel=0.005)
    assert fitted.report.data["failures"] == failures
    assert fit_model(path, **flags).report.data["repairs"]["trend"] == "worsening"


def test_with_no_restoration_the_fit_is_that_of_lifelines_with_late_entry(tmp_path):
    from lifelines import WeibullFitter

    (tmp_path / "crow.toml").write_text(CROW)
    log = pd.DataFrame(failure_log(MendedLaw(100, 1.8, 0), 20, 300, np.random.default_rng(0)))
    ends = log.groupby("unit").time.shift(-1)
    rival = WeibullFitter().fit(ends.fillna(300), ends.notna(), entry=log.time)
    hazard = fit_model(log, model=tmp_path / "crow.toml", as_of=300).hazard
    assert (hazard.scale, hazard.shape) == pytest.approx((rival.lambda_, rival.rho_), rel=0.001)


def test_a_units_factor_counts_only_the_running_time_on_record():
    """The meter shows 2,000 at first, and the unit then runs for a tenth of the time."""
    readings = [event("reading", 10 * number, values={}, age=2000 + number) for number in range(101)]
    found = fleet_after(hazard_model(shape=1, restoration=0, unit_sd=1), *readings).predict("u")
    assert found.hazard.ratio == pytest.approx(1 / 2, rel=0.1)


def test_a_recording_that_begins_late_is_not_taken_for_the_whole_log(tmp_path):
    (tmp_path / "assets.csv").write_text("unit,installed\na,0\nb,0\n")
    log = pd.DataFrame({"unit": "a", "time": [900, 950, 1000], "event": "failure"})
    for last in (True, False):
        table = forecast_table(
            log, hazard_model(shape=1, restoration=0, unit_sd=1), last, assets=tmp_path / "assets.csv"
        )
        assert table["hazard_ratio"].to_pylist()[-2:] == pytest.approx([3 / 2, 1 / 2])


def test_a_log_of_ages_ends_where_each_unit_does():
    law, random = MendedLaw(100, 2.5, 0), np.random.default_rng(0)
    ends = random.uniform(100, 300, 60)
    rows = [(unit, age, "failure") for unit, end in enumerate(ends) for age in law.failure_ages(1, end, random)]
    log = pd.DataFrame(
        [*rows, *((unit, end, "running") for unit, end in enumerate(ends))], columns=["unit", "time", "event"]
    )
    fitted = fit_model(log, time_unit="h")
    assert (fitted.starts_at_zero, fitted.hazard.shape) == (True, pytest.approx(2.5, rel=0.1))
    expected = (((ends + 20) / 100) ** 2.5 - (ends / 100) ** 2.5).sum()
    assert fleet_outlook(log, fitted, 20, 1).data["total"]["failures"]["mean"] == pytest.approx(expected, rel=0.15)


def test_a_meter_that_is_read_at_each_failure_gives_the_ages_and_the_pace():
    law, random = MendedLaw(200, 2.2, 0), np.random.default_rng(0)
    shares, first = random.uniform(0.3, 0.8, 40), datetime(2020, 1, 1, tzinfo=UTC)
    rows = [(unit, first, None, "install") for unit in range(40)]
    for unit, share in enumerate(shares):
        rows += [
            (unit, first + timedelta(age / share), 24 * age, "failure")
            for age in law.failure_ages(1, 1461 * share, random)
        ]
    log = pd.DataFrame(rows, columns=["unit", "time", "hours", "event"])
    fitted = fit_model(log, age="hours", as_of="2024-01-01")
    outlook = fleet_outlook(log, fitted, 100, 1, as_of="2024-01-01").data
    expected = ((1561 * shares / 200) ** 2.2 - (1461 * shares / 200) ** 2.2).sum()
    assert outlook["total"]["failures"]["mean"] == pytest.approx(expected, rel=0.15)


def test_fixes_from_before_the_log_do_not_flatten_the_law_and_the_register_is_needed_again(tmp_path):
    law, random = MendedLaw(100, 3, 1), np.random.default_rng(0)
    installed = random.uniform(1, 900, 80)
    rows = [(unit, new + age) for unit, new in enumerate(installed) for age in law.failure_ages(1, 1500 - new, random)]
    log = pd.DataFrame([(0, 400.0), *(row for row in rows if row[1] > 1000)], columns=["unit", "time"])  # one slip
    pd.DataFrame({"unit": range(80), "installed": installed}).to_csv(tmp_path / "assets.csv", index=False)
    fitted = fit_model(log, every_row="failure", assets=tmp_path / "assets.csv")
    assert (fitted.hazard.shape, fitted.hazard.log_begins) == pytest.approx((3, 1000), rel=0.1)
    with pytest.raises(InputError, match="--assets"):
        backtest_model(log, fitted)
    with pytest.raises(InputError, match="--assets"):
        fleet_outlook(log, hazard_model(restoration=0, log_begins=1000), every_row="failure")


@pytest.mark.parametrize("days", [2000, 2100, 2250])
def test_a_machine_that_works_by_the_season_runs_half_the_time(days):
    first = datetime(2015, 1, 1, tzinfo=UTC)
    stops = [event("environment", first + timedelta(day), running=day % 360 == 0) for day in range(0, days, 180)]
    fleet = fleet_after(hazard_model({"forecast": {"within": [720]}}, shape=1, restoration=0), *stops)
    assert fleet.predict("u", as_of=first + timedelta(days)).expected_failures[0].mean == pytest.approx(3.6, rel=0.1)
