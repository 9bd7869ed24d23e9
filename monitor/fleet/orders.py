"""A unit's open orders."""

from __future__ import annotations

from dataclasses import dataclass, field
from datetime import datetime

from monitor.events import SECONDS_IN, Cancel, Event, Install, Order, Work, fulfils, id_of
from monitor.support.times import Time, moment_of

MOST_OPEN = 200
"""They are all in the unit's state and in its prediction, which have to fit in a Kafka message."""


@dataclass(slots=True)
class OrderBook:
    """`open` is by id. `fulfilled` has the ids of orders that are dated after the work which closes them."""

    open: dict[str, Order] = field(default_factory=dict)
    fulfilled: list[str] = field(default_factory=list)

    def see(self, event: Event) -> None:
        """Take the unit's next event."""
        if isinstance(event, Order):
            self._place(id_of(event), event)
        elif isinstance(event, Cancel):
            self.open.pop(event.id or "", None)
        elif isinstance(event, Work):
            named, renews_all = event.closes or [], isinstance(event, Install) and event.component is None
            self.open = {
                name: order for name, order in self.open.items() if name not in named and not fulfils(event, order)
            }
            self.fulfilled = [*([] if renews_all else self.fulfilled), *named][-MOST_OPEN:]

    def _place(self, name: str, order: Order) -> None:
        if name in self.fulfilled:
            return
        if earlier := self.open.get(name):
            order = order.model_copy({"time": earlier.time, "reference": order.reference or earlier.reference})
        elif order.id is None:
            self.open = {key: other for key, other in self.open.items() if not _is_superseded(other, order)}
        self.open[name] = order


def needs_date(order: Order, now: Time) -> bool:
    """Whether an order has no planned time, or one that has passed. A date alone lasts for its whole day."""
    if order.planned is None:
        return True
    planned, passed = moment_of(order.planned), max(moment_of(now), moment_of(order.time))
    is_date = isinstance(order.planned, datetime) and not planned % SECONDS_IN["d"]
    return passed >= planned + SECONDS_IN["d"] if is_date else passed > planned


def _is_superseded(earlier: Order, order: Order) -> bool:
    """With no ids, a new order is the only way to move one. An inspection stands beside other work."""
    is_alike = (earlier.action == "inspect") == (order.action == "inspect") and earlier.component == order.component
    return earlier.id is None and is_alike
