"""This part times one forecast and one update of the filter."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from benchmarks.common import SHARED
from benchmarks.speed import rivals
from benchmarks.speed.timing import costs, faster, seconds, side_by_side
from monitor import Fleet, load_model, read_events
from monitor.model import validate_model
from monitor.posterior import update
from monitor.predictions import as_json
from monitor.risks.wear.methods.conditional.one_signal import ConditionalPaths
from tests.support.build import query_of

UNIT = "unit-1"


def reference(case: str, **tables: object) -> Fleet:
    """Return a fleet that holds the unit of a reference case. Any `tables` replace those of the case's model."""
    folder = SHARED / "reference/forecast" / case
    fleet = Fleet(validate_model(load_model(folder / "model.toml").model_dump() | tables))
    for event in read_events(folder / "events.jsonl"):
        fleet.apply(event)
    return fleet


def forecast(fleet: Fleet, unit: str = UNIT) -> Callable[[], bytes]:
    """Return a function that forecasts a unit, with its advice and its JSON."""
    return lambda: as_json(fleet._core.predict(unit))


def equally_accurate_paths(fleet: Fleet) -> int:
    """Return how many plain paths would match our forecast's error at the median, as measured over other scrambles."""
    query = query_of(fleet, UNIT)
    median = fleet.life(UNIT).quantile(0.5)
    lives = (ConditionalPaths(query.setting, scramble).life(query) for scramble in range(1, 101))
    chances = [life.failure_probability(median) for life in lives]
    return int(0.25 / np.var(chances, ddof=1))


def update_rows() -> Iterator[list[str]]:
    """Yield the rows that time one update beside ProgPy's. Both sides filter a level and a rate."""
    wear = {"threshold": 1e9, "initial": 0, "rate": {"mean": 1, "sd": 0.2}, "diffusion": 2}
    fleet = Fleet(validate_model({"format": 1, "name": "m", "time_unit": "h", "signals": {"x": wear}}))
    readings = np.random.default_rng(0).normal(1.2, 2, 100_000).cumsum()
    for time, value in enumerate([0, *readings[:500].tolist()]):
        fleet.apply({"type": "reading", "unit": UNIT, "time": time, "values": {"x": value}})
    cohort = fleet._core.current(UNIT).cohort
    rows = np.array([[update.READING, 0, 1, -1, value] for value in readings])
    filters = {"Kalman filter": rivals.progpy_filter, "unscented filter": rivals.progpy_unscented}
    for rival in filters.values():
        assert np.isclose(rival(readings[:500], 2), fleet.predict(UNIT).signals["x"].rate.mean, rtol=1e-3)
    updates = partial(update.apply_events, cohort.arrays, cohort.run_filters(), rows, update.NO_TRACE, False)
    for name, rival in filters.items():
        ours, theirs = side_by_side(updates, partial(rival, readings[:500], 2), turns=8)
        yield faster("One filter update", ours / len(rows), f"ProgPy's {name}", theirs / 500)


def rival_rows(fleet: Fleet) -> Iterator[list[str]]:
    """Yield the rows that time the two-state forecast beside ProgPy's and NumPy's."""
    prediction = fleet.predict(UNIT)
    medians = []
    signal = prediction.signals["vibration"]
    law = signal.level.mean, signal.rate.mean, signal.rate.sd, signal.diffusion.mean
    turns = [
        (seconds(forecast(fleet), 500), seconds(lambda: medians.append(rivals.progpy_median(*law)), 1))
        for _ in range(2)
    ]
    assert np.allclose(medians, (350 - signal.level.mean) / signal.rate.mean, rtol=0.03)
    ours, theirs = np.min(turns, axis=0)
    paths = equally_accurate_paths(fleet)
    yield faster("One forecast, advice and JSON", ours, "ProgPy's Monte Carlo, 1,024 paths", theirs)
    theirs = seconds(lambda: rivals.progpy_median(*law, paths), 1)
    yield faster("The same", ours, f"ProgPy, with the {paths:,} paths of equal accuracy", theirs)
    assert np.isclose(np.median(rivals.numpy_lives(fleet, UNIT, paths, 0)), prediction.remaining_life.median, rtol=0.02)
    ours, plain = side_by_side(partial(fleet.life, UNIT), partial(rivals.numpy_lives, fleet, UNIT, paths, 0))
    yield faster("Its distribution alone", ours, f"NumPy, {paths:,} paths", plain)


def rows() -> Iterator[list[str]]:
    """Yield the table's rows."""
    yield from rival_rows(reference("two-states"))
    yield from update_rows()
    states = {"states": {"s1": 1, "s2": 2}}
    few, many = (
        reference("two-states", environment=states | {"transitions": {"shape": 1e7, "scale": n / 1e9}})
        for n in (10, 10_000)
    )
    taken, beside = side_by_side(forecast(many), forecast(few))
    yield costs("10,000 switches ahead", taken, "10 switches ahead", beside)
