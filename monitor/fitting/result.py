"""This module defines what a fit gives, however the fit was made."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from monitor.evaluation.cases import LifeCases
from monitor.evaluation.comparison import UnitGains
from monitor.evaluation.verdict import Judgement
from monitor.fitting.fit import Fit
from monitor.fitting.hazard.fit import HazardFit
from monitor.fitting.repairs.trend import Repairs
from monitor.fitting.spec import markers
from monitor.model import Model, validate_model
from monitor.model.files import Document
from monitor.risks.hazard.regression import Spans


class Tried(NamedTuple):
    """This says how one candidate forecast left-out units.

    `held` is the share of 90 % intervals that held, before any calibration.
    """

    form: str
    loss: float
    held: float | None
    aic: float | None
    is_chosen: bool
    gain_on_stretches: float | None = None
    """This is the log-likelihood that a finalist gains on age alone, from each event until the next."""


@dataclass(frozen=True)
class Result:
    """A result holds a fitted model.

    A model with signals has a `fit`. A model with only a hazard has `hazard`, and the `lives` that it was fitted to.
    """

    document: Document
    judgement: Judgement
    account: list[str]
    """These sentences say what was found and assumed."""
    spec: Document = field(default_factory=dict)
    is_automatic: bool = True
    fit: Fit | None = None
    hazard: HazardFit | None = None
    lives: Spans | None = None
    cases: LifeCases | None = None
    """These are the model's forecasts for left-out units, and `age_only` has the same cases forecast by age alone."""
    age_only: LifeCases | None = None
    gains: Sequence[UnitGains] = ()
    """These are the gains on age alone of every variant that the model was chosen from."""
    tried: Sequence[Tried] = ()
    """These are the forms of wear that were tried."""
    finalists: Sequence[Tried] = ()
    """These are the best of each kind of model, scored on the same cases."""
    unfitted: dict[str, str] = field(default_factory=dict)
    """This says why each other candidate could not be fitted."""
    repairs: Repairs | None = None
    """A log whose units run on after their failures has this study, even if the model takes each fix for a replacement.
    """
    normal_readings: int = 0
    """A model of normal behaviour alone was fitted to this many readings."""
    parts: dict[str, Result] = field(default_factory=dict)
    """A machine has a result for each part, and has only a verdict and an account for itself."""

    @property
    def whole_document(self) -> Document:
        """Return the document with its [fitted] table."""
        fitted = {"automatic": self.is_automatic, **self.judgement._asdict(), "keys": markers(self.spec)}
        return self.document | {"fitted": fitted}

    @cached_property
    def model(self) -> Model:
        """Return the model that the whole document describes."""
        return validate_model(self.whole_document, "the fitted model")
