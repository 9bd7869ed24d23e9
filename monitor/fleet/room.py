"""This module limits what one unit's state may hold, so that the unit's record and prediction stay small."""

from __future__ import annotations

import math

from monitor.events import Environment, Event, Install, Order
from monitor.fleet.unit import Unit
from monitor.journal.orders import OrderBook, bytes_shown
from monitor.support.errors import EventError

MOST_ATTRIBUTES = 1000


def check_room(unit: Unit, event: Event) -> None:
    """Raise `EventError` if an event would take a unit past its limits on open orders or on attributes."""
    if isinstance(event, Order):
        _check_room_for_order(unit, event)
    elif isinstance(event, Environment | Install) and event.attributes:
        count = len(_attribute_names(unit) | event.attributes.keys())
        if count > MOST_ATTRIBUTES:
            raise EventError(
                f"the unit would have {count:,} attributes, and may have {MOST_ATTRIBUTES:,};"
                " send only the lasting facts that may bear on its life"
            )


def _check_room_for_order(unit: Unit, order: Order) -> None:
    parts = unit.cohort.part_count
    if order.moves:
        unit.catch_up()
        if not (unit.state.orders and order.id in unit.state.orders.open):
            raise EventError("the order is no longer open, so it cannot be moved; it was done or cancelled")
    if not unit.journal.is_in_service:
        OrderBook().check_room(order, parts)
        return
    # Merely moving an order needs no more room, so no replay is needed to check the room.
    if order.id and unit.journal.changed_from < math.inf:
        moved = unit.journal.version_in_force(order)
        if isinstance(moved, Order) and bytes_shown(order, parts) <= bytes_shown(moved, parts):
            return
    unit.catch_up()
    (unit.state.orders or OrderBook()).check_room(order, parts)


def _attribute_names(unit: Unit) -> set[str]:
    """Return the attributes that the unit's state holds. Only a model with a hazard keeps any."""
    leaves = [leaf for _, leaf in unit.cohort.leaves(unit.state) if leaf.factors]
    if not leaves or not unit.journal.is_in_service:
        return set()
    if unit.journal.changed_from < math.inf:
        unit.catch_up()
        return _attribute_names(unit)
    return {name for leaf in leaves if leaf.factors for name in leaf.factors.attributes}
