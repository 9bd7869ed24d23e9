"""Failures that give no warning, beside wear."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from monitor.fitting.automatic.calibration import FAILURES_FOR_MAP
from monitor.fitting.automatic.search import NOTABLE_GAIN, Candidate, Search
from monitor.fitting.automatic.spec_builder import SpecBuilder
from monitor.fitting.fit import Fit
from monitor.fitting.thresholds import gain_from_sudden_failures


def sudden_failures(search: Search) -> Iterator[Candidate]:
    """The leader without them if it has them; or else with them, if its lives show some."""
    form, fit = search.leader().form, search.leader().fit
    if form.sudden or (not form.two_modes and shows_sudden_failures(fit, search.builder)):
        yield Candidate(replace(form, sudden=not form.sudden), guesses=fit.guesses)


def shows_sudden_failures(fit: Fit, builder: SpecBuilder) -> bool:
    """Whether some lives end so far short of the others' levels that a hazard's two parameters earn their place."""
    if builder.failures < FAILURES_FOR_MAP or not any(life.failure is not None for life in fit.sample.lives):
        return False
    return gain_from_sudden_failures(fit.model, fit.sample, not builder.request.thresholds) > 2 * NOTABLE_GAIN
