"""This study checks whether the unaided fit's results stand when its tuned constants are halved or doubled.

All the constants change at once, each by a toss of a coin, which is a harder test than one at a time. A second run
takes the opposite of every toss, so that each constant is both halved and doubled.

    python -m benchmarks.constants [PAIRS_OF_RUNS]
"""

from __future__ import annotations

import ast
import pkgutil
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks import onset_simulated
from benchmarks.common import heading, row
from monitor.fitting import candidates, choice, stuck, unaided, wear

MODULES = [choice, stuck, unaided] + [
    import_module(found.name)
    for package in (candidates, wear)
    for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
]


def constants() -> dict[tuple[str, str], Any]:
    """Return every number or tuple of numbers that a module of the unaided fit defines, by module and name."""
    values = {}
    for module in MODULES:
        statements = ast.parse(Path(str(module.__file__)).read_text()).body
        targets = (statement.targets[0] for statement in statements if isinstance(statement, ast.Assign))
        for name in (node.id for target in targets for node in ast.walk(target) if isinstance(node, ast.Name)):
            value = getattr(module, name)
            is_numeric = all(type(item) in (int, float) for item in (value if type(value) is tuple else [value]))
            if name.isupper() and is_numeric and not name.endswith("_WEIGHTS"):  # Weights are grids from 0 to 1.
                values[module.__name__, name] = value
    return values


def scaled(value: Any, factor: float) -> Any:
    """Return a constant scaled by a factor.

    A share over a half has its complement scaled, so that it stays a share. A count stays at 2 or more.
    """
    if isinstance(value, tuple):
        return tuple(scaled(item, factor) for item in value)
    if isinstance(value, int):
        return max(round(value * factor), 2)
    return 1 - (1 - value) / factor if 0.5 < value < 1 else value * factor


@contextmanager
def changed(factors: dict[tuple[str, str], float]) -> Iterator[None]:
    """Scale the constants for the length of the context, also in the modules that import a constant by its name."""
    with ExitStack() as patches:
        for (home, name), value in constants().items():
            for module in MODULES:
                if module.__name__ == home or (not name.startswith("_") and vars(module).get(name) is value):
                    patches.enter_context(patch.object(module, name, scaled(value, factors[home, name])))
        yield


def main() -> None:
    """Print the results of each run on the usual simulated bearings.

    The results are the loss as a share of the true model's, the share of intervals that held, and the cost as a share
    of the best alarm's.
    """
    keys = list(constants())
    random = np.random.default_rng(0)
    heading(f"{len(keys)} constants", "Fitted to 40 lives: loss, held, cost", "To a healthy month: loss, held, cost")
    for pair in range(int(sys.argv[1]) if sys.argv[1:] else 2):
        tosses = random.choice([-1.0, 1.0], len(keys))
        for label, signs in ((f"Tosses {pair + 1}", tosses), ("Their opposite", -tosses)):
            with changed(dict(zip(keys, (2**signs).tolist(), strict=True))):
                results = [onset_simulated.study("usual", is_cold, seed=1) for is_cold in (False, True)]
            row([label, *(f"{loss:.2f}, {100 * held:.0f} %, {cost:.3f}" for loss, held, cost, _ in results)])


if __name__ == "__main__":
    main()
