"""Reading DATA whole, for the commands that learn from it or score it."""

from __future__ import annotations

from collections.abc import Sequence

from monitor.model import Model
from monitor.recordings import Layout, read_entries
from monitor.recordings.history import History, HistoryBuilder
from monitor.recordings.tally import Tally


def read_history(data: Sequence[str], layout: Layout, model: Model | None) -> History:
    """The events that the model, if there is one, would accept. The others are reported."""
    builder, tally = HistoryBuilder(model), Tally()
    tally.feed_all(read_entries(data, layout, [model] if model else []), tally.watching(builder.add))
    return builder.history()
