"""This study counts how often the 90 % intervals of `fit` hold the true parameters of each contract suite model."""

from __future__ import annotations

import sys

import numpy as np

from benchmarks.common import heading, row
from tests.support.family import CASES
from tests.support.recovery import recover

UNITS = 60


def main() -> None:
    """Print a row for each model. Models with a bank of filters are slower, so they get fewer runs."""
    runs = int(sys.argv[1]) if sys.argv[1:] else 200
    heading("Model", "Parameters", "Fits", "Held", "No interval", "Not converged")
    for name, (model, scenario) in CASES.items():
        banked = any(signal.diffusion.sd or signal.time_scale.log_sd for signal in model.signals.values())
        count = max(runs // (20 if len(model.signals) > 2 else 2 if banked else 1), 1)
        results = [recover(model, scenario, UNITS, seed) for seed in range(count)]
        pairs = [pair for _, pairs in results for pair in pairs]
        held = [estimate.low <= truth <= estimate.high for estimate, truth in pairs if estimate.low is not None]
        failed = sum(not fit.optimum.converged for fit, _ in results)
        row(
            [
                name,
                len(pairs) // count,
                count,
                f"{100 * np.mean(held):.1f} %",
                f"{100 - 100 * len(held) / len(pairs):.0f} %",
                failed,
            ]
        )


if __name__ == "__main__":
    main()
