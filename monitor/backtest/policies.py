"""What the advice would have cost on lives that ran to failure, beside simpler policies tuned in hindsight."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from monitor.backtest.outcomes import Outcome
from monitor.backtest.replay import Player
from monitor.compiled import Floats
from monitor.events import Reading, Repair
from monitor.model import Model
from monitor.predictions import Prediction
from monitor.recordings.history import History

_LOOKS = 100
"""A life is looked at this often, and at every reading once an order is near."""


class Record(NamedTuple):
    """One life as the policies see it."""

    length: float
    advised_at: float
    ages: Floats
    worn: Floats
    """At each age, the largest share of the way from new to failed that any signal had gone."""


@dataclass(frozen=True)
class PolicyCost:
    """A policy's cost per time unit, and the age or share of wear at which it orders."""

    name: str
    cost_rate: float
    failures: int
    setting: float | None = None


def follow_advice(model: Model, history: History, known: Sequence[Outcome]) -> list[Record]:
    """The records of the lives that failed with no repair. Only replacements are advised."""
    costs = model.costs.model_copy(update={"repair": None}) if model.costs else None
    player, records = Player(model.model_copy(update={"costs": costs}), history), []
    for life, end, failed in known:
        if not failed or any(isinstance(event, Repair) for event in life.events):
            continue
        advised_at, looks, next_look = math.inf, [], 0.0
        for position, (age, event) in enumerate(zip(life.ages.tolist(), life.events, strict=True)):
            if isinstance(event, Reading) and next_look <= age < end:
                player.play_through(life, position)
                prediction = Prediction.model_validate(player.fleet.report(life.unit))
                looks.append((age, 1 - min(signal.health for signal in prediction.signals.values())))
                advice = prediction.recommendation
                advised_at = min(advised_at, age) if advice.action == "replace" else advised_at
                near = advised_at == math.inf and advice.due_in is not None and advice.due_in < 5 * end / _LOOKS
                next_look = age if near else age + end / _LOOKS
        records.append(Record(end, advised_at, *np.array(looks).reshape(-1, 2).T))
    return records


def compare_policies(records: Sequence[Record], replace: float, failure: float, lead_time: float) -> list[PolicyCost]:
    """The advice first, and then its rivals."""
    lengths = np.array([record.length for record in records])

    def cost(name: str, orders: Floats, setting: float | None = None) -> PolicyCost:
        fails = orders + lead_time >= lengths
        return PolicyCost(
            name,
            np.where(fails, failure, replace).sum() / np.minimum(orders + lead_time, lengths).sum(),
            int(fails.sum()),
            setting,
        )

    def alarm_times(level: float) -> Floats:
        return np.array([np.append(r.ages, math.inf)[np.append(r.worn >= level, True).argmax()] for r in records])

    ages = [
        cost("best fixed age", np.full(len(lengths), age - lead_time), age)
        for age in [*lengths * (1 - 1e-9), 2 * lengths.max()]
        if age > lead_time
    ]
    alarms = [cost("best alarm level", alarm_times(level), level) for level in np.linspace(0, 1, 201).tolist()]
    return [
        cost("the advice", np.array([record.advised_at for record in records])),
        *(min(options, key=lambda option: option.cost_rate) for options in (alarms, ages) if options),
        cost("run to failure", np.full(len(lengths), math.inf)),
        PolicyCost("perfect foresight", min(replace, failure) / lengths.mean(), 0),
    ]
