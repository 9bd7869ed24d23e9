"""More than one health index, where the sensors show that units wear in different ways."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from monitor.fitting.automatic.search import Candidate, Search
from monitor.fitting.automatic.signals import second_index_name


def second_index(search: Search) -> Iterator[Candidate]:
    """Both indices change by about 1 in a life, so the second starts with the first one's curve and rate."""
    leader = search.leader()
    if leader.form.onset or not search.builder.signals.may_have_second_index or search.builder.has_repairs:
        return
    (first,) = leader.fit.document["signals"]
    known = {path: value for path, value in leader.fit.guesses.items() if path[0] == "signals"}
    second = ("signals", second_index_name(first))
    copied = {(*second, *path[2:]): value for path, value in known.items() if path[2] not in ("initial", "noise")}
    rate = {(*second, "rate"): 0.0, (*second, "rate", "sd"): abs(known["signals", first, "rate"])}
    yield Candidate(replace(leader.form, second_index=True), guesses=known | copied | rate)


def two_failure_modes(search: Search) -> Iterator[Candidate]:
    """Where the failed lives fall into two groups."""
    if search.builder.signals.modes is not None and not (form := search.leader().form).is_costly:
        yield Candidate(replace(form, two_modes=True, sudden=False))
