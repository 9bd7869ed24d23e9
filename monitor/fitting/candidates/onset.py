"""These rows propose forms in which a healthy phase comes before the wear."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from monitor.evaluation.cases import LifeCases
from monitor.evaluation.coverage import Ranks
from monitor.fitting.candidates.wear import wear_row
from monitor.fitting.maximise import FIRST_STEPS
from monitor.fitting.wear.cold_start import LEAST_WORN_LIVES
from monitor.fitting.wear.form import VARYING, WANDER, Addition, Form
from monitor.fitting.wear.form_search import FormSearch, Proposal, gains_notably
from monitor.fitting.wear.trial import Trial
from monitor.model import defaults

PAUSES = Addition("jumps and pauses", {"onset_jump": VARYING}, {"pause_rate": "fit"})
"""Wear may begin with a jump, and may stop again."""
_LEAST_FIRST_PHASE = 0.1
"""Onset is tried where worn lives usually bend after this share of their record."""
_LEAST_BEND = 3.0
"""The slope also has to change at the bend by this many times its first value."""
_PERIODS_IN_WEAR = 20
"""A period's median lags by half the period, so wear should take at least this many periods."""
_LEAST_JOINED = 3
"""Joining readings gains nothing unless a period has this many of them."""
_ADEQUATE = 0.8
"""A form holds poorly if its intervals hold less than this share of the time.

It also holds poorly if a calibration cuts its loss to less than this share.
"""


@wear_row
def healthy_phase(forms: FormSearch) -> Iterator[Proposal]:
    """Yield the plainest form with an onset, where most worn lives bend late and sharply.

    The onset's law needs ages.
    """
    for name in forms.data.signals.tables if forms.data.knows_ages else ():
        bends = forms.data.bends(name, has_slope=True)
        is_late = bends.ages > _LEAST_FIRST_PHASE * bends.ends
        is_sharp = abs(bends.slopes) > _LEAST_BEND * abs(bends.healthy_slopes)
        if (bends.worn & is_late & is_sharp).sum() >= max(bends.worn.sum() / 2, LEAST_WORN_LIVES):
            yield Proposal(replace(forms.base, onset=True, transform=forms.data.can_be_transformed))
            return


@wear_row
def joined_readings(forms: FormSearch) -> Iterator[Proposal]:
    """Yield the onset with dense readings joined, if it leads or warns better than the leader.

    The noise of readings that follow each other closely is seldom independent, and a run of it would pass for wear.
    """
    leader = forms.leader()
    for onset in forms.ranked(onset=True):
        sizes = onset.fit.surface.unknowns.sizes
        period = min(sizes.span / onset.fit.readings_per_life, sizes.wear_span / _PERIODS_IN_WEAR)
        gaps = np.diff(forms.data.table.ages)
        if (onset is leader or onset.warns_better(leader)) and period > _LEAST_JOINED * np.median(gaps[gaps > 0]):
            yield Proposal(replace(onset.form, sample_period=defaults.round_number(period)), fit=onset.fit)


@wear_row
def richer_healthy_phase(forms: FormSearch) -> Iterator[Proposal]:
    """Yield the best onset with more features, if it leads or has lost to a form that holds poorly."""
    leader = forms.leader()
    if (onsets := forms.ranked(onset=True)) and (leader.form.onset or _holds_poorly(leader)):
        yield _enriched(forms, leader if leader.form.onset else onsets[0])


def _enriched(forms: FormSearch, plain: Trial) -> Proposal:
    """Add one feature at a time where the likelihood gains. Only the last form is tried on forecasts."""
    form = plain.form
    fit = plain.fit
    changes: list[Callable[[Form], Form]] = [
        lambda form: replace(form, knee=True),
        lambda form: replace(form, shape="exponential"),
        lambda form: form.plus(WANDER),
        lambda form: form.plus(PAUSES),
    ]
    for change in changes:
        forms.data.request.progress(f"Trying {change(form)}")
        richer = forms.fit(change(form), fit.guesses, FIRST_STEPS)
        if richer and gains_notably(richer, fit):
            form = change(form)
            fit = forms.fit(form, richer.guesses) or richer
    return Proposal(form, fit=fit)


def _holds_poorly(trial: Trial) -> bool:
    cases = trial.cases
    held = 1 - Ranks.of(cases).share_missed() if isinstance(cases, LifeCases) else cases.coverage()
    return held < _ADEQUATE or trial.calibrated.loss() < _ADEQUATE * cases.loss()
