"""This module makes rows of the list from the forms of wear, and makes a finalist of the form that leads."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import partial, wraps

from monitor.fitting.candidates.search import WEAR, Candidate, Row, Search
from monitor.fitting.wear.completion import complete_leader
from monitor.fitting.wear.form_search import FormSearch, Proposal


def wear_row(propose: Callable[[FormSearch], Iterable[Proposal]]) -> Row:
    """Make a row of a function that proposes forms. The row is passed over where the history shows no wear."""

    @wraps(propose)
    def row(search: Search) -> list[Candidate]:
        if forms := search.forms:
            with search.attempting(WEAR):
                return [
                    Candidate(str(proposal.form), partial(forms.try_out, proposal), is_screened=True)
                    for proposal in propose(forms)
                    if proposal.form not in forms.trials
                ]
        return []

    return row


def leading_form(search: Search) -> Iterator[Candidate]:
    """Yield the form that leads, to be fitted to all the units and scored at all the moments."""
    if search.forms:
        yield Candidate(WEAR, partial(complete_leader, search.forms))
