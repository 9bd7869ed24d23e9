"""The survival forest as it is served: its features, its arithmetic, its blend, and what a prediction says of it."""

import base64
import io
import tomllib

import numpy as np
import pandas as pd
import pytest
from lifelines import KaplanMeierFitter
from scipy import stats

from monitor import EventError, Fleet, ModelError, load_model
from monitor.events import Reading
from monitor.fitting.learned.examples import Examples
from monitor.fitting.learned.growing import Grower, cuts_for, spans_for
from monitor.fleet import checkpoint
from monitor.model import validate_model
from monitor.model.forest import packed
from monitor.model.hazard import Hazard
from monitor.model.learned import Learned, LearnedSensor
from monitor.risks.learned.features import HALF_LIVES, Tracked, Tracker
from monitor.risks.learned.trees import Trees
from monitor.risks.lives import CHANCES
from tests.support.build import event
from tests.support.forests import LAW, with_forest

FRAME = {"format": 1, "name": "m", "time_unit": "h"}
WEAR = {"threshold": 110, "initial": 10, "rate": {"mean": 1, "sd": 0.2}, "diffusion": 0.2, "noise": 0.3}
LOADED = {"signals": {"wear": WEAR | {"rate_effects": {"load": 0.7}}}}
MEDIAN = CHANCES == 0.5


def tracker_of(*names, life=1000.0):
    sensors = {name: LearnedSensor(usual=7.0, seen=[0, 1]) for name in names}
    return Tracker(Learned.with_no_trees(life, sensors=sensors))


def features_after(values, gap=1.0):
    tracker = tracker_of("x")
    track = tracker.new_track()
    for value in values:
        tracker.see(track, Reading(unit="u", time=0.0, values={"x": value}), gap, False)
    return tracker.features_of([Tracked(track, 0.0, {})], np.zeros(1))[0][0, 2:]


def test_the_means_are_those_of_pandas():
    values = np.random.default_rng(0).normal(size=4000).cumsum()
    expected = [pd.Series(values).ewm(halflife=1000 * share).mean().iloc[-1] for share in HALF_LIVES]
    assert features_after(values)[:3] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(("count", "gap"), [(900, 1.0), (3, 2000.0)])
def test_both_slopes_of_a_straight_line_are_right_however_rare_the_readings(count, gap):
    *_, quick, slow, rise = features_after(5 + 0.25 * gap * np.arange(count), gap)
    assert (quick, slow) == pytest.approx((0.25, 0.25))
    assert rise == pytest.approx(0.25 * gap * (count - 1), rel=0.03)


def test_a_sensor_that_has_not_been_read_counts_as_usual():
    assert features_after([None]).tolist() == [7, 7, 7, 0, 0, 0]


def grown_on(features, lives_left, failed, leaf_size, weights=None):
    weights = np.ones(len(failed)) if weights is None else weights
    examples = Examples(weights.astype(str), features, 0 * weights, lives_left, failed, weights)
    grower = Grower(examples, cuts_for(features))
    spans = spans_for(examples, 40, 0.0)
    forest = grower.forest([grower.tree(leaf_size, seed) for seed in range(20)], spans)
    return Trees(forest, spans.tolist(), float(failed.sum()), Hazard(scale=100, shape=1))


def test_one_leaf_is_the_kaplan_meier_curve_of_its_weighted_moments():
    random = np.random.default_rng(0)
    lives, ends, weights = 100 * random.weibull(2, 5000), random.uniform(0, 250, 5000), random.uniform(1, 3, 5000)
    trees = grown_on(random.random((5000, 1)), np.minimum(lives, ends), lives < ends, 5000, weights)
    (quantiles,), _ = trees.forecast(np.array([[0.5]]), np.zeros(1))
    with pytest.warns(Warning, match="weights"):
        curve = KaplanMeierFitter().fit(np.minimum(lives, ends), lives < ends, weights=weights)
    inside = (CHANCES > 0.01) & (CHANCES < 0.9)
    assert 1 - curve.predict(quantiles[inside]).to_numpy() == pytest.approx(CHANCES[inside], abs=0.008)


@pytest.mark.parametrize("since", [0.0, 20.0])
def test_censored_lives_give_each_kind_of_unit_its_own_law_given_survival(since):
    random = np.random.default_rng(1)
    features = random.random((20_000, 3))
    lives = np.where(features[:, 2] > 0.5, 40, 120) * random.weibull(2, len(features))
    ends = random.uniform(0, 200, len(features))
    trees = grown_on(features, np.minimum(lives, ends), lives < ends, 300)
    quantiles, parts = trees.forecast(np.array([[0.5, 0.5, 0.1], [0.5, 0.5, 0.9]]), np.full(2, since))
    laws = stats.weibull_min(2, scale=np.array([120, 40]))
    assert quantiles[:, MEDIAN].ravel() == pytest.approx(laws.isf(laws.sf(since) / 2) - since, rel=0.08)
    assert parts[1, 2] > 0.4 > 0.1 > abs(parts[:, :2]).max() > 0 > parts[0, 2]


def test_beyond_the_records_no_unit_is_safer_than_its_age_says():
    features = np.linspace(0, 1, 2000)[:, None]
    failed = features[:, 0] > 0.9
    trees = grown_on(features, np.where(failed, 5.0, 10.0), failed, 50)
    (quantiles,), _ = trees.forecast(np.array([[0.1]]), np.full(1, 10.0))
    assert quantiles[MEDIAN] == pytest.approx(100 * np.log(2))


def fleet_of(keys, *events, hours=30, heat=50.0):
    fleet = Fleet(validate_model(FRAME | keys))
    fleet.apply(event("install", 0, attributes={"make": "A"}))
    for hour in range(1, hours + 1):
        values = {"wear": 10.0 + hour} if "signals" in keys else {"heat": heat + hour % 2 / 10}
        fleet.apply(event("reading", hour, values=values))
    for item in events:
        fleet.apply(item)
    return fleet


def quantiles_of(keys, schedule=None, **options):
    return np.array([q.life for q in fleet_of(keys, **options).predict("u", schedule).remaining_life.quantiles])


def test_each_quantile_of_a_blend_is_the_weighted_geometric_mean():
    wear = {"signals": {"wear": WEAR}}
    by_forest = quantiles_of(with_forest(wear, "wear", weight=1.0))
    law = stats.weibull_min(LAW["shape"], scale=LAW["scale"])
    by_age = law.isf(law.sf(30) * np.array([0.95, 0.5, 0.05])) - 30
    expected = quantiles_of(wear) ** 0.5 * by_forest**0.3 * by_age**0.2
    assert quantiles_of(with_forest(wear, "wear", weight=0.3, age=0.2)) == pytest.approx(expected, rel=0.005)


def test_a_what_if_moves_the_blend_as_it_moves_wear():
    harder = [{"time": 30, "covariates": {"load": 1}}]
    blend = with_forest(LOADED, "wear", weight=0.9)
    by_wear = quantiles_of(LOADED, harder) / quantiles_of(LOADED)
    assert by_wear.max() < 0.6
    assert quantiles_of(blend, harder) / quantiles_of(blend) == pytest.approx(by_wear, rel=0.02)


def test_an_edited_threshold_moves_the_blend_as_it_moves_wear():
    wear = {"signals": {"wear": WEAR}}
    nearer, farther = ({"signals": {"wear": WEAR | {"threshold": level}}} for level in (60, 200))
    blend = with_forest(wear, "wear", weight=0.9)
    before = quantiles_of(blend)
    assert quantiles_of(blend | nearer) / before == pytest.approx(quantiles_of(nearer) / quantiles_of(wear), rel=0.02)
    assert quantiles_of(blend | farther) - before == pytest.approx(quantiles_of(farther) - quantiles_of(wear), rel=0.02)
    assert quantiles_of(blend | farther, hours=120) == pytest.approx(quantiles_of(farther, hours=120), rel=0.01)
    assert fleet_of(blend, hours=120).predict("u").status == "over_threshold"


HEATED = with_forest({"hazard": LAW}, "heat", weight=1.0)


def test_a_what_if_is_refused_with_the_reason_where_there_is_no_wear():
    with pytest.raises(EventError, match="no model of wear"):
        fleet_of(HEATED).predict("u", [{"time": 40, "state": "fast"}])


def test_a_prediction_names_what_raises_the_risk():
    usual = fleet_of(HEATED).predict("u")
    hot = fleet_of(HEATED, event("alarm", 30, code="E1"), heat=80).predict("u")
    assert (usual.learned.factors, usual.doubts) == ([], [])
    assert [(factor.name, factor.kind) for factor in hot.learned.factors] == [("E1", "alarm"), ("heat", "level")]
    assert hot.learned.factors[0].message.startswith("The alarm E1 came just now: ")
    assert hot.learned.factors[1].message.startswith("heat has lately averaged 80")
    assert hot.learned.ratio > 10 * usual.learned.ratio


def test_a_new_sensor_and_a_repair_that_nothing_explains_leave_the_features_as_they_were():
    hot = fleet_of(HEATED, event("reading", 31, values={"heat": 80.05}), heat=80).predict("u").remaining_life.median
    changed = [event("sensor_change", 30.5), event("reading", 31, values={"heat": 20})]
    repaired = [event("repair", 30.5, efficiency=0), event("reading", 31, values={"heat": 80.05})]
    for events in (changed, changed[:1], repaired, repaired[:1]):
        assert fleet_of(HEATED, *events, heat=80).predict("u").remaining_life.median == pytest.approx(hot, rel=0.03)


def test_a_unit_that_is_unlike_any_in_the_fit_gets_a_doubt():
    (doubt,) = fleet_of(HEATED, heat=300).predict("u").doubts
    assert (doubt.kind, doubt.signal) == ("unlike_any_seen", "heat")
    (doubt,) = fleet_of(HEATED, event("environment", 30, attributes={"make": "Z"})).predict("u").doubts
    assert (doubt.kind, doubt.signal) == ("unknown_factor", "make")


def test_the_features_of_ten_sensors_take_under_a_kilobyte():
    assert tracker_of(*"abcdefghij").new_track().nbytes < 1000
    sizes = []
    for keys in ({"signals": {"wear": WEAR}}, with_forest({"signals": {"wear": WEAR}}, "wear")):
        unit = fleet_of(keys)._core.current("u")
        sizes.append(len(checkpoint.dump(unit.cohort, unit.state)))
    assert 0 < sizes[1] - sizes[0] < 250


def test_the_file_is_readable_and_ends_with_the_trees(tmp_path):
    model = validate_model(FRAME | {"components": {"a": HEATED, "b": {"hazard": LAW}}, "advice": {"lead_time": 3}})
    model.save(tmp_path / "m.toml")
    *readable, heading, trees = (tmp_path / "m.toml").read_text().splitlines()
    assert (heading, trees[:9]) == ("[components.a.learned.packed]", 'trees = "')
    assert max(map(len, readable)) < 1000
    assert load_model(tmp_path / "m.toml") == model
    assert tomllib.loads("\n".join(readable))["components"]["a"]["blend"]["learned"] == 1


def pickled(forest):
    archive = io.BytesIO()
    np.savez(archive, format=1, **forest._asdict() | {"cuts": np.array([print], object)})
    return base64.b64encode(archive.getvalue()).decode()


@pytest.mark.parametrize(
    "damage",
    [
        lambda forest: packed(forest)[:-40],
        lambda forest: "not a forest",
        lambda forest: packed(forest._replace(links=forest.links + 10**6)),
        lambda forest: packed(forest._replace(features=forest.features * 100)),
        lambda forest: packed(forest._replace(outcomes=forest.outcomes + 150)),
        pickled,
    ],
)
def test_damaged_trees_are_refused(damage):
    trees = damage(validate_model(FRAME | HEATED).learned.forest)
    with pytest.raises(ModelError, match="learned has a forest that is damaged"):
        validate_model(FRAME | HEATED | {"learned": HEATED["learned"] | {"packed": {"trees": trees}}})


def test_inputs_that_the_trees_were_not_grown_on_are_refused():
    with pytest.raises(ModelError, match="grown on other inputs"):
        validate_model(FRAME | HEATED | {"learned": HEATED["learned"] | {"alarms": []}})
