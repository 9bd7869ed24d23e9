"""Conditional Monte Carlo for several signals, against closed forms and the general sampler with many paths."""

import numpy as np
import pytest
from scipy import integrate, stats

from monitor.model import validate_model
from monitor.model.files import with_forecast
from monitor.risks.wear.methods import SeveralSignals
from tests.support.build import event, fleet_after, normal, query_of, reading

CHANCES = [0.01, 0.05, 0.25, 0.5, 0.75, 0.95]


def model_of(signals, **tables):
    return validate_model({"format": 1, "name": "m", "time_unit": "h", "signals": signals} | tables)


def signals(count, **keys):
    usual = {"initial": normal(3, 1), "diffusion": 2.0, "noise": 0.5}
    return {f"s{j}": usual | {"threshold": 100 + 22 * j, "rate": normal(4 + j, 0.8)} | keys for j in range(count)}


def alike(count, correlation):
    return (correlation + (1 - correlation) * np.eye(count)).tolist()


def conditioned(fleet):
    query = query_of(fleet, "u")
    return SeveralSignals(query.setting).life(query) if SeveralSignals.serves(query.setting.model) else None


def worn(fitted, share):
    """Readings of a unit that has gone this share of the way."""
    ends = {name: (own.initial.mean, own.threshold.mean) for name, own in fitted.signals.items()}
    levels = [{name: new + (end - new) * share * k / 4 for name, (new, end) in ends.items()} for k in range(5)]
    return [reading(6 * share * k, **values) for k, values in enumerate(levels)]


def test_independent_signals_give_the_product_of_inverse_gaussian_laws():
    keys = {"a": (100, 1, 2), "b": (60, 0.5, 3), "c": (-220, -2, 1)}
    fitted = model_of({n: {"threshold": t, "initial": 0, "rate": r, "diffusion": d} for n, (t, r, d) in keys.items()})
    laws = [stats.invgauss(t / r / (t / d) ** 2, scale=(t / d) ** 2) for t, r, d in keys.values()]
    life, times = conditioned(fleet_after(fitted, event("install", 0))), np.linspace(1, 300, 600)
    survival = np.prod([law.sf(times) for law in laws], axis=0)
    assert np.interp(times, life.times, life.probabilities) == pytest.approx(1 - survival, abs=0.015)
    first = [integrate.trapezoid(law.pdf(times) * survival / law.sf(times).clip(1e-300), times) for law in laws]
    assert life.fails_first == pytest.approx(first, abs=0.025)


FALLING = {"f": {"threshold": -90, "initial": normal(0, 1), "rate": normal(-4, 0.5), "diffusion": 3.0}}
CASES = {
    "two": model_of(signals(2)),
    "three correlated": model_of(signals(3), correlation={"diffusion": alike(3, 0.5), "units": alike(6, 0.4)}),
    "nearly one": model_of(signals(3, threshold=100, rate=4), correlation={"diffusion": alike(3, 0.95)}),
    "six": model_of(signals(6), correlation={"diffusion": alike(6, 0.2)}),
    "one falls": model_of(signals(1) | FALLING, correlation={"diffusion": alike(2, -0.6)}),
    "uncertain thresholds": model_of(signals(4, threshold=normal(120, 8))),
    "curved": model_of(signals(3, time_scale={"exponential": 0.02}), correlation={"diffusion": alike(3, 0.5)}),
    "curved apart": model_of(signals(2, time_scale={"power": 1.1}) | FALLING),
    "mostly diffusion": model_of(signals(2, diffusion=15.0, noise=0.0)),
}


@pytest.mark.parametrize("fitted", CASES.values(), ids=CASES)
@pytest.mark.parametrize("share", [0.1, 0.6, 0.95])
def test_it_equals_the_general_sampler(fitted, share):
    events = worn(fitted, share)
    life = conditioned(fleet_after(fitted, *events))
    exact = fleet_after(with_forecast(fitted, samples=65536), *events).life("u")
    for chance in CHANCES:
        tolerance = 0.005 if chance < 0.02 else 0.017
        assert life.failure_probability(exact.quantile(chance)) == pytest.approx(chance, abs=tolerance)
    assert life.fails_first == pytest.approx(exact.fails_first, abs=0.025)


@pytest.mark.parametrize(
    "fitted",
    [
        model_of(signals(2, wander=0.1)),
        model_of(signals(2, diffusion=normal(2, 0.5))),
        model_of(signals(1, time_scale={"power": 1.2}) | FALLING, correlation={"diffusion": alike(2, -0.5)}),
        model_of(signals(7)),
    ],
)
def test_other_models_are_left_to_the_general_sampler(fitted):
    assert conditioned(fleet_after(fitted, *worn(fitted, 0.5))) is None
