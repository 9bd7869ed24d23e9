"""Real bearings, cells and coatings, with the model chosen unaided and whole units left out."""

from __future__ import annotations

import sys
import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from benchmarks import rivals
from benchmarks.common import SHARED, heading, row
from monitor import read_events
from monitor.backtest.baseline import by_age_alone
from monitor.backtest.cases import HIGH, LOW, MEDIAN, LifeCases
from monitor.backtest.outcomes import Outcome, outcomes
from monitor.backtest.replay import FRACTIONS, Player, forecast_lives
from monitor.events import Reading
from monitor.fitting.automatic.choice import choose_model
from monitor.fitting.automatic.request import Request
from monitor.model import Model
from monitor.recordings.history import History

MOST_READINGS = 300


class Study(NamedTuple):
    """A data set, and what `fit` is told of it."""

    file: str
    folds: int
    flags: dict[str, object]
    request: Request = Request()
    features: rivals.Features | None = None


FAILED = {"run_to_failure": True}
COATING = Request(thresholds={"damage": -0.3})
STUDIES = {
    "bearings": Study("bearings.csv.gz", 3, FAILED, features=rivals.bearing_features("rms_h")),
    "bearings, one sensor": Study(
        "bearings.csv.gz", 3, FAILED | {"signals": ["rms_h"]}, features=rivals.bearing_features("rms_h")
    ),
    "cells": Study("cells.csv", 2, FAILED, features=rivals.cell_features),
    "coatings": Study("coatings.csv", 4, {"signals": ["damage"]}, COATING),
    "coatings with weather": Study(
        "coatings.csv", 4, {"signals": ["damage"], "covariates": ["uv", "temp", "rh"]}, COATING
    ),
}


def read(study: Study) -> History:
    """With each life's readings thinned evenly, back from its last."""
    whole, events = History(read_events(SHARED / "data" / study.file, **study.flags)), []
    for own in whole.units.values():
        readings = [position for position, event in enumerate(own) if isinstance(event, Reading)]
        kept = {readings[round(k)] for k in np.linspace(0, len(readings) - 1, MOST_READINGS)}
        events += [event for position, event in enumerate(own) if position in kept or not isinstance(event, Reading)]
    return History(events)


def early_orders(model: Model, history: History, fold: list[str]) -> list[bool]:
    """Whether each forecast in the first fifth of a life says `replace`."""
    player, said = Player(model, history), []
    for life in history.only(fold).lives(model.time_unit):
        for fraction in FRACTIONS[FRACTIONS <= 0.2]:
            player.play_through(life, int(life.ages.searchsorted(fraction * life.ages[-1], "right")) - 1)
            said.append(player.fleet.report(life.unit)["recommendation"]["action"] == "replace")
    return said


def at_readings(model: Model, history: History, outcome: Outcome, fractions: list[float]) -> LifeCases:
    """The forecasts at the newest reading by each fraction. So reports of the weather change none of the moments."""
    events = zip(outcome.life.ages, outcome.life.events, strict=True)
    ages = np.array([age for age, event in events if isinstance(event, Reading)])
    newest = ages.searchsorted(np.multiply(fractions, outcome.end * (1 + 1e-12)), "right") - 1
    kept = (newest >= 0) & (ages[newest] < outcome.end)
    cases = forecast_lives(model, history, [outcome], (ages[newest[kept]] / outcome.end).tolist())
    return replace(cases, fractions=np.array(fractions)[kept])


def held(cases: LifeCases) -> str:
    """How often the 90 % intervals held the lives that failed, in all and by third of life."""
    cases = cases.where(cases.failed)
    inside = (cases.quantiles[:, LOW] <= cases.truths) & (cases.truths <= cases.quantiles[:, HIGH])
    thirds = [f"{100 * inside[(cases.fractions * 3).astype(int) == third].mean():.0f}" for third in range(3)]
    return f"{100 * inside.mean():.0f} % ({', '.join(thirds)})"


def study(name: str) -> list[str]:
    """Print one row, and return the forms that were chosen."""
    own = STUDIES[name]
    history, parts, ends, orders, forms, seconds = read(own), [], [], [], [], []
    folds = history.folds(own.folds)
    for fold in folds:
        started = time.monotonic()
        choice = choose_model(history.only(unit for unit in history.units if unit not in fold), own.request)
        seconds.append(time.monotonic() - started)
        model = choice.model
        known = outcomes(history.lives(model.time_unit), model)
        left_out = [outcome for outcome in known if outcome.life.unit in fold]
        parts += [at_readings(model, history, outcome, FRACTIONS.tolist()) for outcome in left_out]
        ends += [at_readings(model, history, outcome, [0.99]) for outcome in left_out]
        orders += early_orders(model, history, fold)
        forms.append(f"{choice.winner and choice.winner.form}{' (by age)' * bool(model.forecast.by_age)}")
    cases, last = LifeCases.joined(parts), LifeCases.joined(ends)
    loss, by_age = cases.pinball_losses().mean(), by_age_alone(cases, known, folds)
    neighbours = own.features and rivals.nearest_neighbours(cases, history.lives(model.time_unit), folds, own.features)
    ratios = [f"{loss / rival.pinball_losses().mean():.2f}" if rival else "" for rival in (by_age, neighbours)]
    at_end = np.median((last.quantiles[:, MEDIAN] / last.truths)[last.failed])
    row(
        [
            name,
            f"{loss:.4f}",
            *ratios,
            held(cases),
            f"{100 * np.mean(orders):.0f} %",
            f"{at_end:.1f}",
            f"{np.mean(seconds):.0f}",
        ]
    )
    return forms


def main() -> None:
    """Every study, or those named."""
    heading(
        "", "Loss", "Of age alone", "Of nearest neighbours", "90 % held (by third)", "`replace` in the first fifth",
        "Median over truth at 99 %", "Seconds a fit",
    )  # fmt: skip
    chosen = {name: study(name) for name in sys.argv[1:] or STUDIES}
    print("", *(f"{name}: {'; '.join(forms)}" for name, forms in chosen.items()), sep="\n")


if __name__ == "__main__":
    main()
