"""What became of each life."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from monitor.events import Failure, Repair
from monitor.model import Model
from monitor.recordings.history import Life


class Outcome(NamedTuple):
    """A life's failure, or else the last age at which it was seen running."""

    life: Life
    end: float
    failed: bool

    def after(self, position: int) -> tuple[float, bool]:
        """The time that the unit ran on from an event, and whether it then failed.

        A forecast assumes no further repair, so the next repair ends what is known.
        """
        age = self.life.ages[position]
        for later, event in zip(self.life.ages[position + 1 :], self.life.events[position + 1 :], strict=True):
            if later <= self.end and isinstance(event, Failure | Repair):
                return later - age, isinstance(event, Failure)
        return self.end - age, self.failed


def outcomes(lives: Sequence[Life], model: Model) -> list[Outcome]:
    """Recorded failures. In data with none, a life fails where its readings pass a fixed threshold."""
    recorded = any(life.failure is not None for life in lives)
    ends = [
        (life.ages[life.failure] if life.failure is not None else None) if recorded else _crossing(life, model)
        for life in lives
    ]
    return [
        Outcome(life, life.ages[-1] if end is None else end, end is not None)
        for life, end in zip(lives, ends, strict=True)
    ]


def _crossing(life: Life, model: Model) -> float | None:
    """The first age at which a signal is past its threshold for two readings in a row, or for its last."""
    crossings = []
    for name, signal in (life.asset.applied_to(model) if life.asset else model).failing_signals.items():
        ages, values = life.series(name)
        if signal.threshold.sd or not len(ages):
            continue
        excess = signal.direction * (values - signal.threshold.mean)
        lasting = np.flatnonzero((excess >= 0) & np.append(excess[1:] >= 0, True))
        if len(lasting):
            around = slice(max(lasting[0] - 1, 0), lasting[0] + 1)
            crossings.append(float(np.interp(0, excess[around], ages[around])))
    return min(crossings, default=None)
