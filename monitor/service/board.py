"""The latest prediction of every unit, for those who ask. It is used only from the event loop."""

from __future__ import annotations

import heapq
import logging
import math
from array import array
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import orjson

from monitor.predictions import Urgency, urgency
from monitor.service.stored import Stored

_log = logging.getLogger(__name__)
_MOST_MOVES = 48

Kind = tuple[str, str, str, bool]
"""A unit's model, status and advised action, and whether its model disagrees."""


@dataclass(slots=True)
class Card:
    """One unit."""

    stored: Stored
    partition: int
    urgency: Urgency
    kind: Kind
    moves: array[float]
    """How the forecast has moved in this life, in fours: the age, and the lowest quantile, median and highest."""


class Board:
    """Holds the units of this worker, and those of the others if it follows them."""

    def __init__(self) -> None:
        self._cards: dict[str, Card] = {}
        self.owned: set[int] = set()
        """The partitions whose units this worker answers for."""
        self.totals: Counter[tuple[int, Kind]] = Counter()
        self.version = 0
        """Rises with every change."""

    def post(self, partition: int, records: Mapping[str, Stored | None]) -> None:
        """Show these units as they are now; None takes one down."""
        for unit, stored in records.items():
            old = self._cards.pop(unit, None)
            if old:
                self.totals[old.partition, old.kind] -= 1
                if old.partition != partition:
                    _log.error(
                        "Events of %r come on partitions %d and %d, so it is learned twice, in part. Key them alike.",
                        unit,
                        old.partition,
                        partition,
                    )
            if stored and stored.prediction:
                prediction = orjson.loads(stored.prediction)
                kind = (
                    prediction["model"],
                    prediction["status"],
                    prediction["recommendation"]["action"],
                    prediction["model_disagrees"],
                )
                self._cards[unit] = Card(
                    stored, partition, urgency(prediction), kind, _moved(old.moves if old else array("f"), prediction)
                )
                self.totals[partition, kind] += 1
        self.version += bool(records)

    def card(self, unit: str) -> Card | None:
        """One unit."""
        return self._cards.get(unit)

    def ranked(self, count: int | None = None, search: str = "", own: bool = False) -> tuple[list[Card], int]:
        """The most urgent of the units whose names contain `search`, and how many of those there are in all."""
        search, cards = search.casefold(), self._cards
        found: Iterable[Card] = (
            (card for unit, card in cards.items() if search in unit.casefold()) if search else cards.values()
        )
        keys = [card.urgency for card in found if not own or card.partition in self.owned]
        return [cards[key[-1]] for key in heapq.nsmallest(len(keys) if count is None else count, keys)], len(keys)


def _moved(moves: array[float], prediction: dict[str, Any]) -> array[float]:
    """The moves with a prediction added. They thin out evenly as the life goes on."""
    age, life = prediction["age"], prediction["remaining_life"]
    if moves and age < moves[-4] * (1 - 1e-6):
        del moves[:]
    elif len(moves) >= 8 and moves[-4] - moves[-8] <= (age - moves[0]) / _MOST_MOVES:
        del moves[-4:]
    elif len(moves) >= 4 * _MOST_MOVES:
        crowded = min(range(4, len(moves) - 4, 4), key=lambda at: moves[at + 4] - moves[at - 4])
        del moves[crowded : crowded + 4]
    lives = sorted(math.inf if quantile["life"] is None else quantile["life"] for quantile in life["quantiles"]) or [
        math.inf
    ]
    moves.extend((age, lives[0], math.inf if life["median"] is None else life["median"], lives[-1]))
    return moves
