"""This study uses the commands alone to forecast filters that the fit never saw, at random times of their lives.

python -m benchmarks.cut_filters [FOLDER_OF_ANOTHER_RELEASE]
"""

from __future__ import annotations

import csv
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import ROOT, SHARED, heading, row
from monitor.risks.hazard.law import lives_left
from monitor.risks.hazard.regression import Spans, fit_age_law

FOLDS, CUTS = 3, 10
FLAGS = ["--unit", "filter", "--time", "seconds", "--covariates", "dust_feed"]
Rows = list[dict[str, str]]


def run(source: Path, *arguments: object) -> str:
    """Run a command of the release in the folder `source`, and return its output."""
    command = [sys.executable, "-m", "monitor", *map(str, arguments)]
    return subprocess.run(command, cwd=source, capture_output=True, text=True, check=True).stdout


def written(path: Path, rows: Rows) -> Path:
    """Write the rows as a CSV file, and return its path."""
    with path.open("w", newline="") as stream:
        writer = csv.DictWriter(stream, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    return path


def main() -> None:
    """Print the mean absolute error of the median life, beside the error of a forecast from age alone."""
    source = Path(*sys.argv[1:2] or [ROOT])
    by_unit = dict[str, Rows]()
    random = np.random.default_rng(0)
    for line in csv.DictReader((SHARED / "data/filter.csv").read_text().splitlines()):
        by_unit.setdefault(line["filter"], []).append(line)
    lives = {unit: float(rows[-1]["seconds"]) for unit, rows in by_unit.items()}
    names = random.permutation(list(by_unit))
    errors = []
    with tempfile.TemporaryDirectory() as folder:
        model = Path(folder, "model.toml")
        for fold in (names[start::FOLDS].tolist() for start in range(FOLDS)):
            training = [unit for unit in by_unit if unit not in fold]
            table = written(Path(folder, "training.csv"), [line for unit in training for line in by_unit[unit]])
            run(source, "fit", table, *FLAGS, "--run-to-failure", "-o", model)
            cuts = {
                f"{unit}/{k}": by_unit[unit][: int(random.uniform(0.1, 0.95) * len(by_unit[unit]))]
                for unit in fold
                for k in range(CUTS)
            }
            table = written(
                Path(folder, "cut.csv"), [line | {"filter": name} for name, rows in cuts.items() for line in rows]
            )
            ends = np.array([lives[unit] for unit in training])
            law = fit_age_law(Spans.of_lives(0 * ends, ends, ends > 0)).hazard
            for prediction in map(
                json.loads, run(source, "replay", table, "--model", model, *FLAGS, "--last").splitlines()
            ):
                truth = lives[prediction["unit"].split("/")[0]] - prediction["time"]
                life = prediction["remaining_life"]
                low, median, high = (
                    life["horizon"] if quantile["life"] is None else quantile["life"] for quantile in life["quantiles"]
                )
                by_age = lives_left(law, prediction["time"], np.array([0.5]))[0]
                errors.append([abs(median - truth), abs(by_age - truth), low <= truth <= high])
    error, by_age, held = np.mean(errors, axis=0)
    heading("Mean error (s)", "Of age alone's", "90 % held")
    row([f"{error:.2f}", f"{error / by_age:.2f}", f"{100 * held:.0f} %"])


if __name__ == "__main__":
    main()
