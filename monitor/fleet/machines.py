"""This module completes a machine's prediction from those of its parts.

The prediction's top level describes the whole machine: the life until any part fails, and the most urgent advice.

A *doubt* is a warning that goes out with a prediction, such as that a sensor is stuck.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from msgspec.structs import astuple, replace

from monitor.advice.adviser import Adviser
from monitor.predictions import (
    ComponentState,
    Doubt,
    ExpectedFailures,
    HazardState,
    LearnedState,
    Prediction,
    Recommendation,
    advice_urgency,
    order_urgency,
)
from monitor.risks.risk import Outlooks

_NO_PART_NAMED = "The machine has failed, and no part is named. Record the work that mends it."


def machine_advice(adviser: Adviser, outlooks: Outlooks, doubts: Sequence[str | None]) -> list[Recommendation]:
    """Return each machine's risks, and any inspection that the machine as a whole needs."""
    reasons = [
        _NO_PART_NAMED if unit.failed else doubt or "" for unit, doubt in zip(outlooks.facts, doubts, strict=True)
    ]
    return [
        Recommendation("inspect" if reason else "none", 0.0, risk, risk_of_waiting, reason)
        for reason, risk, risk_of_waiting in zip(reasons, *adviser.risks(outlooks), strict=True)
    ]


def add_parts(machines: Sequence[Prediction], by_part: Mapping[str, Sequence[Prediction]], outlooks: Outlooks) -> None:
    """Add to each machine's prediction what the predictions of its parts say."""
    assert outlooks.shares is not None
    for unit, (machine, shares) in enumerate(zip(machines, outlooks.shares.tolist(), strict=True)):
        parts = {name: predictions[unit] for name, predictions in by_part.items()}
        machine.components = {
            name: ComponentState(
                part.age,
                part.status,
                part.remaining_life,
                part.recommendation,
                share,
                part.hazard,
                part.onset,
                part.orders,
                part.learned,
                part.expected_failures,
            )
            for (name, part), share in zip(parts.items(), shares, strict=True)
        }
        machine.expected_failures = [
            ExpectedFailures(same[0].within, sum(expected.mean for expected in same))
            for same in zip(*(part.expected_failures for part in parts.values()), strict=False)
        ]
        onsets = [part.onset for part in parts.values() if part.onset]
        machine.onset = max(onsets, key=lambda onset: onset.probability, default=None)
        machine.hazard = _joint_hazard(machine.components)
        machine.learned = _likeliest_forest(machine.components)
        orders = {order.id: order for order in machine.orders}
        orders |= {order.id: order for part in parts.values() for order in part.orders if order.component}
        machine.orders = sorted(orders.values(), key=lambda order: (not order.at_risk, *order_urgency(order)))
        machine.order = next(iter(machine.orders), None)
        machine.recommendation = _most_urgent(machine, bool(outlooks.captures.each[unit].facts.failed))
        _add_doubts(machine, parts)


def _most_urgent(machine: Prediction, names_no_part: bool) -> Recommendation:
    """Return the advice for a machine, which is usually that of its most urgent part.

    A failure that names no part comes first. A doubt about the machine gives way to advice for a part, and to an order
    for the whole machine.
    """
    whole = machine.recommendation
    advised = {name: part.recommendation for name, part in machine.components.items()}
    name = min(advised, key=lambda name: (advice_urgency(advised[name]), -(advised[name].risk or 0.0)))
    first = advised[name]
    is_covered = first.action != "none" or any(order.component is None for order in machine.orders)
    if names_no_part or (whole.action != "none" and not is_covered):
        return whole
    reason = f"{name}: {first.reason}"
    if others := [other for other, advice in advised.items() if advice.action != "none" and other != name]:
        reason += f" Work is also advised on {', '.join(others)}."
    return replace(whole, action=first.action, due_in=first.due_in, reason=reason, component=name)


def _add_doubts(machine: Prediction, parts: Mapping[str, Prediction]) -> None:
    """Add the parts' doubts to the machine's prediction. A doubt names its parts, unless every part has that doubt."""
    owners: dict[tuple[object, ...], tuple[Doubt, list[str]]] = {}
    for name, part in parts.items():
        for doubt in part.doubts:
            owners.setdefault(astuple(doubt), (doubt, []))[1].append(name)
        machine.disagreements += [
            disagreement for disagreement in part.disagreements if disagreement not in machine.disagreements
        ]
    machine.model_disagrees = bool(machine.disagreements)
    for doubt, names in owners.values():
        if len(names) < len(parts):
            machine.doubts.append(replace(doubt, message=f"{', '.join(names)}: {doubt.message}"))
        elif doubt not in machine.doubts:
            machine.doubts.append(doubt)


def _likeliest_forest(parts: Mapping[str, ComponentState]) -> LearnedState | None:
    """Return what the forest says of the part that is likeliest to fail first, among the parts that have a forest."""
    for name, part in sorted(parts.items(), key=lambda pair: -pair[1].fails_first):
        if part.learned:
            factors = [replace(factor, message=f"{name}: {factor.message}") for factor in part.learned.factors]
            return replace(part.learned, factors=factors)
    return None


def _joint_hazard(parts: Mapping[str, ComponentState]) -> HazardState | None:
    hazards = [(name, part.hazard, part.fails_first * part.hazard.share) for name, part in parts.items() if part.hazard]
    if not hazards:
        return None
    factors = [
        replace(factor, message=f"{name}: {factor.message}") for name, hazard, _ in hazards for factor in hazard.factors
    ]
    total = sum(share for _, _, share in hazards)
    usual = sum(share / hazard.ratio for _, hazard, share in hazards)
    return HazardState(
        min(total, 1.0), total / usual if usual else 1.0, sorted(factors, key=lambda factor: -factor.ratio)
    )
