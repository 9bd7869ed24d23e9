"""One forecast, and one update."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import turbofans
from benchmarks.common import SHARED, monitor
from benchmarks.speed import rivals
from benchmarks.speed.timing import costs, faster, seconds, shown, side_by_side
from monitor import Fleet, load_model, read_events
from monitor.forecast.sobol import sobol_points
from monitor.model import validate_model
from monitor.posterior import update

UNIT = "unit-1"


def reference(case: str, **tables: object) -> Fleet:
    """The unit of a reference case, perhaps with some tables changed."""
    folder = SHARED / "reference/forecast" / case
    fleet = Fleet(validate_model(load_model(folder / "model.toml").model_dump() | tables))
    for event in read_events(folder / "events.jsonl"):
        fleet.apply(event)
    return fleet


def forecast(fleet: Fleet, unit: str = UNIT) -> Callable[[], bytes]:
    """With its advice and its JSON."""
    return partial(fleet._core.report_json, unit)


def equally_accurate_paths(fleet: Fleet) -> int:
    """How many plain paths have the error at the median that ours have over other scrambles."""
    forecaster, errors = fleet._core.current(UNIT).cohort.forecaster, []
    median, own = fleet.life(UNIT).quantile(0.5), forecaster._points
    for scramble in range(1, 61):
        forecaster._points = sobol_points(len(own.weights), len(own.values) - 7, scramble)
        errors.append(fleet.life(UNIT).failure_probability(median))
    forecaster._points = own
    return int(0.25 / np.var(errors, ddof=1))


def update_rows() -> Iterator[list[str]]:
    """The same filter on both sides: a level and a rate."""
    wear = {"threshold": 1e9, "initial": 0, "rate": {"mean": 1, "sd": 0.2}, "diffusion": 2}
    fleet = Fleet(validate_model({"format": 1, "name": "m", "time_unit": "h", "signals": {"x": wear}}))
    readings = np.random.default_rng(0).normal(1.2, 2, 100_000).cumsum()
    for time, value in enumerate([0, *readings[:500].tolist()]):
        fleet.apply({"type": "reading", "unit": UNIT, "time": time, "values": {"x": value}})
    cohort, rows = fleet._core.current(UNIT).cohort, np.array([[update.READING, 0, 1, -1, value] for value in readings])
    filters = {"Kalman filter": rivals.progpy_filter, "unscented filter": rivals.progpy_unscented}
    for rival in filters.values():
        assert np.isclose(rival(readings[:500], 2), fleet.predict(UNIT).signals["x"].rate.mean, rtol=1e-3)
    updates = partial(update.apply_events, cohort.arrays, cohort.run_filters(), rows, update.NO_TRACE, False)
    for name, rival in filters.items():
        ours, theirs = side_by_side(updates, partial(rival, readings[:500], 2), turns=8)
        yield faster("One filter update", ours / len(rows), f"ProgPy's {name}", theirs / 500)


def turbofan() -> Fleet:
    """The model that `fit` chooses for FD001, with unit 1 in mid-life."""
    with tempfile.TemporaryDirectory() as folder:
        train, file = turbofans.as_table("train_FD001", Path(folder)), Path(folder, "model.toml")
        monitor("fit", train, "--conditions", ",".join(turbofans.CONDITIONS), "--run-to-failure", "-o", file)
        fleet = Fleet(model := load_model(file))
        for event in (event for event in read_events(train, model) if event.unit == "1" and event.time <= 120):
            fleet.apply(event)
    return fleet


def rival_rows(fleet: Fleet) -> Iterator[list[str]]:
    """The two-state forecast beside ProgPy's and NumPy's."""
    prediction, medians = fleet.predict(UNIT), []
    signal = prediction.signals["vibration"]
    law = signal.level.mean, signal.rate.mean, signal.rate.sd, signal.diffusion.mean
    turns = [
        (seconds(forecast(fleet), 500), seconds(lambda: medians.append(rivals.progpy_median(*law)), 1))
        for _ in range(4)
    ]
    assert np.allclose(medians, (350 - signal.level.mean) / signal.rate.mean, rtol=0.03)
    ours, theirs = np.min(turns, axis=0)
    yield faster("One forecast, advice and JSON", ours, "ProgPy's Monte Carlo", theirs)

    paths = equally_accurate_paths(fleet)
    assert np.isclose(np.median(rivals.numpy_lives(fleet, UNIT, paths, 0)), prediction.remaining_life.median, rtol=0.02)
    ours, plain = side_by_side(partial(fleet.life, UNIT), partial(rivals.numpy_lives, fleet, UNIT, paths, 0))
    yield faster("Its distribution alone", ours, f"NumPy, {paths:,} paths", plain)


def advice_row() -> list[str]:
    """The dearest kind: by cost, with repairs to weigh."""
    prices = {"replace": 1, "failure": 10, "repair": 0.2, "lead_time": 20}
    fleet = reference("two-states", costs=prices, repair={"effect": "ard1", "efficiency": 0.5})
    cohort = fleet._core.current(UNIT).cohort
    outlook = partial(cohort.forecaster.outlook, cohort.run_filters(), 0)
    advice, alone = side_by_side(
        partial(cohort.reporter.adviser.advise, outlook(), cohort.run_filters(), 0, []), outlook
    )
    return ["Advice by cost, with repairs", shown(advice), "its forecast", shown(alone), f"{advice / alone:.2f} of it"]


def rows() -> Iterator[list[str]]:
    """The table's rows."""
    yield from rival_rows(fleet := reference("two-states"))
    yield from update_rows()
    yield advice_row()

    states = {"states": {"s1": 1, "s2": 2}}
    few, many = (
        reference("two-states", environment=states | {"transitions": {"shape": 1e7, "scale": n / 1e9}})
        for n in (10, 10_000)
    )
    three = reference("unit-effects-with-gaps", correlation={"diffusion": (0.5 + 0.5 * np.eye(3)).tolist()})
    for work, ours, yardstick, theirs in (
        ("10,000 switches ahead", forecast(many), "10 switches ahead", forecast(few)),
        ("Three correlated signals", forecast(three), "the two-state model", forecast(fleet)),
        ("The fitted turbofan model", forecast(turbofan(), "1"), "the two-state model", forecast(fleet)),
    ):
        taken, beside = side_by_side(ours, theirs)
        yield costs(work, taken, yardstick, beside)
