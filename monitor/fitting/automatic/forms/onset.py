"""A healthy phase, and then wear."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from monitor.evaluation.cases import LifeCases
from monitor.evaluation.coverage import Ranks
from monitor.fitting.automatic import cold_start
from monitor.fitting.automatic.form import VARYING, Addition, Form
from monitor.fitting.automatic.forms.differences import WANDER
from monitor.fitting.automatic.search import Candidate, Search, gains_notably, warns_better
from monitor.fitting.automatic.spec_builder import SpecBuilder
from monitor.fitting.automatic.trial import Trial
from monitor.fitting.maximise import FIRST_STEPS
from monitor.model import defaults

PAUSES = Addition("jumps and pauses", {"onset_jump": VARYING}, {"pause_rate": "fit"})
"""Wear may begin with a jump, and may stop again."""
_LEAST_FIRST_PHASE = 0.1
"""Onset is tried where worn lives usually bend after this share of their record."""
_LEAST_BEND = 3.0
"""And where the slope then changes by this many times its first value."""
_PERIODS_IN_WEAR, _LEAST_JOINED = 20, 3
"""A period's median lags by half of it, so wear should take so many periods. It takes so many readings to gain."""
_ADEQUATE = 0.8
"""A form holds poorly if its intervals hold less than this share, or a calibration cuts its loss to less."""


def healthy_phase(search: Search) -> Iterator[Candidate]:
    """Where lives bend."""
    if _lives_bend(search.builder):
        yield Candidate(_plainest(search))


def joined_readings(search: Search) -> Iterator[Candidate]:
    """Where readings are far denser than those that the healthy phase was fitted to, and it leads or warns better.

    The noise of readings that follow each other closely is seldom independent, and a run of it would pass for wear.
    """
    onset, leader, builder = search.trials.get(_plainest(search)), search.leader(), search.builder
    if not onset or not (onset is leader or warns_better(onset, leader)):
        return
    sizes, gaps = onset.fit.surface.unknowns.sizes, np.diff(builder.table.ages)
    period = min(sizes.span / search.validator.readings_for(onset.form), sizes.wear_span / _PERIODS_IN_WEAR)
    if period > _LEAST_JOINED * np.median(gaps[gaps > 0]):
        yield Candidate(replace(onset.form, sample_period=defaults.round_number(period)), fit=onset.fit)


def richer_healthy_phase(search: Search) -> Iterator[Candidate]:
    """Where the plainest one leads."""
    if search.leader().form.onset:
        yield _enriched(search, search.leader())


def richer_healthy_phase_after_all(search: Search) -> Iterator[Candidate]:
    """Where the plainest one lost to a form that holds poorly."""
    tried = [trial for trial in search.trials.values() if trial.form.onset]
    if tried and not search.leader().form.onset and _holds_poorly(search.leader()):
        yield _enriched(search, min(tried, key=lambda trial: trial.loss))


def _plainest(search: Search) -> Form:
    return replace(search.base, onset=True, transform=search.builder.can_be_transformed)


def _enriched(search: Search, plain: Trial) -> Candidate:
    """One feature at a time is added where the likelihood gains. Only the last form is tried on forecasts."""
    form, fit = plain.form, plain.fit
    changes: list[Callable[[Form], Form]] = [
        lambda form: replace(form, knee=True),
        lambda form: replace(form, shape="exponential"),
        lambda form: form.plus(WANDER),
        lambda form: form.plus(PAUSES),
    ]
    for change in changes:
        search.progress(f"Trying {change(form)}")
        richer = search.validator.fit(change(form), fit.guesses, FIRST_STEPS)
        if richer and gains_notably(richer, fit):
            form = change(form)
            fit = search.validator.fit(form, richer.guesses) or richer
    return Candidate(form, fit=fit)


def _lives_bend(builder: SpecBuilder) -> bool:
    for name in builder.signals.tables:
        bends = builder.bends(name, has_slope=True)
        is_late = bends.ages > _LEAST_FIRST_PHASE * bends.ends
        is_sharp = abs(bends.slopes) > _LEAST_BEND * abs(bends.healthy_slopes)
        if (bends.worn & is_late & is_sharp).sum() >= max(bends.worn.sum() / 2, cold_start.LEAST_WORN_LIVES):
            return True
    return False


def _holds_poorly(trial: Trial) -> bool:
    cases = trial.cases
    held = 1 - Ranks.of(cases).share_missed() if isinstance(cases, LifeCases) else cases.coverage()
    return held < _ADEQUATE or trial.calibrated.loss() < _ADEQUATE * cases.loss()
