"""Wear from the first day: straight or curved, and on the scale of the readings or a transformed one."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from monitor.fitting.candidates.wear import wear_row
from monitor.fitting.wear.form import LONG_RUN_READINGS, SHAPES
from monitor.fitting.wear.form_search import FormSearch, Proposal

_FAR_AHEAD = 0.8
"""Onset with under this share of the best plain form's loss is not going to be caught up by a curve per unit."""


@wear_row
def plain_shapes(forms: FormSearch) -> Iterator[Proposal]:
    """Yield every shape, and then every shape with a transform if the signals allow one."""
    for transform in (False, True) if forms.data.can_be_transformed else (False,):
        for shape in SHAPES:
            yield Proposal(replace(forms.base, shape=shape, transform=transform))


@wear_row
def long_run_fits(forms: FormSearch) -> Iterator[Proposal]:
    """Yield the best plain shapes, to be fitted to a few readings of each life, where lives have many."""
    if forms.readings_per_life > 2 * LONG_RUN_READINGS and not forms.leader().form.onset:
        for trial in forms.ranked(onset=False)[: 4 if forms.data.can_be_transformed else 2]:
            yield Proposal(replace(trial.form, long_run=True))


@wear_row
def curves_per_unit(forms: FormSearch) -> Iterator[Proposal]:
    """Yield each curved shape with a curve for each unit, where there are lives enough to show how curves differ."""
    leader = forms.leader()
    plain = forms.ranked(onset=False)
    is_settled = plain and leader.form.onset and leader.loss < _FAR_AHEAD * plain[0].loss
    if forms.data.has_many_lives and not is_settled:
        for shape in ("power", "exponential"):
            form = replace(forms.base, shape=shape)
            yield Proposal(replace(form, curve_per_unit=True), simpler=form)
