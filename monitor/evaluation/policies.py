"""This module compares the cost of the advice over all running time with simpler policies tuned in hindsight.

A *run* lasts from a unit's start or install until it fails or is censored. The rivals of the advice are replacement at
a fixed age, replacement at an alarm level, running to failure, and perfect foresight.

A policy that replaces a unit before its run's end pays for the replacement, whether or not the unit would have failed.
Otherwise the policy pays for the run's failure, if the run had one. Either way, the time that the unit ran counts.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from monitor.evaluation.evaluator import Evaluator
from monitor.evaluation.moments import at_one_spacing
from monitor.evaluation.player import Player
from monitor.model import Model
from monitor.support.compiled import Floats

_LOOKS_PER_MOMENT = 5
"""Advice is sought this many times for each scored forecast, and at every reading once a replacement is near."""
_SETTINGS = 200


class Record(NamedTuple):
    """A record holds one run as the policies see it. Every field but `failed` and `worn` holds ages."""

    start: float
    end: float
    failed: bool
    advised_at: float
    ages: Floats
    worn: Floats
    """At each age, this is the largest share of the way from new to failed that any signal had gone."""


@dataclass(frozen=True)
class PolicyCost:
    """A `PolicyCost` holds a policy's cost per time unit, and the age or share of wear at which the policy orders."""

    name: str
    cost_rate: float
    failures: int
    setting: float | None = None


def follow_advice(model: Model, evaluator: Evaluator, units: Collection[str] | None = None) -> list[Record]:
    """Return the record of each run, up to any repair. Only replacements are advised."""
    costs = model.costs.model_copy(update={"repair": None}) if model.costs else None
    player = Player(model.model_copy(update={"costs": costs}), evaluator.recorded)
    records = []
    step = evaluator.spacing / _LOOKS_PER_MOMENT
    for run in evaluator.runs:
        if run.positions.start or (units is not None and run.life.unit not in units):
            continue
        advised_at = math.inf
        looks = []
        next_look = 0.0
        for moment in at_one_spacing(run, step * 1e-6 if len(run.readings) else step):
            if moment.age < next_look:
                continue
            unit, capture = player.capture(moment)
            outlooks = unit.outlooks(capture)
            (advice,) = unit.reporter.advice(outlooks)
            healths = (signal.health for signal in unit.reporter.signals(outlooks)[0].values())
            looks.append((moment.age, 1 - min(healths, default=1.0)))
            advised_at = min(advised_at, moment.age) if advice.action == "replace" else advised_at
            is_near = advised_at == math.inf and advice.due_in is not None and advice.due_in < evaluator.spacing
            next_look = moment.age if is_near else moment.age + step * (1 - 1e-9)
        records.append(Record(run.start, run.end, run.failed, advised_at, *np.array(looks).reshape(-1, 2).T))
    return records


def compare_policies(records: Sequence[Record], replace: float, failure: float, lead_time: float) -> list[PolicyCost]:
    """Return the cost of following the advice, and then the costs of its rivals."""
    starts, ends, failed, advised = (np.array([record[part] for record in records]) for part in range(4))

    def cost(name: str, orders: Floats, setting: float | None = None) -> PolicyCost:
        done = np.maximum(orders, starts) + lead_time
        failures = int((failed & (done >= ends)).sum())
        ran = float((np.minimum(done, ends) - starts).sum())
        return PolicyCost(
            name, (failure * failures + replace * int((done < ends).sum())) / (ran or math.nan), failures, setting
        )

    def alarm_times(level: float) -> Floats:
        return np.array([np.append(run.ages, math.inf)[np.append(run.worn >= level, True).argmax()] for run in records])

    tried = np.unique(np.quantile(ends[failed] if failed.any() else ends, np.linspace(0, 1, _SETTINGS), method="lower"))
    ages = [
        cost("best fixed age", np.full(len(ends), age - lead_time), age)
        for age in [*tried * (1 - 1e-9), 2 * ends.max()]
    ]
    levels = np.linspace(0, 1, _SETTINGS + 1).tolist() if any(record.worn.any() for record in records) else []
    alarms = [cost("best alarm level", alarm_times(level), level) for level in levels]
    policies = [
        cost("the advice", advised),
        *(
            min(options, key=lambda option: (math.isnan(option.cost_rate), option.cost_rate))
            for options in (alarms, ages)
            if options
        ),
        cost("run to failure", np.full(len(ends), math.inf)),
        PolicyCost("perfect foresight", min(replace, failure) * int(failed.sum()) / float((ends - starts).sum()), 0),
    ]
    return [] if math.isnan(policies[0].cost_rate) else policies
