"""Plants that differ from what the fit might take for granted. `benchmarks.intervals` tries them on more seeds."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import intervals, regimes_and_modes
from monitor.fitting.wear.data import WearData
from monitor.fitting.wear.fleet_duty import fleet_duty
from monitor.fitting.wear.form import Form
from monitor.fitting.wear.index import Readings, build_index
from monitor.model import validate_model
from monitor.recordings.history import History
from monitor.recordings.reading_table import ReadingTable
from monitor.support.errors import InputError
from tests.support import plants
from tests.support.build import event, fleet_after, model, normal, reading


def wear_data(history, request):
    table = ReadingTable.of(history.lives(request.time_unit))
    return WearData(history, table, replace(request, signals=request.sensors_in(table)))


def test_a_modes_index_does_not_rise_in_the_other_mode_where_regimes_weaken_the_telling_sensors():
    data = wear_data(regimes_and_modes.engines(40, 0, every=4), regimes_and_modes.REQUEST)
    signals = data.spec(Form(two_modes=True))["signals"].values()
    rises = []
    for signal in signals:
        weights = np.zeros(regimes_and_modes.GAINS.shape)
        for name, keys in signal["sensors"].items():
            weights[:, int(name.removeprefix("sensor")) - 1] = keys["weight"]
        rises.append(np.sort(regimes_and_modes.RISES @ (weights * regimes_and_modes.GAINS).mean(axis=0)))
    in_other, in_own = np.transpose(rises)
    assert (in_own > 1).all()
    assert (in_other < 0.1 * in_own).all()


def test_two_modes_that_share_their_only_sensor_are_refused():
    progress = np.tile(np.linspace(0, 1, 50), 5)
    values = np.random.default_rng(0).normal(progress, 0.05)[:, None]
    readings = Readings(["x"], values, np.arange(5).repeat(50), np.zeros(250, int), progress, 1)
    with pytest.raises(InputError, match="in the same proportions"):
        build_index(readings, prune=False, other_mode=readings)


def test_a_band_of_readings_has_the_noise_of_each_phase_unless_the_file_is_an_earlier_one():
    signal = {"threshold": 7, "initial": 2, "rate": normal(1e-4, 1e-6), "diffusion": 1e-5, "healthy_diffusion": 1e-5}
    signal |= {"noise": 0.1, "healthy_noise": 0.3}
    fitted = {key: value for key, value in Form(onset=True).other_keys(["wear"])["onset"].items() if value != "fit"}
    for keys, sds in ((fitted, [0.3, 0.1]), ({}, [0.1, 0.1])):
        fleet = fleet_after(model(signal, onset={"scale": 100, "shape": 10} | keys), reading(0, 2.0))
        band = fleet.levels("u", [10, 200], noise=True)["wear"]
        assert np.subtract(band.high, band.low) / (2 * 1.645) == pytest.approx(sds, rel=0.1)


def test_weekend_stops_do_not_widen_intervals_where_time_has_no_unit():
    random = np.random.default_rng(0)
    history = History(item for number in range(10) for item in intervals.weekday_pump(f"p{number}", random))
    keys = {"format": 1, "name": "pump", "time_unit": "time units", "signals": {"wear": plants.PUMP}}
    pump = validate_model(keys | fleet_duty(history, "time units"))
    assert 0.85 <= intervals.held_on_the_calendar(pump, random, 150).mean() <= 0.95


def test_random_stops_are_found_irregular():
    history = plants.history(plants.PUMP_MODEL, plants.scenario(stops="random"), 40, 0)
    assert fleet_duty(history, "h")["duty"]["irregularity"] > 0.7


def test_a_unit_that_stops_at_random_in_a_regular_fleet_keeps_its_wide_interval():
    times = [0.0, *np.random.default_rng(0).exponential(10, 100).cumsum().tolist()]
    events = [event("environment", time, running=place % 2 == 0) for place, time in enumerate(times)]
    regular, irregular = (
        fleet_after(model(plants.PUMP, duty={"share": 0.5, "weight": 100} | keys), *events).life("u").quantile(0.95)
        for keys in ({"irregularity": 0}, {})
    )
    assert regular == pytest.approx(irregular, rel=0.05)


def test_a_start_from_a_healthy_month_allows_for_steady_growth():
    assert 0.83 <= intervals.healthy_month(0, intervals.growing_steadily, tested=100).mean() <= 0.97
