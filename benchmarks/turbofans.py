"""This study fits NASA's training turbofans with no model file, and reports on the test units."""

from __future__ import annotations

import gzip
import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks import surpyval_rivals
from benchmarks.common import SHARED, heading, monitor, row
from monitor import load_model, read_events
from monitor.evaluation.runs import runs_of, spans_of
from monitor.recordings.history import History
from monitor.risks.hazard.law import lives_left
from monitor.risks.hazard.regression import fit_age_law
from monitor.support.compiled import Floats

CAP = 125
CONDITIONS = ("setting1", "setting2", "setting3")
COLUMNS = ["unit", "time", *CONDITIONS, *(f"sensor{number}" for number in range(1, 22))]


def as_table(name: str, folder: Path) -> Path:
    """Write one of NASA's files into the folder with a header, and return its path."""
    text = gzip.decompress((SHARED / f"data/turbofan/{name}.txt.gz").read_bytes()).decode()
    (folder / name).write_text(f"{' '.join(COLUMNS)}\n{text}")
    return folder / name


def report(label: str, truths: Floats, capped: Floats, medians: Floats, interval: Floats | None) -> None:
    """Print a row of scores. The NASA score punishes late forecasts more than early forecasts."""
    errors = capped - np.minimum(truths, CAP)
    score = np.expm1(np.where(errors < 0, -errors / 13, errors / 10)).sum()
    rmses = [
        np.sqrt(np.mean(e**2)) for e in (errors, np.minimum(medians, CAP) - np.minimum(truths, CAP), medians - truths)
    ]
    covered = "" if interval is None else f"{100 * np.mean((interval[0] <= truths) & (truths <= interval[1])):.0f} %"
    row([label, f"{rmses[0]:.2f}", f"{rmses[1]:.2f}", f"{score:,.0f}", f"{rmses[2]:.1f}", covered])


def study(name: str, folder: Path) -> float:
    """Report one set, and return the seconds that its fit took."""
    train = as_table(f"train_{name}", folder)
    test = as_table(f"test_{name}", folder)
    model = folder / "model.toml"
    started = time.monotonic()
    monitor("fit", train, "--conditions", ",".join(CONDITIONS), "--run-to-failure", "-o", model)
    seconds = time.monotonic() - started
    truths = np.loadtxt(SHARED / f"data/turbofan/RUL_{name}.txt.gz")

    whole, capped = (
        [json.loads(line) for line in monitor("replay", test, "--model", model, "--last", *cap).splitlines()]
        for cap in ([], ["--horizon", CAP])
    )
    low, medians, high = np.array([[q["life"] for q in p["remaining_life"]["quantiles"]] for p in whole], float).T
    report(
        f"{name}: condition-monitor",
        truths,
        np.array([p["remaining_life"]["mean"] for p in capped]),
        medians,
        np.array([low, high]),
    )

    fitted = load_model(model)
    trained, tested = (History(read_events(path, fitted, run_to_failure=path == train)) for path in (train, test))
    law = fit_age_law(spans_of(runs_of(trained, fitted.time_unit))).hazard
    by_age = lives_left(law, np.array([[p["age"]] for p in whole]), np.arange(1, 200) / 200)
    report(f"{name}: age alone", truths, np.minimum(by_age, CAP).mean(axis=1), by_age[:, 99], by_age[:, [9, 189]].T)
    for label, lives in surpyval_rivals.final_forecasts(fitted, trained, tested):
        report(f"{name}: {label}, on our index", truths, np.minimum(lives[:, 1], CAP), lives[:, 1], lives[:, ::2].T)
    return seconds


def main() -> None:
    """Study the named data sets, or else FD001 and FD002."""
    heading("", "RMSE", "RMSE of the median", "NASA score", "RMSE uncapped", "90 % held")
    with tempfile.TemporaryDirectory() as folder:
        seconds = {name: study(name, Path(folder)) for name in sys.argv[1:] or ("FD001", "FD002")}
    print("\nSeconds to fit:", {name: round(taken) for name, taken in seconds.items()})


if __name__ == "__main__":
    main()
