"""This module sets up a unit of which nothing is known but its model."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from monitor.events import Attributes
from monitor.model import Model
from monitor.model.arrays import to_arrays
from monitor.model.parts import leaves_of
from monitor.posterior.encoding import Encoder
from monitor.posterior.state import LifeFacts, allocate
from monitor.posterior.update import NO_TRACE, apply_events
from monitor.risks.hazard.factors import Factor, FactorState, factors_of
from monitor.risks.hazard.mending import Mending
from monitor.risks.learned.features import Tracked, Tracker
from monitor.risks.risk import Capture, Captures, Outlooks
from monitor.risks.series import risk_of
from monitor.risks.wear.methods.sampled.paths import SampledPaths
from monitor.risks.wear.query import Query
from monitor.risks.wear.risk import Wear


class NewUnit:
    """This is a new unit of one part, with some attributes. Its forecasts use `samples` paths."""

    def __init__(self, model: Model, samples: int, attributes: Attributes | None = None) -> None:
        settings = model.forecast.model_copy(update={"samples": samples, "method": "auto"})
        model = model.model_copy(update={"forecast": settings})
        leaf = leaves_of(model)[0]  # New measuring points are alike, so one state serves them all.
        arrays = to_arrays(leaf)
        encoder = Encoder(leaf)
        self._units = allocate(arrays, 1)
        rows = np.array([encoder.creation(0), encoder.attributes(attributes or {})], dtype=np.float64)
        apply_events(arrays, self._units, rows, NO_TRACE, False)
        self._factors = list(factors_of(model.hazard, FactorState(), attributes or {}, 0.0)) if model.hazard else []
        self._attributes = attributes or {}
        self._track = Tracker(model.learned).new_track() if model.learned else None
        self._model = model
        self._risk = risk_of(model)

    def outlooks(self, factors: Sequence[Factor] = (), attributes: Attributes | None = None) -> Outlooks:
        """Forecast the unit, with any further factors of its hazard and attributes for its forest."""
        captures = self._captures([*self._factors, *factors])
        if self._track is not None:
            captures.each[0].tracked = Tracked(self._track, 0.0, self._attributes | (attributes or {}))
        return self._risk.outlooks(captures)

    def sampler(self) -> tuple[SampledPaths, Query]:
        """Return the sampler of the wear of a unit with no members, and the query to ask it."""
        wear = Wear(self._model)
        return wear.sampler, wear.queries(self._captures())[0]

    def _captures(self, factors: Sequence[Factor] = ()) -> Captures:
        capture = Capture(0.0, 0, LifeFacts.of(self._units.lives[0]), None, factors=factors)
        if self._model.hazard:
            capture.mending = Mending.when_new(self._model.hazard, 1.0)
        return Captures([capture], self._units, np.zeros(1, np.int64))
