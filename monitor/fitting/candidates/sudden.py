"""Failures that give no warning, beside wear."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from monitor.fitting.candidates.wear import wear_row
from monitor.fitting.wear.form_search import FormSearch, Proposal


@wear_row
def sudden_failures(forms: FormSearch) -> Iterator[Proposal]:
    """Yield the leader without sudden failures if it has them, or else with them if its lives show some."""
    leader = forms.leader()
    form = leader.form
    if form.sudden or (not form.two_modes and forms.shows_sudden_failures(leader.fit)):
        yield Proposal(replace(form, sudden=not form.sudden), guesses=leader.fit.guesses)
