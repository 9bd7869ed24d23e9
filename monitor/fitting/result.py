"""What a fit gives, however it was made."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from monitor.evaluation.cases import LifeCases
from monitor.evaluation.verdict import Judgement
from monitor.fitting.fit import Fit
from monitor.fitting.hazard.fit import HazardFit
from monitor.fitting.normal.fit import NormalFit
from monitor.fitting.spec import markers
from monitor.model import Model, validate_model
from monitor.model.files import Document
from monitor.risks.hazard.regression import Spans


class Tried(NamedTuple):
    """One form, by its forecasts for left-out units. `held` is the share of 90 % intervals, before any calibration."""

    form: str
    loss: float
    held: float | None
    aic: float | None
    is_chosen: bool = False


@dataclass(frozen=True)
class Result:
    """A model with signals has a `fit`. One with a hazard alone has `hazard`, and the `lives` that it rests on."""

    spec: Document
    document: Document
    judgement: Judgement
    account: list[str]
    """What was found and assumed, in plain words."""
    is_automatic: bool = False
    fit: Fit | None = None
    hazard: HazardFit | None = None
    lives: Spans | None = None
    cases: LifeCases | None = None
    """Its forecasts for left-out units, and then those from age alone."""
    age_only: LifeCases | None = None
    tried: list[Tried] = field(default_factory=list)
    """The forms of wear."""
    finalists: list[Tried] = field(default_factory=list)
    """The best of each kind of model, on the same forecasts."""
    unfitted: dict[str, str] = field(default_factory=dict)
    """Why each other form could not be fitted."""
    normal: NormalFit | None = None
    parts: dict[str, Result] = field(default_factory=dict)
    """Of a machine, which has none of the rest but its verdict and account."""

    @property
    def whole_document(self) -> Document:
        """With the [fitted] table."""
        fitted = {"automatic": self.is_automatic} | self.judgement._asdict() | {"keys": markers(self.spec)}
        return self.document | {"fitted": fitted}

    @cached_property
    def model(self) -> Model:
        """The result."""
        return validate_model(self.whole_document, "the fitted model")
