"""This module turns proposed forms of wear into candidates, and makes a finalist of the form that leads.

A *row* is an entry in the list `CANDIDATES`: a function that looks at the search so far, and returns the candidates to
try next. A *form* is one structure for the wear model, such as exponential growth with an onset. The forms are screened
on a sample of the history. Only the form that ranks first becomes a *finalist*, which is fitted and scored in full.
"""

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
