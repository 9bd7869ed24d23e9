"""Filling the kernel cache ahead of need.

`python -m monitor.precompile` compiles every kernel that forecasts use, as the container image does when it is built.
A command that finds the cache empty has another process compile the forecast, while it compiles the filter itself.
"""

from __future__ import annotations

import atexit
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from monitor.fleet import Fleet
from monitor.forecast.forecaster import Forecaster
from monitor.model import Model, validate_model
from monitor.model.arrays import to_arrays
from monitor.model.parts import leaves_of
from monitor.posterior.state import WEIGHT, allocate
from monitor.support.compiled import available_cores, cache_folder

_WEAR = {"threshold": 9, "initial": 0, "rate": {"mean": 1, "sd": 0.2}, "diffusion": 0.1, "noise": 0.1}
_SWITCHING = {
    "environment": {"states": {"a": 0, "b": 1}, "transitions": {"shape": 1, "scale": 0.1}},
    "signals": {"wear": _WEAR | {"rate_per_severity": 0.1}},
}
_KINDS: dict[str, dict[str, Any]] = {
    "one signal": _SWITCHING,
    "sampled": _SWITCHING | {"forecast": {"samples": 16}},
    "several signals": {"signals": {"wear": _WEAR, "other": _WEAR}},
    "onset": _SWITCHING | {"onset": {"scale": 9, "shape": 2}},
    "hazard": {"signals": {"wear": _WEAR}, "hazard": {"scale": 9, "shape": 1}},
    "closed form": {"signals": {"wear": _WEAR | {"noise": 0}}},
}
"""A small model for each set of kernels. They depend only on the types of a model's arrays, not on its numbers."""


def compile_forecast_in_background(models: Sequence[Model], *more_kinds: str) -> None:
    """A kernel that it has not begun when it is needed is compiled as usual."""
    kinds = [
        kind
        for kind in dict.fromkeys([*(_kind_of(model) for model in leaves_of(*models) if model.signals), *more_kinds])
        if (mark := _mark(kind)) and not mark.exists()
    ]
    if kinds and available_cores() > 1:
        command = [sys.executable, "-m", __name__, *kinds]
        helper = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        atexit.register(helper.wait)
        atexit.register(helper.kill)  # these run in reverse order


def _kind_of(model: Model) -> str:
    if model.onset:
        return "onset"
    if model.forecast.samples or (len(model.failing_signals) > 1 and model.states):
        return "sampled"
    return "several signals" if len(model.failing_signals) > 1 else "one signal"


def _mark(kind: str) -> Path | None:
    """A file that shows that a kind has been compiled."""
    folder = cache_folder(Forecaster.__module__)
    return Path(folder, f"{kind}.compiled") if folder else None


def _model(kind: str, **tables: Any) -> Model:
    return validate_model({"format": 1, "name": kind, "time_unit": "h"} | _KINDS[kind] | tables)


def _compile_forecast(kind: str) -> None:
    """The unit is made by hand, so as not to need the filter. The small kernels are left to the other process."""
    arrays = to_arrays(model := _model(kind))
    units = allocate(arrays, 1)
    units.mean[:], units.hypotheses[:, :1, WEIGHT] = arrays.prior_mean, 1.0
    forecaster = Forecaster(model, arrays)
    forecaster.serve([forecaster.query(units, 0)])
    if mark := _mark(kind):
        with suppress(OSError):
            mark.touch()


def _compile_everything() -> None:
    repair, costs = {"effect": "ard1", "efficiency": 0.5}, {"replace": 1, "failure": 9, "repair": 0.3}
    for kind in _KINDS:
        _compile_forecast(kind)
        fleet = Fleet(_model(kind, repair=repair, costs=costs))
        fleet.apply({"type": "reading", "unit": "u", "time": 1, "values": {"wear": 1}})
        fleet.predict("u", [])
        fleet.predict("u")


if __name__ == "__main__":
    for asked in sys.argv[1:]:
        _compile_forecast(asked)
    if not sys.argv[1:]:
        _compile_everything()
