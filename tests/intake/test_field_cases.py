"""Small cases after public bug reports, in which a machine did something other than wear steadily."""

import json

import pytest

from monitor import Fleet, load_model, read_events
from tests.support.build import plain
from tests.support.commands import monitor


@pytest.fixture
def last(shared):
    def predictions(folder, data="input.csv", model="model.toml"):
        loaded = load_model(shared / "field" / folder / model)
        fleet = Fleet(loaded)
        for event in read_events(shared / "field" / folder / data, loaded):
            fleet.apply(event)
        return {unit: fleet.predict(unit) for unit in fleet}

    return predictions


def kinds(prediction):
    return [(doubt.kind, doubt.signal) for doubt in prediction.doubts]


@pytest.mark.parametrize("model", ["model.toml", "fitted.toml"])
def test_readings_that_are_set_aside_are_shown_and_acted_on(last, model):
    units = last("readings-past-threshold-ignored", model=model)
    for name in ("runaway", "faster"):
        assert kinds(units[name]) == [("set_aside", "vib")]
        assert units[name].recommendation.action in ("inspect", "replace")
    assert units["faster"].remaining_life.median == pytest.approx(75, rel=0.35)
    assert units["worn"].remaining_life.median == pytest.approx(100, rel=0.1)
    assert kinds(units["worn"]) == [("joined_worn", None)]


@pytest.mark.parametrize(
    ("data", "doubts"), [("input.csv", ["looks_stopped", "stuck"]), ("three-readings.csv", ["looks_stopped"])]
)
def test_a_stop_mends_nothing(last, data, doubts):
    """An unlogged stop of 45 days reads just as a sensor that has come off, so both are said."""
    before, stopped = (last("stopped-machine-looks-new", name)["A"] for name in ("before.csv", data))
    assert before.recommendation.action == stopped.recommendation.action == "replace"
    assert stopped.remaining_life.median == pytest.approx(before.remaining_life.median - 10, abs=1)
    assert (stopped.running, kinds(stopped)) == (False, [(kind, "vib") for kind in doubts])


@pytest.mark.parametrize("model", ["model.toml", "no-outliers.toml"])
def test_fault_codes_are_missing_values_that_flag_the_sensor(last, model):
    for prediction in last("sentinel-run-believed", model=model).values():
        assert prediction.remaining_life.median == pytest.approx(600, rel=0.02)
        assert plain(prediction)["disagreements"] == [{"signal": "vib", "kind": "impossible"}]
    assert last("sentinel-run-believed", "single.csv", model)["A"].remaining_life.median == pytest.approx(465, rel=0.05)


def test_a_signal_that_was_never_read_is_named(last):
    prediction = last("dead-channel-not-flagged")["A"]
    assert (kinds(prediction), prediction.recommendation.action) == ([("silent", "vib")], "inspect")


@pytest.mark.parametrize(
    ("data", "control", "model"),
    [("input.csv", "control.csv", "model.toml"), ("six.csv", "six-control.csv", "fitted.toml")],
)
def test_an_indexs_tags_that_are_stamped_apart_are_joined(last, data, control, model):
    apart, aligned = (last("index-tags-a-second-apart", name, model)["A"] for name in (data, control))
    assert (apart.status, apart.recommendation.action) == (aligned.status, "replace")
    assert apart.signals["health"].level.mean == pytest.approx(aligned.signals["health"].level.mean, rel=1e-4)


@pytest.mark.parametrize(
    ("data", "said"),
    [
        ("fit-unlogged-replacement/input.csv", "fall back to new 2 times with no install logged"),
        ("fit-weekend-stops/input.csv", "Left out as taken while stopped"),
        ("fit-weekend-stops/with-state.csv", "the state stopped"),
        ("fit-sentinel-run/input.csv", "Left out as impossible values: vib = "),
        ("fit-sentinel-in-last-row/input.csv", "Left out as impossible values: vib = "),
    ],
)
def test_a_dirty_history_gives_about_the_clean_ones_forecast(shared, tmp_path, data, said):
    fitted = monitor("fit", shared / "field" / data, "--time-unit", "h", "--run-to-failure", "-o", tmp_path / "m.toml")
    assert said in " ".join(fitted.stderr.split())
    probe = monitor("replay", shared / "field/fit-sentinel-run/probe.csv", "--model", tmp_path / "m.toml", "--last")
    low, median, high = (quantile["life"] for quantile in json.loads(probe.stdout)["remaining_life"]["quantiles"])
    assert median == pytest.approx(410, rel=0.1)
    assert 230 < low < high < 700
