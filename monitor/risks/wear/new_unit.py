"""This module sets up a unit of which nothing is known but its model."""

from __future__ import annotations

import numpy as np

from monitor.model import Model
from monitor.model.arrays import to_arrays
from monitor.posterior.encoding import Encoder
from monitor.posterior.state import allocate
from monitor.posterior.update import NO_TRACE, apply_events
from monitor.risks.wear.forecaster import Forecaster


class NewUnit:
    """A new unit in slot 0 of `units`, with its forecaster. Its forecasts use `samples` paths, if that is given."""

    def __init__(self, model: Model, samples: int | None = None) -> None:
        if samples:
            model = model.model_copy(
                update={"forecast": model.forecast.model_copy(update={"samples": samples, "method": "auto"})}
            )
        self.arrays = to_arrays(model)
        self.units = allocate(self.arrays, 1)
        self.forecaster = Forecaster(model, self.arrays)
        apply_events(self.arrays, self.units, np.array([Encoder(model).creation(0)], dtype=np.float64), NO_TRACE, False)
        self.query = self.forecaster.query(self.units, 0)
