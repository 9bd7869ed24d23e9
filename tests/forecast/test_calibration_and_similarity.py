"""The calibration, the similarity method, and the corrections of earlier files."""

import json

import numpy as np
import pytest

from monitor import ModelError
from monitor.model import validate_model
from tests.support import ROOT
from tests.support.build import fleet_after, model, reading

CHANCES = (0.05, 0.5, 0.95)
EARLIER = json.loads((ROOT / "tests/forecast/earlier_keys.json").read_text())
"""Models with each earlier key, and the quantiles that release 317b910 gave for them."""
AGES = np.tile(np.arange(0.0, 100, 5), 4)
SIMILARITY = {
    "thresholds": {"wear": 100},
    "weight": 1,
    "count": 10,
    "farthest": 5,
    "life": 100,
    "ages": AGES.tolist(),
    "medians": (100 - AGES).tolist(),
    "lives_left": ((100 - AGES) * np.repeat([0.4, 0.5, 0.5, 0.6], 20)).tolist(),
}


def quantiles(fitted, level=50):
    life = fleet_after(fitted, reading(0, 0), reading(50, level)).life("u")
    return np.array([life.quantile(chance) for chance in CHANCES])


def test_the_calibration_is_its_formula_whatever_the_horizon():
    plain, calibration = quantiles(model()), {"factor": 0.9, "power": 0.7, "spread": 1.5, "life": 20}
    expected = 0.9 * 20 * (plain[1] / 20) ** 0.7 * (plain / plain[1]) ** 1.5
    for forecast in ({}, {"horizon": 10}):
        assert quantiles(model(calibration=calibration, forecast=forecast)) == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize("case", EARLIER, ids=lambda case: "+".join(case["model"]["forecast"]))
def test_a_file_with_earlier_keys_keeps_its_forecasts(case):
    assert quantiles(validate_model(case["model"]), case["level"]) == pytest.approx(case["quantiles"], rel=1e-3)


def test_similar_lives_follow_an_edited_threshold():
    def median(threshold, level=50, **tables):
        return quantiles(model({"threshold": threshold}, **tables), level)[1]

    recorded = median(100, similarity=SIMILARITY)
    assert recorded == pytest.approx(25, rel=0.15)  # half of what the model alone says
    assert median(100.01, similarity=SIMILARITY) == pytest.approx(recorded, rel=0.02)
    assert median(75, similarity=SIMILARITY) == pytest.approx(recorded * median(75) / median(100), rel=0.03)
    assert median(150, similarity=SIMILARITY) == pytest.approx(recorded + median(150) - median(100), rel=0.03)
    assert median(150, 110, similarity=SIMILARITY) == pytest.approx(median(150, 110), rel=0.01)


def test_similar_lives_are_refused_beside_repairs():
    with pytest.raises(ModelError, match="similarity goes by age"):
        model(similarity=SIMILARITY, repair={"effect": "ard1", "efficiency": 0.5})


def test_a_lone_earlier_key_becomes_the_present_key_that_means_the_same():
    moments = {key: value for key, value in SIMILARITY.items() if key != "thresholds"}
    assert (
        model(forecast={"spread": 1.5}).model_dump()
        == model(calibration={"spread": 1.5, "reading_spread": 1.5}).model_dump()
    )
    assert model(forecast={"similar_moments": moments}).model_dump() == model(similarity=SIMILARITY).model_dump()
    assert model(forecast={"spread": 1.5, "similar_moments": moments}).calibration is None
