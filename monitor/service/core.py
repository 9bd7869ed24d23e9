"""What every way of running the service shares."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from monitor.model import Model
from monitor.service.board import Board
from monitor.service.engine import Outcome
from monitor.service.metrics import Metrics

_Result = TypeVar("_Result")


class Service:
    """The board, the metrics, and the one thread on which engines run."""

    def __init__(self, models: Sequence[Model]) -> None:
        self.models, self.board = models, Board()
        self.metrics = Metrics(self.board)
        self.not_ready: str | None = "starting"
        """Why the service cannot be relied on now, if it cannot."""
        self._thread = ThreadPoolExecutor(1, "engine")

    async def compute(self, work: Callable[..., _Result], *arguments: object) -> _Result:
        """Run work on the engines' thread, so that heartbeats and scrapes go on."""
        return await asyncio.get_running_loop().run_in_executor(self._thread, work, *arguments)

    def show(self, outcome: Outcome) -> None:
        """Make a batch's results visible."""
        self.board.post(outcome.predictions)
        for labels, count in outcome.counts.items():
            self.metrics.events.labels(*labels).inc(count)
