"""A healthy phase, and then wear."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

from monitor.evaluation.cases import LifeCases
from monitor.evaluation.coverage import Ranks
from monitor.fitting.automatic import cold_start
from monitor.fitting.automatic.form import VARYING, Addition, Form
from monitor.fitting.automatic.forms.differences import WANDER
from monitor.fitting.automatic.search import Candidate, Search, gains_notably
from monitor.fitting.automatic.spec_builder import SpecBuilder
from monitor.fitting.automatic.trial import Trial
from monitor.fitting.maximise import FIRST_STEPS

PAUSES = Addition("jumps and pauses", {"onset_jump": VARYING}, {"pause_rate": "fit"})
"""Wear may begin with a jump, and may stop again."""
_LEAST_FIRST_PHASE = 0.1
"""Onset is tried where worn lives usually bend after this share of their record."""
_LEAST_BEND = 3.0
"""And where the slope then changes by this many times its first value."""
_ADEQUATE = 0.8
"""A form holds poorly if its intervals hold less than this share, or a calibration cuts its loss to less."""


def healthy_phase(search: Search) -> Iterator[Candidate]:
    """Where lives bend. If it leads, it is made richer at once."""
    if _lives_bend(search.builder):
        yield Candidate(_plainest(search))
    if search.leader().form.onset:
        yield _enriched(search)


def richer_healthy_phase(search: Search) -> Iterator[Candidate]:
    """Where the plainest one lost to a form that holds poorly."""
    tried = [form for form in search.trials if form.onset]
    if tried == [_plainest(search)] and not search.leader().form.onset and _holds_poorly(search.leader()):
        yield _enriched(search)


def _plainest(search: Search) -> Form:
    return replace(search.base, onset=True, transform=search.builder.can_be_transformed)


def _enriched(search: Search) -> Candidate:
    """One feature at a time is added where the likelihood gains. Only the last form is tried on forecasts."""
    form, fit = _plainest(search), search.trials[_plainest(search)].fit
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
