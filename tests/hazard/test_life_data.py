"""Tables of lives with counts, failures that were found at inspections, and failure modes."""

import numpy as np
import pandas as pd
import pytest
from lifelines import WeibullAFTFitter, WeibullFitter
from scipy import stats

from monitor import fit_model, new_unit_life
from monitor.risks.hazard.regression import Spans, fit_regression
from tests.support.build import hazard_model

FOUND = {"duration": "upper", "last_good": "lower", "words": "Left=failure,Interval=failure,Right=running"}


@pytest.mark.parametrize(
    ("name", "flags", "reference"),
    [("bearingcage", {"duration": "hours"}, (11_792, 2.035)), ("heatexchanger", FOUND, (23.6, 1.346))],
)
def test_the_textbooks_lives(shared, name, flags, reference):
    hazard = fit_model(shared / f"data/textbook/{name}.csv", failed="event", count="count", **flags).hazard
    assert (hazard.scale, hazard.shape) == pytest.approx(reference, rel=0.002)


def test_failures_between_inspections_give_the_fit_of_lifelines():
    random = np.random.default_rng(0)
    x = random.normal(size=300)
    lives = 10 * random.weibull(2, 300) * np.exp(-x / 4)
    lower, failed = np.minimum(lives // 3 * 3, 12), lives < 12
    ends = np.where(failed, lower + 1.5, 12)
    fit = fit_regression(Spans(0 * ends, ends, failed, np.ones(300), x[:, None], 1.5 * failed), "weibull")
    table = pd.DataFrame({"x": x, "lower": lower.clip(1e-9), "upper": np.where(failed, lower + 3, np.inf)})
    rival = WeibullAFTFitter().fit_interval_censoring(table, "lower", "upper")
    assert fit.log_likelihood == pytest.approx(rival.log_likelihood_, abs=1e-3)
    assert np.sqrt(fit.covariance.diagonal()[:2]) == pytest.approx(
        [rival.standard_errors_[key, "Intercept"] for key in ("lambda_", "rho_")], rel=0.01
    )


def test_each_mode_of_the_shock_absorbers_has_its_law(shared):
    table = pd.read_csv(shared / "data/textbook/shockabsorber.csv")
    fitted = fit_model(table, duration="miles", failed="event", mode="mode")
    for mode, reference in {"Mode1": (31_206, 3.38), "Mode2": (40_866, 2.82)}.items():
        law, rival = fitted.hazard.modes[mode], WeibullFitter().fit(table.miles, table["mode"] == mode)
        assert (law.scale, law.shape) == pytest.approx(reference, rel=0.002)
        assert (law.scale, law.shape) == pytest.approx((rival.lambda_, rival.rho_), rel=0.001)
    only_second = stats.weibull_min(2.822, scale=40_866)
    assert fitted.report.data["modes"][0]["median_without"] == pytest.approx(only_second.median(), rel=0.002)


def test_a_unit_fails_by_whichever_mode_comes_first():
    modes = {"leak": {"scale": 200, "shape": 0.8}, "crack": {"scale": 90, "shape": 4}}
    survival = np.prod([stats.weibull_min.sf(70, law["shape"], scale=law["scale"]) for law in modes.values()])
    assert new_unit_life(hazard_model(modes=modes)).failure_probability(70) == pytest.approx(1 - survival, rel=0.005)


def test_a_log_gives_its_failures_modes():
    random = np.random.default_rng(0)
    ages = np.array([200 * random.weibull(1, 200), 100 * random.weibull(4, 200)])
    ends = {"time": ages.min(axis=0), "event": "failure", "how": np.array(["leak", "crack"])[ages.argmin(axis=0)]}
    log = pd.concat(pd.DataFrame({"unit": range(200)} | keys) for keys in ({"time": 0.0, "event": "install"}, ends))
    modes = fit_model(log, mode="how").hazard.modes
    assert (modes["leak"].shape, modes["crack"].shape) == pytest.approx((1, 4), rel=0.2)


def test_modes_that_a_model_gives_are_not_fitted_again(tmp_path):
    modes = {"leak": {"scale": 200, "shape": 0.8}, "crack": {"scale": 90, "shape": 4}}
    hazard_model(modes=modes).save(tmp_path / "m.toml")
    table = pd.DataFrame({"age": range(10, 130, 10), "how": ["leak", "crack"] * 6})
    fitted = fit_model(table, model=tmp_path / "m.toml", duration="age", mode="how", run_to_failure=True)
    assert fitted.hazard.modes == hazard_model(modes=modes).hazard.modes
