"""Reading DATA whole, for the commands that learn from it or score it."""

from __future__ import annotations

from collections.abc import Sequence

from monitor.events import Event
from monitor.fleet import Fleet
from monitor.model import Model
from monitor.recordings import Layout, read_entries
from monitor.recordings.history import History
from monitor.recordings.tally import Tally


def read_history(data: Sequence[str], layout: Layout, model: Model | None) -> History:
    """The events that the model, if there is one, would accept. The others are reported."""
    history, tally, fleet = History(), Tally(), Fleet(model) if model else None

    def accept(event: Event) -> None:
        if fleet is not None:
            fleet.apply(event)
        history.add(event)

    tally.feed_all(read_entries(data, layout, [model] if model else []), accept)
    return history
