import tomllib
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from monitor import InputError
from monitor.events import parse_event
from monitor.fitting import em
from monitor.fitting.bootstrap import bias_corrected, bootstrap, reliability_curve
from monitor.fitting.fit import fit_history
from monitor.fitting.spec import markers, unfitted
from monitor.model import validate_model
from monitor.model.writer import model_text
from monitor.recordings.history import History
from simulators.scenario import Faults, Scenario
from tests.support import batch
from tests.support.build import WEAR, document, environment, event, model, normal, reading, simulated
from tests.support.family import CASES
from tests.support.recovery import opened, recover

OPEN, PLAIN = normal("fit", "fit"), {"rate": "fit", "diffusion": "fit"}
ARD1 = {"effect": "ard1", "efficiency": "fit"}
SHORT = Scenario(every=2, until=60)


def fit(spec, events):
    return fit_history(spec, History(map(parse_event, events)))


def test_every_model_is_recovered_and_about_90_per_cent_of_intervals_hold():
    held = []
    for name, (example, scenario) in CASES.items():
        result, pairs = recover(example, scenario, 25 if name == "everything" else 60, 0)
        assert result.optimum.converged, name
        for estimate, truth in (pair for pair in pairs if pair[0].low is not None):
            assert abs(estimate.value - truth) < 1.5 * (estimate.high - estimate.low), (name, estimate, truth)
            held.append(estimate.low <= truth <= estimate.high)
    assert len(held) > 100
    assert np.mean(held) == pytest.approx(0.9, abs=3 * np.sqrt(0.09 / len(held)))


def test_a_wiener_process_has_its_closed_form_estimates_and_errors():
    events = simulated(model({"rate": 1}), SHORT, 1, 0)
    steps = np.diff([item["values"]["wear"] for item in events if item["type"] == "reading"])
    diffusion, rate = fit(document(PLAIN), events).estimates
    assert (rate.value, diffusion.value) == pytest.approx((steps.mean() / 2, steps.std() / 2**0.5), rel=1e-3)
    assert (rate.standard_error, diffusion.standard_error) == pytest.approx([diffusion.value / 60**0.5] * 2, rel=1e-3)


def test_the_likelihood_adds_up_over_a_units_lives():
    truth = CASES["switching"][0]
    first, second = (simulated(truth, SHORT, 1, seed) for seed in (1, 2))
    later = [item | {"time": item["time"] + 70} for item in second]
    events = [*first, event("failure", 65, "unit-1"), later[0], event("install", 70, "unit-1"), *later[1:]]
    expected = sum(batch.posterior(truth, life).log_likelihood for life in (first, second))
    assert fit(truth.model_dump(), events).log_likelihood == pytest.approx(expected, abs=0.02)


def test_em_reaches_the_same_maximum():
    signals = {"a": WEAR | {"initial": normal(3, 1)}, "b": WEAR | {"initial": normal(0, 2)}}
    events = simulated(model(signals=signals), replace(SHORT, until=40), 40, 0)
    levels = np.array([list(item["values"].values()) for item in events if item["type"] == "reading"]).reshape(
        40, 21, 2
    )
    squares, ones = (np.diff(levels, axis=1) ** 2 / 2).sum(axis=1), np.ones((40, 2))
    found = em.estimate(em.Totals(levels[:, 0], levels[:, -1] - levels[:, 0], 40 * ones, squares, 20 * ones), 2000)
    keys = WEAR | {"initial": OPEN, "rate": OPEN, "diffusion": "fit"}
    best = fit(document(signals={"a": keys, "b": keys}, correlation={"units": "fit"}), events).model.signals.values()
    assert found.mean[2:] == pytest.approx([signal.rate.mean for signal in best], rel=1e-3)
    assert found.covariance.diagonal()[2:] == pytest.approx([signal.rate.sd**2 for signal in best], rel=0.02)
    assert found.diffusion_variances == pytest.approx([signal.diffusion.mean**2 for signal in best], rel=0.005)


def test_noise_free_jumps_give_the_efficiency_outright():
    events = simulated(model(repair=ARD1 | {"efficiency": 0.37}), replace(SHORT, repair_every=12), 1, 0)
    result = fit(document(PLAIN, repair=ARD1), events)
    assert result.model.repair.efficiency == pytest.approx(0.37, abs=1e-6)
    assert result.notes == ["repair.efficiency comes from the jumps seen at repairs."]


def test_a_threshold_per_unit_is_learned_from_failures_and_survivors():
    events = simulated(model({"threshold": normal(100, 10), "noise": 1}), replace(SHORT, until=105), 150, 0)
    result = fit(document({"threshold": OPEN, "noise": 1}), events).model.signals["wear"].threshold
    assert (result.mean, result.sd) == (pytest.approx(100, abs=3), pytest.approx(10, abs=2.3))


def test_spikes_do_not_inflate_the_noise():
    events = simulated(model({"noise": 1}), replace(SHORT, faults=Faults(spikes=0.02)), 40, 0)
    wear = fit(document({"noise": "fit", "diffusion": "fit", "outliers": 5}), events).model.signals["wear"]
    assert (wear.noise, wear.diffusion.mean) == pytest.approx((1, 1), abs=0.2)


SOME = simulated(model(), SHORT, 4, 0)
AFTER_ONLY = simulated(model(repair=ARD1 | {"efficiency": 0.5}), Scenario(6, 90, [0], 6, "after"), 1, 0)


@pytest.mark.parametrize(
    ("spec", "events", "message"),
    [
        (document(PLAIN), [reading(0, 0), reading(1, 1)], "too little data: wear has 2 readings"),
        (document(PLAIN), [reading(time, 7) for time in range(9)], "wear is constant at 7"),
        (document({"rate": OPEN}), SOME[:20], r"signals.wear.rate.sd is a spread between units"),
        (document(PLAIN, repair=ARD1), SOME, "nothing in the data depends on repair.efficiency"),
        (document(PLAIN, repair=ARD1), AFTER_ONLY, "cannot tell apart .*repair.efficiency.*readings between repairs"),
        (document({"rate_effects": {"load": "fit"}}), SOME, "depends on signals.wear.rate_effects.load"),
        (document({"threshold": "fit"}), SOME, "--run-to-failure"),
        (document(environment=environment("fit", "fit")), SOME, "no unit ever changes state"),
        (document(costs={"replace": "fit"}), SOME, "costs.replace cannot be fitted"),
        (document(correlation={"units": "fit-all"}), SOME, "or fit-by-kind"),
    ],
)
def test_what_the_data_cannot_decide_is_named(spec, events, message):
    with pytest.raises(InputError, match=message):
        fit(spec, events)


def test_a_fit_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(
        "monitor.fitting.maximise._score", lambda surface, start, local, effort: (start + 3, surface.local(start + 3))
    )
    monkeypatch.setattr("monitor.fitting.maximise._polish", lambda surface, coordinates, *_: coordinates - 0.1)
    assert "did not converge" in fit(document(PLAIN), SOME).notes[0]


def test_the_bias_correction_is_efrons():
    draws = stats.norm(0.3).ppf((np.arange(9999) + 0.5) / 9999)
    assert bias_corrected(np.zeros(1), draws[:, None])[:, 0] == pytest.approx(
        stats.norm(-0.3).ppf([0.05, 0.95]), abs=0.005
    )


def test_bootstrap_intervals_agree_with_fishers_and_hold_the_true_reliability():
    result = fit(document({"rate": OPEN, "diffusion": "fit"}), simulated(model(), SHORT, 60, 1))
    resampled = bootstrap(result, 120)
    for estimate in result.estimates:
        assert resampled.intervals[estimate.name] == pytest.approx(
            (estimate.low, estimate.high), abs=estimate.standard_error
        )
    _, truth = reliability_curve(model(), reliability_curve(result.model)[0])
    assert (resampled.reliability[0] - 0.01 <= truth).all()
    assert (truth <= resampled.reliability[1] + 0.01).all()


@pytest.mark.parametrize("example", [example for example, _ in CASES.values()], ids=CASES)
def test_a_written_model_reads_back_and_remembers_what_was_fitted(example):
    spec, _ = opened(example)
    written = tomllib.loads(model_text(example.model_dump(exclude_defaults=True) | {"fitted": {"keys": markers(spec)}}))
    assert validate_model(written).model_copy(update={"fitted": None}) == example
    assert markers(unfitted(validate_model(written))) == markers(spec)
