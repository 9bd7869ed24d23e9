"""Life data and hazard regression, against lifelines."""

import itertools

import numpy as np
import pandas as pd
import pytest
from lifelines import KaplanMeierFitter, LogNormalFitter, WeibullAFTFitter, WeibullFitter
from scipy import integrate, optimize, special, stats

from monitor import fit_model
from monitor.fitting.hazard.life_data import analyse
from monitor.risks.hazard.regression import Spans, fit_regression

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning:autograd", "ignore::RuntimeWarning:lifelines")
Z = special.ndtri(0.95)


def lives(shape, is_late, count=300, seed=0):
    random = np.random.default_rng(seed)
    entries = random.uniform(0, 120, count) * is_late
    ends = 100 * ((entries / 100) ** shape + random.exponential(size=count)) ** (1 / shape)
    watched = entries + random.uniform(10, 150, count)
    return Spans.of_lives(entries, np.minimum(ends, watched), ends <= watched)


def reference(kind, spans):
    return kind(alpha=0.1).fit(spans.ends, spans.failed, entry=spans.starts)


@pytest.mark.parametrize(("shape", "is_late"), list(itertools.product([0.7, 2.5], [False, True])))
def test_both_laws_and_their_errors_agree_with_lifelines(shape, is_late):
    spans = lives(shape, is_late)
    data = analyse(spans)
    laws, weibull, lognormal = (
        {law.law: law for law in data.laws},
        reference(WeibullFitter, spans),
        reference(LogNormalFitter, spans),
    )
    ours, theirs = laws["weibull"], weibull.summary
    assert [ours.scale.value, ours.shape.value] == pytest.approx(theirs["coef"].tolist(), rel=1e-3)
    assert [ours.scale.standard_error, ours.shape.standard_error] == pytest.approx(
        theirs["se(coef)"].tolist(), rel=0.01
    )
    reach = np.exp(Z * theirs.loc["rho_", "se(coef)"] / weibull.rho_)  # our intervals are on the log scale
    assert [ours.shape.low, ours.shape.high] == pytest.approx([weibull.rho_ / reach, weibull.rho_ * reach], rel=0.002)
    assert (ours.log_likelihood, ours.b10.value) == pytest.approx(
        (weibull.log_likelihood_, weibull.percentile(0.9)), rel=1e-3
    )

    ours, theirs = laws["lognormal"], lognormal.summary
    assert [np.log(ours.scale.value), ours.shape.value] == pytest.approx(theirs["coef"].tolist(), rel=1e-3)
    assert [ours.scale.standard_error / ours.scale.value, ours.shape.standard_error] == pytest.approx(
        theirs["se(coef)"].tolist(), rel=0.01
    )
    assert data.survival.shares == pytest.approx(
        reference(KaplanMeierFitter, spans).predict(data.survival.ages).to_numpy()
    )


def test_a_regression_agrees_with_lifelines():
    """For Weibull's law, proportional hazards are accelerated failure times: β = −shape · their coefficient."""
    random = np.random.default_rng(1)
    x = np.column_stack([random.integers(2, size=500), random.normal(size=500)])
    entries = random.uniform(0, 40, 500)
    ends = 100 * ((entries / 100) ** 1.8 + random.exponential(size=500) / np.exp(x @ [0.8, -0.4])) ** (1 / 1.8)
    frame = pd.DataFrame({"a": x[:, 0], "b": x[:, 1], "entry": entries, "end": ends.clip(0, 110), "failed": ends < 110})
    theirs = WeibullAFTFitter().fit(frame, "end", "failed", entry_col="entry")
    ours = fit_regression(Spans(entries, frame.end.to_numpy(), frame.failed.to_numpy(), np.ones(500), x), "weibull")
    shape, coefficients = np.exp(theirs.params_["rho_", "Intercept"]), theirs.params_["lambda_"][["a", "b"]].to_numpy()
    assert ours.effects == pytest.approx(-shape * coefficients, rel=1e-3)
    assert ours.log_likelihood == pytest.approx(theirs.log_likelihood_, rel=1e-6)
    for place, name in enumerate("ab"):
        keys, slopes = [("lambda_", name), ("rho_", "Intercept")], -shape * np.array([1, coefficients[place]])
        variance = slopes @ theirs.variance_matrix_.loc[keys, keys].to_numpy() @ slopes
        assert ours.covariance[2 + place, 2 + place] == pytest.approx(variance, rel=0.01)


def test_the_age_of_least_cost_is_barlow_and_proschans_and_a_falling_hazard_has_none():
    data = analyse(lives(2.5, False, 20_000))
    law = stats.weibull_min(data.best.hazard.shape, scale=data.best.hazard.scale)
    best = optimize.minimize_scalar(
        lambda age: (1 + 9 * law.cdf(age)) / integrate.quad(law.sf, 0, age)[0], bounds=(5, 200)
    )
    assert data.replacement[10].age == pytest.approx(best.x, rel=0.03)
    assert (data.replacement[10].cost_rate, data.replacement[10].run_to_failure) == pytest.approx(
        (best.fun, 10 / law.mean()), rel=0.005
    )
    assert {policy.age for policy in analyse(lives(0.7, True)).replacement.values()} == {None}


def test_the_excavators_bucket_teeth_from_their_work_orders(shared):
    """Every replacement of teeth on record follows a failure.

    A machine is in service until its last order of any kind.
    """
    orders = pd.read_csv(shared / "data/excavators.csv", encoding="latin-1").rename(
        columns={"Asset": "unit", "BscStartDate": "time"}
    )
    teeth = orders.query("MajorSystem == 'Bucket' and Part == 'GET' and Action == 'Replace'").assign(event="failure")
    last_orders = orders.groupby("unit", as_index=False).time.max().assign(event="retire")
    log = (
        pd.concat([teeth, last_orders])[["unit", "time", "event"]].drop_duplicates().sort_values("time", kind="stable")
    )
    report = fit_model(log).report
    weibull = next(law for law in report.data["life_data"]["laws"] if law["law"] == "weibull")
    assert (report.data["lives"], report.data["failures"]) == (182, 177)
    assert [weibull["scale"]["value"], weibull["shape"]["value"]] == pytest.approx(
        [47.8, 0.71], rel=0.005
    )  # by lifelines
    assert "Replacing by age never pays" in repr(report)
