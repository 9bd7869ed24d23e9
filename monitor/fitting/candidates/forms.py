"""This module proposes forms of wear: first the plain shapes, and then one change at a time to the leader.

A *form* is one structure for the wear model, such as exponential growth with an onset. The *leader* is the form that
ranks first in the trials so far. Each public function here is a *row*, that is, an entry in the list `CANDIDATES`.

A form with an onset, a second health index or two failure modes is costly to fit again, and already explains why wear
differs over time and between units. So some of the changes are not tried on such a form.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from monitor.fitting.candidates.wear import wear_row
from monitor.fitting.wear.form import LONG_RUN_READINGS, SHAPES, VARYING, WANDER, Addition
from monitor.fitting.wear.form_search import FormSearch, Proposal
from monitor.fitting.wear.signals import second_index_name
from monitor.fitting.wear.trial import schwarz_criterion
from monitor.fitting.wear.uncertainty import LIVES_FOR_UNIT_EFFECTS

DIFFUSION_PER_UNIT = Addition("diffusion per unit", {"diffusion": VARYING})
_FAR_AHEAD = 0.8
"""If an onset has under this share of the best plain form's loss, a curve per unit will not catch up with the onset."""


@wear_row
def plain_shapes(forms: FormSearch) -> Iterator[Proposal]:
    """Yield every shape, and then every shape with a transform if the signals allow one. Curves need ages."""
    for transform in (False, True) if forms.data.can_be_transformed else (False,):
        for shape in SHAPES if forms.data.knows_ages else ["straight"]:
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
    if forms.data.has_many_lives and forms.data.knows_ages and not is_settled:
        for shape in ("power", "exponential"):
            form = replace(forms.base, shape=shape)
            yield Proposal(replace(form, curve_per_unit=True), simpler=form)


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


@wear_row
def other_repair_acceleration(forms: FormSearch) -> Iterator[Proposal]:
    """Yield the leader with the acceleration by repairs added or left out, if Schwarz's criterion prefers that.

    The first choice was made on forms with no onset, and an onset may explain the faster wear or reveal it. The
    leader's curve may only stand in for the repairs, so the acceleration is tried on a straight path too.
    """
    if not forms.data.has_repairs:
        return
    leader = forms.leader()
    rivals = {leader.form: leader.fit}
    if not leader.form.repair_acceleration and leader.form.shape != "straight":
        straight = replace(leader.form, shape="straight", curve_per_unit=False)
        if fit := forms.fit(straight, {}):
            rivals[straight] = fit
    least = min(map(schwarz_criterion, rivals.values()))
    for form, rival in rivals.items():
        other = replace(form, repair_acceleration=not form.repair_acceleration)
        fit = forms.fit(other, rival.guesses)
        if fit and schwarz_criterion(fit) < least:
            yield Proposal(other, fit=fit)


@wear_row
def second_index(forms: FormSearch) -> Iterator[Proposal]:
    """Yield the leader with a second index.

    Both indices change by about 1 in a life, so the second starts with the curve of the first.
    """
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
    """Yield the leader with two failure modes, where the failed lives fall into two groups.

    Each mode's index goes from 0 to about 1 in a life, as the leader's does, so it starts with the leader's curve.
    """
    leader = forms.leader()
    if forms.data.signals.modes is None or leader.form.is_costly:
        return
    form = replace(leader.form, two_modes=True, sudden=False)
    guesses = {
        ("signals", name, *path[2:]): value
        for name in forms.data.signals.tables_for(form, None)["signals"]
        for path, value in leader.fit.guesses.items()
        if path[0] == "signals" and path[2] not in ("initial", "noise", "sensors")
    }
    yield Proposal(form, guesses=guesses)


@wear_row
def wandering_rate(forms: FormSearch) -> Iterator[Proposal]:
    """Yield the leader with a rate that wanders.

    Wander helps to forecast the next readings, but may ruin the forecast of a life. So with very few lives, it is tried
    only if the forms are scored on the life left.
    """
    form = forms.leader().form
    if not form.is_costly and (forms.is_by_life or len(forms.data.lives) >= LIVES_FOR_UNIT_EFFECTS):
        yield Proposal(form.plus(WANDER), simpler=form)


@wear_row
def diffusion_per_unit(forms: FormSearch) -> Iterator[Proposal]:
    """Yield the leader with a diffusion for each unit. A unit learns its own diffusion or its own curve, not both."""
    form = forms.leader().form
    if forms.data.has_many_lives and not form.is_costly and not form.curve_per_unit:
        yield Proposal(form.plus(DIFFUSION_PER_UNIT), simpler=form)
