"""Whether a new fit forecasts better than the model in use, on lives that the new fit has not seen."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from monitor.backtest.cases import LifeCases, paired_error
from monitor.backtest.outcomes import outcomes
from monitor.backtest.replay import FRACTIONS, forecast_lives
from monitor.cleaning.tidy import tidy_for
from monitor.errors import InputError
from monitor.fitting.refit import refitter
from monitor.model import Model
from monitor.recordings.history import History
from monitor.wording import counted

LEAST_FAILURES = 3
STANDARD_ERRORS = 1.0
"""The new fit has to gain this much. By chance alone, an equally good one then wins about one time in six."""


@dataclass(frozen=True)
class Comparison:
    """Both models' losses and coverages on the same cases."""

    current_loss: float
    new_loss: float
    standard_error: float
    """Of the difference between the losses."""
    current_coverage: float
    new_coverage: float

    @property
    def favours_new(self) -> bool:
        """Whether the gain is beyond chance."""
        return self.current_loss - self.new_loss > STANDARD_ERRORS * self.standard_error


@dataclass(frozen=True)
class Challenge:
    """`new` is the fit to all the data, if it won. Without a comparison, `obstacle` says why there is none."""

    current: Model
    lives: int
    failures: int
    folds: int
    comparison: Comparison | None = None
    new: Model | None = None
    obstacle: str = ""


def challenge(current: Model, recorded: History, folds: int, progress: Callable[[str], None]) -> Challenge:
    """Make the model again as it was made, without each fold of units in turn, and score both on that fold."""
    history = tidy_for(current, recorded).history
    known = outcomes(history.lives(current.time_unit), current)
    failures, groups = sum(outcome.failed for outcome in known), history.folds(folds)
    facts = current, len(known), failures, len(groups)
    if failures < LEAST_FAILURES or len(groups) < 2:
        return Challenge(
            *facts,
            obstacle=f"Forecasts can be compared only on {LEAST_FAILURES} failures or more, of at least two units."
            f" The journal has {counted(failures, 'failure')} of {counted(len(history.units), 'unit')}.",
        )
    refit, old_parts, new_parts = refitter(current), [], []
    for group in groups:
        progress("Fitting without one group of units")
        try:
            fitted = refit(recorded.only(unit for unit in history.units if unit not in group))
        except InputError as refusal:
            return Challenge(*facts, obstacle=f"With a group of units left out, no model can be fitted: {refusal}.")
        left_out = [outcome for outcome in known if outcome.life.unit in group]
        old_parts.append(forecast_lives(current, history, left_out, FRACTIONS.tolist()))
        new_parts.append(forecast_lives(fitted, history, left_out, FRACTIONS.tolist()))
    old, new = LifeCases.joined(old_parts), LifeCases.joined(new_parts)
    old_losses, new_losses = old.pinball_losses(), new.pinball_losses()
    error = paired_error(old.units, old_losses - new_losses)
    comparison = Comparison(
        float(np.mean(old_losses)), float(np.mean(new_losses)), error, old.coverage(), new.coverage()
    )
    if not comparison.favours_new:
        return Challenge(*facts, comparison)
    progress("Fitting to all the units")
    return Challenge(*facts, comparison, refit(recorded))
