"""The latest prediction of every unit, for those who ask."""

from __future__ import annotations

from collections.abc import Mapping

from monitor.predictions import Prediction, urgency


class Board:
    """Used only from the event loop."""

    def __init__(self) -> None:
        self._latest: dict[str, Prediction] = {}

    def __len__(self) -> int:
        return len(self._latest)

    def post(self, predictions: Mapping[str, Prediction | None]) -> None:
        """Show these predictions; None takes a unit down."""
        for unit, prediction in predictions.items():
            if prediction:
                self._latest[unit] = prediction
            else:
                self._latest.pop(unit, None)

    def latest(self, unit: str) -> Prediction | None:
        """One unit's prediction."""
        return self._latest.get(unit)

    def ranked(self) -> list[Prediction]:
        """Every prediction, the most urgent first."""
        return sorted(self._latest.values(), key=urgency)
