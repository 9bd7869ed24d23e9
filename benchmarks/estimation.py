"""This module repeats the simulation studies of Leroy and others (2022) and of Fang and Pan (2023, §4.1).

It also measures how fitting scales.
"""

from __future__ import annotations

import sys
import time
from itertools import product

import numpy as np

from benchmarks.common import heading, row
from monitor.events import parse_event
from monitor.fitting.fit import Fit, fit_history
from monitor.model import Model, validate_model
from monitor.recordings.history import History
from simulators import plant
from simulators.scenario import Scenario

HEAD = {"format": 1, "name": "study", "time_unit": "h"}
OPEN = {"mean": "fit", "sd": "fit"}
SCHEMES = ("both", "before", "after", "neither")
# A situation gives the efficiency, the readings between repairs, the number of repairs and the period. The last two
# situations have 16 readings in every scheme.
SITUATIONS = [
    (0.5, 2, 3, 6),
    (0.5, 5, 3, 6),
    (0.5, 2, 7, 6),
    (0.1, 2, 7, 6),
    (0.9, 2, 7, 6),
    (0.5, "near", 7, 10),
    (0.5, "far", 7, 10),
]


def history(model: Model, scenario: Scenario, units: int, seed: int) -> History:
    """Return a simulated history."""
    return History(parse_event(event) for _, events in plant.simulate(model, scenario, units, seed) for event in events)


def leroy_design(between: int | str, repairs: int, period: int, scheme: str) -> Scenario:
    """Return the scenario of one unit's readings.

    Where the schemes have equal totals, a scheme that reads at a repair takes fewer readings between repairs.
    """
    if isinstance(between, int):
        offsets = period * np.arange(1, between + 1) / (between + 1)
    else:
        early, late = (1, 9) if between == "near" else (4, 6)
        offsets = np.array({"both": [], "before": [early], "after": [late], "neither": [early, late]}[scheme])
    end = period * (repairs + 1) - 1e-6  # The last reading comes just before a further repair.
    times = [0, *(period * np.arange(repairs + 1)[:, None] + offsets).ravel(), end]
    return Scenario(period, end, times, repair_every=period, scheme=scheme)


def leroy(runs: int) -> None:
    """Print the root mean square errors of the rate, the squared diffusion and the efficiency."""
    heading("Situation", *(f"{number}: {scheme}" for number, scheme in enumerate(SCHEMES, 1)))
    for number, (efficiency, *design) in enumerate(SITUATIONS, 1):
        wear = {"threshold": 1e6, "initial": 0, "rate": 2, "diffusion": 5**0.5}
        cells = []
        model = validate_model(HEAD | {"signals": {"x": wear}, "repair": {"effect": "ard1", "efficiency": efficiency}})
        spec = HEAD | {
            "signals": {"x": wear | {"rate": "fit", "diffusion": "fit"}},
            "repair": {"effect": "ard1", "efficiency": "fit"},
        }
        for scheme in SCHEMES:
            fits = [
                fit_history(spec, history(model, leroy_design(*design, scheme), 1, seed)).model for seed in range(runs)
            ]
            estimates = np.array(
                [(m.signals["x"].rate.mean, m.signals["x"].diffusion.mean ** 2, m.repair.efficiency) for m in fits]
            )
            cells.append(
                " / ".join(f"{error:.2f}" for error in np.sqrt(((estimates - [2, 5, efficiency]) ** 2).mean(axis=0)))
            )
        row([f"{number}: {', '.join(map(str, (efficiency, *design)))}", *cells])


def fang_fit(units: int, readings: int, seed: int) -> tuple[Fit, float]:
    """Fit the paper's model M0 to three signals, and return the fit and the seconds that it took.

    The rates' sds and correlations are our own choice.
    """
    signals = {
        name: {"threshold": 1e6, "initial": {"mean": a, "sd": 1}, "rate": {"mean": b, "sd": 0.8}, "diffusion": d**0.5}
        for name, a, b, d in zip("xyz", (3, 4, 5), (5, 4, 3), (4, 5, 6), strict=True)
    }
    within = 0.5 + 0.5 * np.eye(3)
    across = 0.3 + 0.3 * np.eye(3)
    model = validate_model(
        HEAD | {"signals": signals, "correlation": {"units": np.block([[within, across], [across, within]]).tolist()}}
    )
    keys = {"threshold": 1e6, "initial": OPEN, "rate": OPEN, "diffusion": "fit"}
    data = history(model, Scenario(every=1, until=readings, substeps=1), units, seed)
    started = time.perf_counter()
    fit = fit_history(HEAD | {"signals": {name: dict(keys) for name in signals}, "correlation": {"units": "fit"}}, data)
    assert fit.estimates
    return fit, time.perf_counter() - started


def fang(runs: int) -> None:
    """Print the errors of the estimates, by the number of units and of readings."""
    heading(
        "Units", "Readings", "Mean rate", "Rate variance", "Rate correlation", "Initial with rate", "Squared diffusion"
    )
    for units, readings in product((10, 20, 30), (15, 30)):
        errors = []
        for model in (fang_fit(units, readings, seed)[0].model for seed in range(runs)):
            rates, sds, diffusions = np.array(
                [(s.rate.mean, s.rate.sd, s.diffusion.mean) for s in model.signals.values()]
            ).T
            matrix = np.array(model.correlation.units)
            correlations = matrix[[3, 3, 4], [4, 5, 5]] - 0.5, matrix.diagonal(3) - 0.6
            errors.append([rates - [5, 4, 3], sds**2 - 0.64, *correlations, diffusions**2 - [4, 5, 6]])
        row([units, readings, *(f"{error:.3f}" for error in np.sqrt((np.array(errors) ** 2).mean(axis=(0, 2))))])


def scaling() -> None:
    """Print the time of a fit with its standard errors, once the kernels are compiled."""
    heading("Units", "Readings", "Median seconds", "Longest")
    for units, readings in ((30, 30), (300, 30), (30, 300)):
        seconds = [fang_fit(units, readings, seed)[1] for seed in range(8)][1:]
        row([units, readings, f"{np.median(seconds):.2f}", f"{max(seconds):.2f}"])


if __name__ == "__main__":
    for study in sys.argv[1:] or ("leroy", "fang", "scaling"):
        {"leroy": lambda: leroy(300), "fang": lambda: fang(40), "scaling": scaling}[study]()
