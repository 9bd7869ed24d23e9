"""This study fits real fleets unaided. Every second, third or fourth unit, in order of name, is left out in turn."""

from __future__ import annotations

import sys
import time
from typing import NamedTuple

import numpy as np

from benchmarks import rivals
from benchmarks.common import SHARED, heading, row
from monitor import read_events
from monitor.evaluation.cases import LifeCases
from monitor.evaluation.coverage import held
from monitor.evaluation.evaluator import Evaluator
from monitor.evaluation.moments import at_fractions
from monitor.evaluation.player import Player
from monitor.events import Reading
from monitor.fitting.choice import choose_candidate
from monitor.fitting.request import Request
from monitor.model import Model
from monitor.recordings.history import History

MOST_READINGS = 300


class Study(NamedTuple):
    """A study names a data set, and holds what `fit` is told about the data."""

    file: str
    folds: int
    flags: dict[str, object]
    request: Request = Request()
    features: rivals.Features | None = None


FAILED = {"run_to_failure": True}
COATING = Request(thresholds={"damage": -0.3})
STUDIES = {
    "bearings": Study("bearings.csv.gz", 3, FAILED, features=rivals.bearing_features("rms_h")),
    "filters": Study("filter.csv", 3, FAILED | {"unit": "filter", "time": "seconds", "covariates": ["dust_feed"]}),
    "cracks": Study("virkler.csv", 2, FAILED | {"unit": "specimen", "time": "cycles"}),
    "cells": Study("cells.csv", 2, FAILED, features=rivals.cell_features),
    "coatings": Study("coatings.csv", 4, {"signals": ["damage"]}, COATING),
    "coatings with weather": Study(
        "coatings.csv", 4, {"signals": ["damage"], "covariates": ["uv", "temp", "rh"]}, COATING
    ),
}


def read(study: Study) -> History:
    """Return a study's history, with each unit's readings thinned evenly from its first to its last."""
    whole = History(read_events(SHARED / "data" / study.file, **study.flags))
    events = []
    for unit_events in whole.units.values():
        readings = [position for position, event in enumerate(unit_events) if isinstance(event, Reading)]
        kept = {readings[round(k)] for k in np.linspace(0, len(readings) - 1, MOST_READINGS)}
        events += [
            event for position, event in enumerate(unit_events) if position in kept or not isinstance(event, Reading)
        ]
    return History(events)


def early_orders(model: Model, evaluator: Evaluator, fold: list[str]) -> list[bool]:
    """Return whether each forecast in the first fifth of a life says `replace`."""
    player = Player(model, evaluator.recorded)
    runs = [run for run in evaluator.runs if run.life.unit in fold]
    moments = (moment for run in runs for _, moment in at_fractions(run, [0.05, 0.1, 0.15, 0.2]))
    return [
        unit.reporter.advice(unit.outlooks(capture))[0].action == "replace"
        for unit, capture in map(player.capture, moments)
    ]


def study(name: str) -> list[str]:
    """Print one row, and return what was chosen."""
    setup = STUDIES[name]
    history = read(setup)
    choices = []
    seconds = []
    folds = [sorted(history.units)[first :: setup.folds] for first in range(setup.folds)]
    for fold in folds:
        started = time.monotonic()
        choices.append(
            choose_candidate(history.only(unit for unit in history.units if unit not in fold), setup.request)
        )
        seconds.append(time.monotonic() - started)
    models = [choice.model for choice in choices]
    evaluator = Evaluator.for_model(models[0], history)
    cases = evaluator.left_out(models, folds)
    pairs = list(zip(models, folds, strict=True))
    orders = [order for model, fold in pairs for order in early_orders(model, evaluator, fold)]
    last = LifeCases.joined(
        [
            evaluator.lives_at(
                model,
                [
                    m
                    for run in evaluator.runs
                    if run.failed and run.life.unit in fold
                    for _, m in at_fractions(run, [0.99])
                ],
            )
            for model, fold in pairs
        ]
    )
    lives = history.lives(models[0].time_unit)
    neighbours = setup.features and rivals.nearest_neighbours(cases, lives, folds, setup.features)
    forests = [
        model.model_copy(update={"blend": model.blend.model_copy(update={"learned": 1.0, "age": 0.0})})
        for model in models
        if model.learned and model.blend
    ]
    by_forest = evaluator.left_out(forests, folds) if len(forests) == len(folds) else None
    ratios = [
        f"{cases.loss() / rival.loss():.2f}" if rival else ""
        for rival in (evaluator.by_age_alone(cases, folds), neighbours, by_forest)
    ]
    row(
        [
            name,
            f"{cases.loss():.4f} ({cases.scoring.rule})",
            *ratios,
            f"{100 * (held(cases) or np.nan):.0f} %",
            f"{100 * np.mean(orders):.0f} %",
            f"{np.median(last.medians / last.truths):.1f}",
            f"{np.mean(seconds):.0f}",
        ]
    )
    return [
        f"{choice.judgement.verdict},"
        f" {next((tried.form for tried in (*choice.tried, *choice.finalists) if tried.is_chosen), '')}"
        f", the forest's weight {choice.model.blend.learned if choice.model.blend else 0}"
        for choice in choices
    ]


def main() -> None:
    """Run the named studies, or all of them."""
    heading(
        "", "Loss", "Of age alone", "Of nearest neighbours", "Of its forest alone",
        "90 % held", "`replace` in the first fifth",
        "Median over truth at 99 %", "Seconds a fit",
    )  # fmt: skip
    chosen = {name: study(name) for name in sys.argv[1:] or STUDIES}
    print("", *(f"{name}: {'; '.join(forms)}" for name, forms in chosen.items()), sep="\n")


if __name__ == "__main__":
    main()
