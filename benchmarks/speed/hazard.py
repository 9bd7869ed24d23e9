"""This part times life data and hazards, beside lifelines and beside wear alone."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from pathlib import Path

import lifelines
import numpy as np
import pandas as pd

from benchmarks.speed.fleets import BEARING
from benchmarks.speed.timing import costs, faster, seconds, side_by_side
from monitor import Fleet, fit_model, load_model
from monitor.model.hazard import Hazard
from monitor.risks.hazard.regression import Spans, fit_regression
from monitor.risks.hazard.risk import SuddenFailure


def _lives(count: int) -> pd.DataFrame:
    random = np.random.default_rng(0)
    lives = 100 * random.weibull(2, count)
    watched = random.uniform(1, 200, count)
    return pd.DataFrame({"hours": np.minimum(lives, watched).round(3) + 0.001, "failed": (lives < watched).astype(int)})


def rows() -> Iterator[list[str]]:
    """Yield the table's rows."""
    table = _lives(10_000)
    spans = Spans.of_lives(np.zeros(len(table)), table.hours.to_numpy(), table.failed.to_numpy(bool))
    theirs = lifelines.WeibullAFTFitter()
    ours = seconds(lambda: fit_regression(spans, "weibull"))
    yield faster(
        "A Weibull fit to 10,000 lives", ours, "lifelines", seconds(lambda: theirs.fit(table, "hours", "failed"), 2)
    )

    hazard = Hazard(scale=100, shape=2)
    risk = SuddenFailure(hazard, 5000)
    first_life = table[:1]
    taken = seconds(lambda: risk.lives(np.array([[40.0]]), [[]]), number=200)
    times = np.linspace(0, 300, 130)
    rival = seconds(lambda: theirs.predict_survival_function(first_life, times, conditional_after=[40.0]))
    yield faster("One unit's life by its hazard", taken, "lifelines", rival)

    wear = load_model(BEARING)
    fleets = [Fleet(model) for model in (wear.model_copy(update={"hazard": Hazard(scale=2000, shape=1)}), wear)]
    for fleet in fleets:
        fleet.apply({"type": "reading", "unit": "u", "time": 10, "values": {"vibration": 10}})
    both, alone = side_by_side(*(lambda fleet=fleet: fleet.predict("u") for fleet in fleets))
    yield costs("A forecast by wear and a hazard", both, "wear alone", alone)

    with tempfile.TemporaryDirectory() as folder:
        _lives(1_000_000).to_csv(path := Path(folder, "lives.csv"), index=False)
        fit = seconds(lambda: fit_model(path, duration="hours", failed="failed"), 1)
        yield costs(
            "`fit` of a million lives, from the file", fit, "pandas reading it", seconds(lambda: pd.read_csv(path), 2)
        )
