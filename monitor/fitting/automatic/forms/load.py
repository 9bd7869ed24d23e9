"""What load and repairs do to the wear."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

from monitor.fitting.automatic.form import Form
from monitor.fitting.automatic.forms.sudden import shows_sudden_failures
from monitor.fitting.automatic.search import Candidate, Search
from monitor.fitting.automatic.spec_builder import SpecBuilder
from monitor.fitting.automatic.trial import CrossValidator
from monitor.support.errors import InputError


def starting_form(validator: CrossValidator, builder: SpecBuilder, flexible_form: Form) -> Form:
    """The plainest form, with the repair effect and the effect of load that are likeliest under a flexible one."""
    form = flexible_form
    if builder.has_repairs:
        form = _likeliest(validator, [replace(form, repair=own) for own in ("ard_inf", "ard1", "ara_inf", "ara1")])
    if builder.can_be_stressed:
        stressed = [replace(form, effects="time_effects"), replace(form, effects="rate_effects")]
        form = _likeliest(validator, [form, *stressed])
    return Form(effects=form.effects, repair=form.repair, sudden=shows_sudden_failures(validator.first, builder))


def other_effects(search: Search) -> Iterator[Candidate]:
    """Yield the leader with load on the rate, on the clock, or not at all after all.

    An attribute matters most before a unit's first readings, where few forecasts are scored. So it is not dropped here.
    """
    leader = search.leader()
    for effects in (None, "rate_effects", "time_effects") if search.base.effects else ():
        if effects is None and search.builder.attributes:
            continue
        yield Candidate(replace(leader.form, effects=effects), guesses=leader.fit.guesses if leader.form.onset else {})


def _likeliest(validator: CrossValidator, candidates: Iterable[Form]) -> Form:
    """By Schwarz's criterion."""
    fits = {form: fit for form in candidates if (fit := validator.fit(form, validator.first.guesses))}
    if not fits:
        raise InputError("no model could be fitted to this data; write a model file to fit")

    def criterion(form: Form) -> float:
        return fits[form].parameters * math.log(fits[form].readings) - 2 * fits[form].optimum.local.log_likelihood

    return min(fits, key=criterion)
