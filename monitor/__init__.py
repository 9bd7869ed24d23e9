"""This package gives residual life and maintenance advice for every machine, from a stream of events.

The names in `__all__` are the public library, and keep working from one release to the next.
Everything in the submodules is internal.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from monitor.fleet import Fleet, new_unit_life
    from monitor.library.backtesting import backtest_model
    from monitor.library.fitting import fit_model
    from monitor.library.forecasting import forecast_table
    from monitor.library.outlook import fleet_outlook
    from monitor.model import Model, load_model
    from monitor.recordings import read_events
    from monitor.support.errors import EventError, ForecastError, InputError, ModelError

__version__ = "0.5.0"

__all__ = [
    "EventError",
    "Fleet",
    "ForecastError",
    "InputError",
    "Model",
    "ModelError",
    "backtest_model",
    "fit_model",
    "fleet_outlook",
    "forecast_table",
    "load_model",
    "new_unit_life",
    "read_events",
]

_HOMES = {
    "Fleet": "fleet",
    "new_unit_life": "fleet",
    "load_model": "model",
    "Model": "model",
    "read_events": "recordings",
    "fit_model": "library.fitting",
    "backtest_model": "library.backtesting",
    "fleet_outlook": "library.outlook",
    "forecast_table": "library.forecasting",
}


def __getattr__(name: str) -> object:
    """Import a public name on first use, so that the command's help does not wait for Numba."""
    if name not in __all__:
        raise AttributeError(f"module 'monitor' has no attribute {name!r}")
    return getattr(import_module(f"monitor.{_HOMES.get(name, 'support.errors')}"), name)
