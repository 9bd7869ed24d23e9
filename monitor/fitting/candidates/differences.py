"""Wear that differs over time, or between units, by more than its rate.

Onset, a second index and failure modes each explain such differences already, and are costly to fit again.
"""

from __future__ import annotations

from collections.abc import Iterator

from monitor.fitting.candidates.wear import wear_row
from monitor.fitting.wear.form import VARYING, WANDER, Addition
from monitor.fitting.wear.form_search import FormSearch, Proposal

DIFFUSION_PER_UNIT = Addition("diffusion per unit", {"diffusion": VARYING})


@wear_row
def wandering_rate(forms: FormSearch) -> Iterator[Proposal]:
    """Yield the leader with a rate that wanders."""
    form = forms.leader().form
    if not form.is_costly:
        yield Proposal(form.plus(WANDER), simpler=form)


@wear_row
def diffusion_per_unit(forms: FormSearch) -> Iterator[Proposal]:
    """Yield the leader with a diffusion for each unit. A unit learns its own diffusion or its own curve, not both."""
    form = forms.leader().form
    if forms.data.has_many_lives and not form.is_costly and not form.curve_per_unit:
        yield Proposal(form.plus(DIFFUSION_PER_UNIT), simpler=form)
