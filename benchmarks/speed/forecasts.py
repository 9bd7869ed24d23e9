"""One forecast, and one update."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks import turbofans
from benchmarks.common import SHARED, monitor
from benchmarks.speed import rivals
from benchmarks.speed.timing import costs, faster, seconds
from monitor import load_model, read_events
from monitor.fleet.working import WorkingFleet
from monitor.forecast.sobol import sobol_points
from monitor.model import validate_model
from monitor.posterior import update

UNIT = "unit-1"


def reference(case: str, **tables: object) -> WorkingFleet:
    """The unit of a reference case, perhaps with some tables changed."""
    folder = SHARED / "reference/forecast" / case
    fleet = WorkingFleet(validate_model(load_model(folder / "model.toml").model_dump() | tables))
    for event in read_events(folder / "events.jsonl"):
        fleet.apply(event)
    return fleet


def forecast_time(fleet: WorkingFleet, unit: str = UNIT) -> float:
    """With its advice and its JSON."""
    return seconds(lambda: fleet.report_json(unit), 9, 20)


def equally_accurate_paths(fleet: WorkingFleet) -> int:
    """How many plain paths have the error at the median that ours have over other scrambles."""
    forecaster, errors = fleet._timeline(UNIT).cohort.forecaster, []
    median, own = fleet.life(UNIT).quantile(0.5), forecaster._points
    for scramble in range(1, 61):
        forecaster._points = sobol_points(len(own.weights), len(own.values) - 7, scramble)
        errors.append(fleet.life(UNIT).failure_probability(median))
    forecaster._points = own
    return int(0.25 / np.var(errors, ddof=1))


def update_rows() -> Iterator[list[str]]:
    """The same filter on both sides: a level and a rate."""
    wear = {"threshold": 1e9, "initial": 0, "rate": {"mean": 1, "sd": 0.2}, "diffusion": 2}
    fleet = WorkingFleet(validate_model({"format": 1, "name": "m", "time_unit": "h", "signals": {"x": wear}}))
    readings = np.random.default_rng(0).normal(1.2, 2, 100_000).cumsum()
    for time, value in enumerate([0, *readings[:500].tolist()]):
        fleet.apply({"type": "reading", "unit": UNIT, "time": time, "values": {"x": value}})
    assert np.isclose(rivals.progpy_filter(readings[:500], 2), fleet.predict(UNIT).signals["x"].rate.mean, rtol=1e-3)
    cohort, rows = fleet._timeline(UNIT).cohort, np.array([[update.READING, 0, 1, -1, value] for value in readings])
    ours = seconds(lambda: update.apply_events(cohort.arrays, cohort.units, rows, update.NO_TRACE, False)) / len(rows)
    yield faster(
        "One filter update",
        ours,
        "ProgPy's Kalman filter",
        seconds(lambda: rivals.progpy_filter(readings[:500], 2), 3) / 500,
    )


def turbofan_time() -> float:
    """The model that `fit` chooses for FD001, on a unit in mid-life."""
    with tempfile.TemporaryDirectory() as folder:
        train, file = turbofans.as_table("train_FD001", Path(folder)), Path(folder, "model.toml")
        monitor("fit", train, "--conditions", ",".join(turbofans.CONDITIONS), "--run-to-failure", "-o", file)
        fleet = WorkingFleet(model := load_model(file))
        for event in (event for event in read_events(train, model) if event.unit == "1" and event.time <= 120):
            fleet.apply(event)
    return forecast_time(fleet, "1")


def rows() -> Iterator[list[str]]:
    """The table's rows."""
    fleet = reference("two-states")
    prediction, ours, medians = fleet.predict(UNIT), forecast_time(fleet), []
    signal = prediction.signals["vibration"]
    theirs = seconds(
        lambda: medians.append(
            rivals.progpy_median(signal.level.mean, signal.rate.mean, signal.rate.sd, signal.diffusion.mean)
        ),
        1,
    )
    assert np.isclose(medians[0], (350 - signal.level.mean) / signal.rate.mean, rtol=0.03)
    yield faster("One forecast, advice and JSON", ours, "ProgPy's Monte Carlo", theirs)

    paths = equally_accurate_paths(fleet)
    assert np.isclose(np.median(rivals.numpy_lives(fleet, UNIT, paths, 0)), prediction.remaining_life.median, rtol=0.02)
    plain = seconds(lambda: rivals.numpy_lives(fleet, UNIT, paths, 0))
    yield faster("Its distribution alone", seconds(lambda: fleet.life(UNIT), 9, 20), f"NumPy, {paths:,} paths", plain)
    yield from update_rows()

    priced = reference(
        "two-states",
        costs={"replace": 1, "failure": 10, "repair": 0.2, "lead_time": 20},
        repair={"effect": "ard1", "efficiency": 0.5},
    )
    cohort = priced._timeline(UNIT).cohort
    outlook = cohort.forecaster.outlook(cohort.units, 0)
    advice = seconds(lambda: cohort.reporter._adviser.advise(outlook, cohort.units, 0, []), 9, 50)
    yield [
        "Advice by cost, with repairs",
        *costs("", advice, "the forecast", ours)[1:4],
        f"{advice / ours:.2f} of the time",
    ]

    states = {"states": {"s1": 1, "s2": 2}}
    few, many = (
        reference("two-states", environment=states | {"transitions": {"shape": 1e7, "scale": n / 1e9}})
        for n in (10, 10_000)
    )
    yield costs("10,000 switches ahead", forecast_time(many), "10 switches ahead", forecast_time(few))
    three = reference("unit-effects-with-gaps", correlation={"diffusion": (0.5 + 0.5 * np.eye(3)).tolist()})
    yield costs("Three correlated signals", forecast_time(three), "the two-state model", ours)
    yield costs("The fitted turbofan model", turbofan_time(), "the two-state model", forecast_time(fleet))
