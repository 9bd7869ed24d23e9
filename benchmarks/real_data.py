"""This study fits public degradation data unaided, and forecasts each unit by a model that was fitted without it."""

from __future__ import annotations

import sys
import tempfile
from collections import defaultdict
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from benchmarks import surpyval_rivals
from benchmarks.common import SHARED, heading, monitor, row
from monitor import load_model, read_events
from monitor.evaluation.backtest import backtest
from monitor.evaluation.cases import CHANCES, HIGH, LOW, MEDIAN, LifeCases
from monitor.evaluation.evaluator import Evaluator
from monitor.fitting.refit import refitter
from monitor.model import Model
from monitor.recordings.history import History

FOLDS = 5
SETS = {
    "virkler": "--unit specimen --time cycles --run-to-failure",
    "filter": "--unit filter --time seconds --covariates dust_feed --run-to-failure",
    "gaas_laser": "--time hours --threshold increase=10",
    "alloy_a": "--unit specimen --time megacycles --threshold inches=1.6",
    "battery": "--unit battery --time cycle --threshold capacity_ah=1.4",
    # The membranes have no failure level. This threshold lies below nearly every reading, and no figure depends on it.
    "membrane": "--time date --signals s3sf --repairs cip --threshold s3sf=0.02",
}


def report(label: str, fractions: np.ndarray, cases: LifeCases) -> None:
    """Print a row of scores over the lives that ended in failure."""
    known = ~np.isnan(cases.quantiles[:, MEDIAN])
    failed = cases.where(known)
    fractions = fractions[known]
    errors = failed.medians - failed.truths
    late = fractions > 2 / 3
    marked = np.isin(fractions.round(2), [0.3, 0.6, 0.9])
    held = (failed.quantiles[:, LOW] <= failed.truths) & (failed.truths <= failed.quantiles[:, HIGH])
    shares = [f"{100 * held[chosen].mean():.0f} %" for chosen in (failed.failed, marked, late)]
    row(
        [
            label,
            f"{100 * (abs(errors) / (failed.ages + failed.truths))[marked].mean():.2f} %",
            f"{np.sqrt(np.mean(errors[late] ** 2)):.4g}",
            *shares,
        ]
    )


def best_rival(model: Model, history: History, cases: LifeCases) -> tuple[str, LifeCases]:
    """Return the name and forecasts of SurPyval's best model on the same folds and cases, as picked in hindsight."""
    paths, threshold = surpyval_rivals.signal_paths(model, history)
    forecasts: dict[str, np.ndarray] = defaultdict(lambda: np.full_like(cases.quantiles, np.nan))
    for fold in history.folds(FOLDS):
        for label, rival in surpyval_rivals.rivals(
            [path for unit, path in paths.items() if unit not in fold], threshold
        ):
            for index in np.flatnonzero(np.isin(cases.units, fold) & cases.failed):
                points = surpyval_rivals.forecast(
                    rival, paths[cases.units[index]], cases.ages[index], 2 * (cases.ages + cases.truths).max()
                )
                forecasts[label][index] = np.interp(CHANCES, [0.05, 0.5, 0.95], points)
    errors = {label: abs(q[:, MEDIAN] - cases.truths)[cases.failed] for label, q in forecasts.items()}
    best = min(
        (label for label in errors if np.isnan(errors[label]).mean() < 0.1), key=lambda label: np.nanmean(errors[label])
    )
    return best, replace(cases, quantiles=forecasts[best])


def study(name: str, model_file: Path) -> str:
    """Print a data set's rows, and return further remarks on its fit."""
    data = SHARED / f"data/{name}.csv"
    monitor("fit", data, *SETS[name].split(), "-o", model_file)
    model = load_model(model_file)
    history = History(read_events(data, model, run_to_failure="--run-to-failure" in SETS[name]))
    result = backtest(model, history, 30 if model.repair else None, min(FOLDS, len(history.units)), refitter(model))
    if not model.repair:
        fractions = result.fractions
        cases = result.through_life
        report(f"{name} ({result.failures} of {result.lives} fail)", fractions, cases)
        if by_age := Evaluator.for_model(model, history).by_age_alone(cases, history.folds(FOLDS)):
            report("age alone", fractions, by_age)
        if find_spec("surpyval"):
            label, rival = best_rival(model, history, cases)
            report(label, fractions, rival)
    lines = model_file.read_text().splitlines()
    remarks = [line for line in lines if line.startswith(("# Chosen", "effect", "efficiency"))]
    return (
        f"{name}: {' '.join(remarks)}\n  {result.judgement.verdict}; survivors counted,"
        f" 90 % held {result.scores and result.scores.coverage_90}; {result.levels}"
    )


def main() -> None:
    """Study the named data sets, or all of them."""
    heading("", "Life error at 30, 60, 90 %", "RMSE, last third", "90 % held", "at 30, 60, 90 %", "in the last third")
    with tempfile.TemporaryDirectory() as folder:
        remarks = [study(name, Path(folder, "model.toml")) for name in sys.argv[1:] or SETS]
    print("", *remarks, sep="\n")


if __name__ == "__main__":
    main()
