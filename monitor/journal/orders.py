"""This module keeps track of a unit's open orders."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from msgspec.structs import replace

from monitor.events import SECONDS_IN, Cancel, Event, Install, Order, Work, fulfils, id_of, to_line
from monitor.support.errors import EventError
from monitor.support.times import Time, is_utc_midnight, moment_of

MOST_OPEN = 200
MOST_ORDER_BYTES = 384 << 10
"""A unit's open orders are all in its prediction, which has to fit in one Kafka message."""
_BYTES_OF_FIGURES = 256
"""An order's keys, times and risk take this many bytes in a prediction."""


@dataclass(slots=True)
class OrderBook:
    """An order book holds a unit's `open` orders by id.

    Work may be backdated to before the order that it closes. `fulfilled` keeps the ids that such work names, so that
    those orders do not open when their time comes.
    """

    open: dict[str, Order] = field(default_factory=dict)
    fulfilled: list[str] = field(default_factory=list)

    def see(self, event: Event, parts: int = 0) -> None:
        """Take the next event of a unit that has this many `parts`. Raise `EventError` if an order has no room."""
        if isinstance(event, Order):
            self._place(id_of(event), event, parts)
        elif isinstance(event, Cancel):
            self.open.pop(event.id or "", None)
        elif isinstance(event, Work):
            named = event.closes or []
            renews_all = isinstance(event, Install) and event.component is None
            self.open = {
                name: order for name, order in self.open.items() if name not in named and not fulfils(event, order)
            }
            self.fulfilled = [*([] if renews_all else self.fulfilled), *named][-MOST_OPEN:]

    def check_room(self, order: Order, parts: int) -> None:
        """Raise `EventError` if the unit's open orders would pass their limits with this order."""
        OrderBook(dict(self.open), self.fulfilled).see(order, parts)

    def _place(self, name: str, order: Order, parts: int) -> None:
        if name in self.fulfilled or (order.moves and name not in self.open):
            return
        # The journal keeps these keys, and no prediction shows them.
        order = replace(order, note=None, by=None, entered=None)
        others = self.open
        if earlier := others.get(name):
            reference = order.reference if order.moves else order.reference or earlier.reference
            order = replace(order, time=earlier.time, reference=reference)
        elif order.id is None:
            others = {key: other for key, other in others.items() if not _is_superseded(other, order)}
        if not earlier or bytes_shown(order, parts) > bytes_shown(earlier, parts):
            _check_limits([*(others | {name: order}).values()], parts)
        self.open = others
        self.open[name] = order


def bytes_shown(order: Order, parts: int) -> int:
    """Return the most bytes that an order adds to a prediction, which repeats it under each part that it concerns."""
    copies = 1 + (parts if order.component is None else min(parts, 1))
    return copies * (_BYTES_OF_FIGURES + len(to_line([order.id, order.reference, order.component])))


def _check_limits(orders: Sequence[Order], parts: int) -> None:
    advice = "cancel some, or record their work"
    if len(orders) > MOST_OPEN:
        raise EventError(f"the unit has {MOST_OPEN} open orders already; {advice}")
    if sum(bytes_shown(order, parts) for order in orders) > MOST_ORDER_BYTES:
        raise EventError(
            f"the unit's open orders would take over {MOST_ORDER_BYTES:,} bytes of its prediction; {advice}"
        )


def needs_date(order: Order, now: Time) -> bool:
    """Return whether an order has no planned time, or a time that has passed. A date alone lasts for its whole day."""
    if order.planned is None:
        return True
    planned = moment_of(order.planned)
    passed = max(moment_of(now), moment_of(order.time))
    is_date = is_utc_midnight(order.planned) and order.all_day is not False
    return passed >= planned + SECONDS_IN["d"] if is_date else passed > planned


def _is_superseded(earlier: Order, order: Order) -> bool:
    """Return whether a new order replaces an earlier order.

    An order with no id can be moved only by placing a new order. An inspection and other work never replace each other.
    """
    is_alike = (earlier.action == "inspect") == (order.action == "inspect") and earlier.component == order.component
    return earlier.id is None and is_alike
