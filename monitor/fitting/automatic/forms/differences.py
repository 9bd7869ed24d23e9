"""Wear that differs over time, or between units, by more than its rate.

Onset, a second index and failure modes each explain such differences already, and are costly to fit again.
"""

from __future__ import annotations

from collections.abc import Iterator

from monitor.fitting.automatic.form import VARYING, Addition
from monitor.fitting.automatic.search import Candidate, Search

WANDER = Addition("wandering rate", {"wander": "fit"})
OWN_DIFFUSION = Addition("diffusion per unit", {"diffusion": VARYING})


def wandering_rate(search: Search) -> Iterator[Candidate]:
    """For any other form."""
    if not (form := search.leader().form).is_costly:
        yield Candidate(form.plus(WANDER), form)


def diffusion_per_unit(search: Search) -> Iterator[Candidate]:
    """A unit learns its own diffusion or its own curve, and not both."""
    if search.builder.has_many_lives and not (form := search.leader().form).is_costly and not form.own_shape:
        yield Candidate(form.plus(OWN_DIFFUSION), form)
