"""A whole history as the filter sees it."""

from __future__ import annotations

from functools import partial

from monitor.model import Model
from monitor.normal.watcher import Watcher
from monitor.recordings.history import History


def under_usual_conditions(model: Model, history: History) -> History:
    """With what the conditions add taken out of each reading, just as the service does it."""
    if not model.normal:
        return history
    watcher = Watcher(model)
    return history.with_units(
        {unit: [*map(partial(watcher.see, watcher.new_watch()), events)] for unit, events in history.units.items()}
    )
