"""This module proposes forms of wear in which a healthy phase comes before the wear.

A *form* is one structure for the wear model, and its *onset* is the change point at which wear begins. Each public
function here is a *row*, that is, an entry in the list `CANDIDATES`, and proposes forms in the light of the trials so
far. The *leader* is the form that ranks first in those trials, which forecast left-out units.

A life's *bend* is the break point of two straight lines fitted to its readings, and the life is *worn* if the second
line clearly rises or falls. To *join* readings is to replace those of each period with their median.
"""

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
"""A bend is late if it comes after this share of the life's record."""
_LEAST_BEND = 3.0
"""A bend is sharp if the change of slope is more than this multiple of the slope before the bend."""
_PERIODS_IN_WEAR = 20
"""Joining delays the signal by half a period. To keep that delay small, wear has to span at least this many periods."""
_LEAST_JOINED = 3
"""Joining readings gains nothing unless a period contains more than this many readings."""
_ADEQUATE = 0.8
"""A form is poorly calibrated if the coverage of its prediction intervals is below this share.

It is also poorly calibrated if recalibration cuts its loss to less than this share of the uncalibrated loss.
"""


@wear_row
def healthy_phase(forms: FormSearch) -> Iterator[Proposal]:
    """Yield the plainest form with an onset, if at least half of the worn lives bend late and sharply.

    The time of onset is modelled as a distribution over age, so nothing is proposed if the units' ages are unknown.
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
    """Yield each form with an onset again, with its dense readings joined, if it leads or warns better than the leader.

    The noise of closely spaced readings is usually autocorrelated. The model assumes independent noise, so it would
    mistake a stretch of high noise for the onset of wear.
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
    """Yield the best form with an onset, extended by the features that its likelihood supports.

    The form is extended only if it is the leader, or if the leader is poorly calibrated.
    """
    leader = forms.leader()
    if (onsets := forms.ranked(onset=True)) and (leader.form.onset or _is_poorly_calibrated(leader)):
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


def _is_poorly_calibrated(trial: Trial) -> bool:
    cases = trial.cases
    coverage = 1 - Ranks.of(cases).share_missed() if isinstance(cases, LifeCases) else cases.coverage()
    return coverage < _ADEQUATE or trial.calibrated.loss() < _ADEQUATE * cases.loss()
