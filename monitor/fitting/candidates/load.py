"""How load and attributes act on the wear."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from monitor.fitting.candidates.wear import wear_row
from monitor.fitting.wear.form_search import FormSearch, Proposal


@wear_row
def other_effects(forms: FormSearch) -> Iterator[Proposal]:
    """Yield the leader with its effects on the rate, on the clock, or left out after all.

    An attribute matters most before a unit's first readings, where few forecasts are scored. So it is not left out.
    """
    leader = forms.leader()
    for effects in (None, "rate_effects", "time_effects"):
        if forms.base.effects and (effects or not forms.data.attributes):
            guesses = leader.fit.guesses if leader.form.onset else {}
            yield Proposal(replace(leader.form, effects=effects), guesses=guesses)
