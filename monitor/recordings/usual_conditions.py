"""This module corrects a whole history's readings for their operating conditions, as is done before the filter."""

from __future__ import annotations

from functools import partial

from monitor.intake.screening import Screening
from monitor.model import Model
from monitor.recordings.history import History


def under_usual_conditions(model: Model, history: History) -> History:
    """Return a history in which each reading is corrected for its conditions, just as the service corrects it."""
    if not model.normal:
        return history
    screening = Screening(model)
    return history.with_units(
        {unit: [*map(partial(screening.see, screening.new_screen()), events)] for unit, events in history.units.items()}
    )
