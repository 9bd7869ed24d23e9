"""This module fills the kernel cache before the kernels are needed.

`python -m monitor.precompile` compiles every kernel that the service uses. The container image is built with it.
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

import numpy as np

from monitor.events import parse_event
from monitor.fleet.core import FleetCore
from monitor.model import Model, validate_model
from monitor.model.arrays import to_arrays
from monitor.model.learned import Learned, LearnedSensor
from monitor.model.parts import leaves_of
from monitor.planning.candidates import candidates_of
from monitor.planning.schedule import schedule_work
from monitor.planning.windows import Window
from monitor.posterior.state import WEIGHT, LifeFacts, allocate
from monitor.risks.risk import Capture, Captures
from monitor.risks.wear.risk import Wear
from monitor.support.compiled import available_cores, cache_folder, cache_is_writable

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
"""Each small model needs one set of forecast kernels. Kernels depend on the types of arrays, not on their numbers."""
_COSTS = {"replace": 1, "failure": 9}
_LEVEL = {"mean": 0, "noise": 1, "scatter": 1}
_OTHER_KINDS: dict[str, dict[str, Any]] = {
    "no signal": {"hazard": {"scale": 9, "shape": 2}, "costs": _COSTS},
    "mended": {"hazard": {"scale": 9, "shape": 2, "restoration": 0.5}, "costs": _COSTS},
    "hidden failures": {"signals": {"wear": _WEAR}, "costs": {"replace": 1, "inspection": 0.1, "downtime_rate": 1}},
    "normal behaviour": {
        "signals": {"wear": _WEAR},
        "normal": {"limit": 4, "learning": 1, "sensors": {"wear": _LEVEL, "heat": _LEVEL}},
    },
}
"""These models need kernels that are not part of a forecast of wear."""
_REPAIRS = {"repair": {"effect": "ard1", "efficiency": 0.5}, "costs": _COSTS | {"repair": 0.3}}


def compile_forecast_in_background(models: Sequence[Model], *more_kinds: str) -> None:
    """Start a helper process that compiles the models' forecasts.

    If the calling process needs a kernel before the helper reaches it, the caller compiles that kernel itself.
    """
    kinds = [
        kind
        for kind in dict.fromkeys([*(_kind_of(model) for model in leaves_of(*models) if model.signals), *more_kinds])
        if (marker := _mark(kind)) and not marker.exists()
    ]
    if kinds and available_cores() > 1 and cache_is_writable(Wear.__module__):
        command = [sys.executable, "-m", __name__, *kinds]
        helper = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        atexit.register(helper.wait)
        atexit.register(helper.kill)  # Exit handlers run in reverse order.


def _kind_of(model: Model) -> str:
    if model.onset:
        return "onset"
    if model.forecast.samples or (len(model.failing_signals) > 1 and model.states):
        return "sampled"
    return "several signals" if len(model.failing_signals) > 1 else "one signal"


def _mark(kind: str) -> Path | None:
    """Return the file whose presence shows that a kind of model has been compiled."""
    folder = cache_folder(Wear.__module__)
    return Path(folder, f"{kind}.compiled") if folder else None


def _model(kind: str, **tables: Any) -> Model:
    return validate_model({"format": 1, "name": kind, "time_unit": "h"} | (_KINDS | _OTHER_KINDS)[kind] | tables)


def _compile_forecast(kind: str) -> None:
    """Compile a forecast's large kernels. The unit is made by hand, so that the filter need not be compiled too."""
    model = _model(kind)
    arrays = to_arrays(model)
    units = allocate(arrays, 1)
    units.mean[:] = arrays.prior_mean
    units.hypotheses[:, :1, WEIGHT] = 1.0
    capture = Capture(0.0, 0, LifeFacts.of(units.lives[0]), None)
    Wear(model).outlooks(Captures([capture], units, np.zeros(1, np.int64)))
    if marker := _mark(kind):
        with suppress(OSError):
            marker.touch()


def _compile_service(model: Model) -> None:
    """Take one unit from its first event to a place in a schedule, as the service does."""
    fleet = FleetCore([model])
    fleet.accept(parse_event({"type": "install", "unit": "u", "time": 0}))
    if model.signals:
        values = dict.fromkeys(["wear", *model.normal_names], 1)
        fleet.accept(parse_event({"type": "reading", "unit": "u", "time": 1, "values": values}))
    fleet.predict("u", [])
    fleet.predict("u")
    schedule_work(candidates_of(fleet, "u"), [Window(2.0, 1), Window(4.0, 1)], model.time_unit)


def compile_everything() -> None:
    """Compile every kernel that the service uses. The few that only a fit uses are left out."""
    for kind in _KINDS:
        _compile_forecast(kind)
        _compile_service(_model(kind, **_REPAIRS))
    for kind in _OTHER_KINDS:
        _compile_service(_model(kind))
    learned = Learned.with_no_trees(9.0, sensors={"wear": LearnedSensor(usual=0, seen=[0, 9])})
    blend = {"learned": 0.5, "law": {"scale": 9, "shape": 2}, "thresholds": {"wear": 9}}
    _compile_service(_model("closed form", learned=learned, blend=blend))


if __name__ == "__main__":
    for asked in sys.argv[1:]:
        _compile_forecast(asked)
    if not sys.argv[1:]:
        compile_everything()
