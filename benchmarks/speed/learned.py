"""This part times the survival forest, beside scikit-learn's own forecast from trees of the same size."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import zstandard
from sklearn.ensemble import ExtraTreesRegressor

from benchmarks.speed.timing import costs, faster, side_by_side
from monitor.events import Event, Failure, Reading
from monitor.fitting.candidates import hazard, learned
from monitor.fitting.candidates.search import FOREST, Search
from monitor.fitting.choice import try_candidates
from monitor.fitting.request import Request
from monitor.fleet import checkpoint
from monitor.fleet.batches import UNITS_TOGETHER, predictions_of
from monitor.fleet.capture import gathered
from monitor.fleet.core import FleetCore
from monitor.recordings.history import History
from monitor.risks.learned.risk import LearnedRisk

SENSORS = [f"s{number}" for number in range(10)]


def _fleet(units: int, seed: int) -> History:
    """Return a history in which half of ten noisy sensors rise late in each life."""
    random = np.random.default_rng(seed)
    events = list[Event]()
    for number, life in enumerate((50 + 100 * random.weibull(2, units)).tolist()):
        for age in np.arange(0, life, 2.0).tolist():
            values = random.normal(20, 1, len(SENSORS)) + 6 * (age / life) ** 3 * (np.arange(len(SENSORS)) % 2)
            events.append(Reading(unit=f"u{number}", time=age, values=dict(zip(SENSORS, values.tolist(), strict=True))))
        events.append(Failure(unit=f"u{number}", time=life))
    return History(events)


def rows() -> Iterator[list[str]]:
    """Yield the table's rows. Each time is for one unit of a batch."""
    search = Search(_fleet(200, 0), Request(time_unit="d"))
    search.forms = None
    try_candidates(search, [hazard.age_alone, learned.survival_forest])
    model = search.finalists[FOREST].model
    assert model.learned and model.blend
    by_age = model.model_copy(update={"learned": None, "blend": None, "ignored": SENSORS})
    fleets = [FleetCore([variant]) for variant in (model, by_age)]
    for fleet in fleets:
        for place, events in enumerate(_fleet(UNITS_TOGETHER, 1).units.values()):
            for event in events[: 1 + (len(events) - 2) * place // UNITS_TOGETHER]:
                fleet.accept(event)
    due = [[fleet.capture(name, lasts="until the next event") for name in fleet.units] for fleet in fleets]
    unit = due[0][0][0]
    captures = gathered(unit.cohort, [capture for _, capture in due[0]])

    random = np.random.default_rng(0)
    leaves = (len(model.learned.forest.features) + 100) // 200
    features = random.random((8000, model.learned.feature_count))
    theirs = ExtraTreesRegressor(100, max_features=0.3, max_leaf_nodes=leaves).fit(features, random.random((8000, 40)))
    forest = LearnedRisk(model.learned, model.blend.law, unit.reporter.risk.end)
    forecast, rival, whole, whole_by_age = np.divide(
        side_by_side(
            lambda: forest.outlooks(captures),
            lambda: theirs.predict(features[:UNITS_TOGETHER]),
            *(lambda batch=batch: list(predictions_of(batch, threads=1)) for batch in due),
            turns=10,
        ),
        UNITS_TOGETHER,
    )
    yield faster(f"A forest's life from ten sensors, by trees of {leaves} leaves", forecast, "scikit-learn", rival)
    yield costs("The whole prediction, with its blend, advice and reasons", whole, "by age alone", whole_by_age)
    states = [checkpoint.dump(batch[-1][0].cohort, batch[-1][0].state) for batch in due]
    for label, (ours, plain) in {
        "": map(len, states),
        ", compressed": map(len, map(zstandard.compress, states)),
    }.items():
        yield [f"That unit's state{label}", f"{ours} bytes", "by age alone", f"{plain} bytes", f"{ours - plain} more"]
