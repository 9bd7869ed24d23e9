import numpy as np
import pytest

from monitor import Fleet
from simulators.scenario import Scenario
from tests.support.build import fleet_after, model, reading, simulated

GUARDED = model({"noise": 0.5, "diffusion": 0.3, "outliers": 5})
USUAL = [reading(time, time + 0.5 * np.sin(time * 2.3)) for time in range(40)]


def kinds(prediction):
    assert prediction.model_disagrees == bool(prediction.disagreements)
    return [disagreement.kind for disagreement in prediction.disagreements]


def test_one_spike_orders_only_an_inspection_unless_outliers_are_off():
    spiked = fleet_after(GUARDED, *USUAL, reading(40, 500)).predict("u")
    assert (spiked.status, spiked.recommendation.action, kinds(spiked)) == ("ok", "inspect", ["set_aside"])
    assert spiked.signals["wear"].level.mean == pytest.approx(40, abs=1)
    assert fleet_after(model({"noise": 0.5}), *USUAL, reading(40, 500)).predict("u").status == "over_threshold"


@pytest.mark.parametrize("step", [30, -30])
def test_a_lasting_step_is_believed_at_its_third_reading_and_leaves_the_rate_alone(step):
    prediction = fleet_after(GUARDED, *USUAL, *(reading(time, time + step) for time in (40, 41, 42))).predict("u")
    wear = prediction.signals["wear"]
    assert (wear.level.mean, wear.rate.mean) == pytest.approx((42 + step, 1), abs=0.05)
    assert (kinds(prediction), prediction.recommendation.action) == (["shifted"], "inspect")


@pytest.mark.parametrize(
    ("value", "kind"),
    [
        (lambda t: 39.0, "stuck"),
        (lambda t: 39 + 2.0 * (t - 39), "drifting"),
        (lambda t: t + 1.5 * (-1) ** t, "erratic"),
    ],
)
def test_readings_that_stop_agreeing_are_flagged(value, kind):
    assert kind in kinds(
        fleet_after(GUARDED, *USUAL, *(reading(time, value(time)) for time in range(40, 62))).predict("u")
    )


def test_a_right_model_is_hardly_ever_flagged():
    fleet = Fleet(model({"noise": 0.5, "outliers": 5}, forecast={"samples": 16}))
    for event in simulated(model({"noise": 0.5}), Scenario(every=1, until=60), 300, 0):
        fleet.apply(event)
    assert sum(fleet.predict(unit).model_disagrees for unit in fleet) <= 1
