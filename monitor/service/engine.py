"""Applying a batch of messages to the fleet. It runs on one thread, off the event loop."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from monitor.errors import EventError, ForecastError
from monitor.events import parse_event
from monitor.fleet import Fleet, new_unit_life
from monitor.model import Model
from monitor.predictions import Prediction

_log = logging.getLogger(__name__)


class Message(NamedTuple):
    """An event as it arrived, and where from."""

    content: bytes
    origin: str


class Rejection(NamedTuple):
    """A message that changed nothing, and why."""

    message: Message
    reason: str


@dataclass
class Outcome:
    """What one batch did."""

    predictions: dict[str, Prediction | None] = field(default_factory=dict)
    """The newest of each unit that changed; None for one that has none any more."""
    rejections: list[Rejection] = field(default_factory=list)
    counts: Counter[tuple[str, str]] = field(default_factory=Counter)
    """By the event's type and what became of it."""


class Engine:
    """The fleet of one worker."""

    def __init__(self, models: Sequence[Model]) -> None:
        self._models, self._fleet = models, Fleet(*models)

    def warm_up(self) -> None:
        """Compile or load every kernel that the models need."""
        for model in self._models:
            new_unit_life(model, [])
            new_unit_life(model.model_copy(update={"forecast": model.forecast.model_copy(update={"method": "auto"})}))

    def process(self, messages: Iterable[Message]) -> Outcome:
        """Apply messages in order, then forecast each unit that they changed."""
        outcome = Outcome()
        for message in messages:
            kind = "unknown"
            try:
                event = parse_event(message.content)
                kind = event.type
                self._fleet.apply(event)
            except EventError as error:
                _log.warning("Rejected %s: %s", message.origin, error)
                outcome.rejections.append(Rejection(message, str(error)))
                outcome.counts[kind, "rejected"] += 1
            else:
                outcome.predictions[event.unit] = None
                outcome.counts[kind, "applied"] += 1
        for unit in outcome.predictions:
            try:
                outcome.predictions[unit] = self._fleet.predict(unit) if unit in self._fleet else None
            except ForecastError as error:
                _log.warning("No forecast for %r: %s", unit, error)
        return outcome
