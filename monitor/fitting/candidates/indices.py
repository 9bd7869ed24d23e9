"""More than one health index, where the sensors show that units wear in different ways."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from monitor.fitting.candidates.wear import wear_row
from monitor.fitting.wear.form_search import FormSearch, Proposal
from monitor.fitting.wear.signals import second_index_name


@wear_row
def second_index(forms: FormSearch) -> Iterator[Proposal]:
    """Yield the leader with a second index. Both change by about 1 in a life, so it starts with the first's curve."""
    leader = forms.leader()
    if leader.form.onset or not forms.data.signals.may_have_second_index or forms.data.has_repairs:
        return
    (first,) = leader.fit.document["signals"]
    second = ("signals", second_index_name(first))
    known = {path: value for path, value in leader.fit.guesses.items() if path[0] == "signals"}
    copied = {(*second, *path[2:]): value for path, value in known.items() if path[2] not in ("initial", "noise")}
    rate = {(*second, "rate"): 0.0, (*second, "rate", "sd"): abs(known["signals", first, "rate"])}
    yield Proposal(replace(leader.form, second_index=True), guesses=known | copied | rate)


@wear_row
def two_failure_modes(forms: FormSearch) -> Iterator[Proposal]:
    """Yield the leader with two failure modes, where the failed lives fall into two groups."""
    form = forms.leader().form
    if forms.data.signals.modes is not None and not form.is_costly:
        yield Proposal(replace(form, two_modes=True, sudden=False))
