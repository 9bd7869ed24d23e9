"""One wild reading, of any size, in models that say nothing of outliers and in those that do."""

import numpy as np
import pytest

from monitor import Fleet, load_model, read_events
from tests.support.build import model, reading

SIZES = np.array([1.03, 1.1, 1.2, 1.3, 1.4, 1.5, 1.7, 2, 2.5, 3, 4, 5.5, 8, 20, 100])
BACK = [2, 3, 12]


def median_after(using, events):
    fleet = Fleet(using)
    for event in events:
        fleet.apply(event)
    (unit,) = fleet
    assert "renewal" not in [doubt.kind for doubt in fleet.predict(unit).doubts]
    return fleet.life(unit).quantile(0.5) or np.inf


def ratios(using, events, name, back):
    control, found = median_after(using, events), {}
    for size in (*SIZES, *1 / SIZES):
        spike = events[-back - 1] | {
            "values": events[-back - 1]["values"] | {name: size * events[-back - 1]["values"][name]}
        }
        found[round(size, 2)] = median_after(using, [*events[: -back - 1], spike, *events[-back:]]) / control
    return {size: round(ratio, 2) for size, ratio in found.items() if abs(ratio - 1) > 0.25}


@pytest.mark.parametrize("back", BACK)
def test_in_a_healthy_pump_under_an_earlier_releases_file(shared, back):
    fitted = load_model(shared / "field/spike-in-the-past/model.toml")
    events = read_events(shared / "field/spike-in-the-past/control.csv", fitted)
    assert ratios(fitted, [reading(event.time, **event.values) for event in events], "vibration", back) == {}


@pytest.mark.parametrize("back", BACK)
def test_in_the_demos_pump(back):
    noise = np.random.default_rng(0).normal(size=(60, 2))
    events = [reading(8 * n, vibration=1.8 + 0.07 * a, efficiency=82 + 0.25 * b) for n, (a, b) in enumerate(noise)]
    pump = load_model("simulators/demo.toml").model_copy(update={"units": ["*"]})
    assert ratios(pump, events, "vibration", back) == {}


@pytest.mark.parametrize("back", BACK)
@pytest.mark.parametrize(
    "keys", [{"noise": 1}, {"noise": 1, "outliers": 5}, {"diffusion": {"mean": 1, "sd": 0.3}}], ids=str
)
def test_in_steady_wear(keys, back):
    levels = 1 + np.random.default_rng(0).normal(2, 1.4, 25).cumsum()
    assert ratios(model(keys), [reading(2 * n + 2, level) for n, level in enumerate(levels)], "wear", back) == {}


def test_the_newest_reading_is_believed_at_once_and_doubted():
    fleet = Fleet(model({"noise": 0.1}))
    for event in (*(reading(time, time) for time in range(20)), reading(20, 105)):
        fleet.apply(event)
    assert (fleet.predict("u").status, fleet.predict("u").model_disagrees) == ("over_threshold", True)
    fleet.apply(reading(21, 21))
    assert (fleet.predict("u").status, fleet.predict("u").doubts) == ("ok", [])
