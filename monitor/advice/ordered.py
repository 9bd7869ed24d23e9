"""This module describes the work that is on order, and keeps the advice from asking for that work again."""

from __future__ import annotations

from collections.abc import Sequence

from monitor.events import Order
from monitor.journal.orders import needs_date
from monitor.model import Model, defaults
from monitor.predictions import OpenOrder, Recommendation, order_urgency
from monitor.risks.lives import LifeDistribution
from monitor.risks.risk import Capture
from monitor.support.times import moment_of
from monitor.support.wording import in_words, percent

_COVERS = {"replace": ("inspect", "repair", "replace"), "repair": ("inspect", "repair"), "inspect": ("inspect",)}
_ORDER_RISK_RATIO, _LEAST_ORDER_RISK = 4.0, 0.2
"""An order is at risk once the chance of failing before the work passes both of these limits.

The first limit is a multiple of `risk_limit`, and the second is a chance. Work that is ordered just when it is advised
has a risk of about `risk_limit`, and should not be questioned at once.
"""
_NAMES = {"replace": "A replacement", "repair": "A repair", "inspect": "An inspection"}


class OrderedWork:
    """This class judges the open orders of one model's units."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._lead_time = defaults.lead_time(model)
        self._most_risk = min(max(_ORDER_RISK_RATIO * model.advice.risk_limit, _LEAST_ORDER_RISK), 0.5)

    def open_orders(self, capture: Capture, life: LifeDistribution) -> list[OpenOrder]:
        """Return a unit's open orders, with the most urgent first."""
        orders = (self._open_order(name, order, capture, life) for name, order in capture.orders.items())
        return sorted(orders, key=order_urgency)

    def adjust(
        self, advice: Recommendation, orders: Sequence[OpenOrder], life: LifeDistribution, has_failed: bool
    ) -> None:
        """Change the advice for a unit that has these open orders.

        Work is not advised twice, unless the unit may fail before the work is done, or the order has no future date.
        """
        time_unit = self._model.time_unit
        dated = [order for order in orders if not order.needs_date]
        first = dated[0] if dated and dated[0].action != "inspect" else None
        covering = next((order for order in dated if advice.action in _COVERS[order.action]), None)
        if first and has_failed:
            advice.reason = f"{advice.reason} {order_in_words(first, time_unit)}"
        elif first and (risk := life.failure_probability(max(first.due_in, 0.0))) > self._most_risk:
            advice.action = "replace" if advice.action == "replace" else first.action
            advice.due_in = 0.0
            advice.reason = f"{order_in_words(first, time_unit)} {bring_forward(risk)}"
        elif covering := covering or (first if advice.action == "none" else None):
            advice.action = "none"
            advice.due_in = max(covering.due_in, 0.0)
            advice.reason = order_in_words(covering, time_unit)
        elif undated := [order for order in orders if order.needs_date]:
            advice.reason = f"{order_in_words(undated[0], time_unit)} {advice.reason}"

    def _open_order(self, name: str, order: Order, capture: Capture, life: LifeDistribution) -> OpenOrder:
        """Return an order with its due time and the risk of failing before then.

        An order with no planned time is due a lead time after it was placed. If an order needs a date, its risk is that
        of at least a lead time from now.
        """
        now = capture.time
        due_in = (moment_of(order.time if order.planned is None else order.planned) - moment_of(now)) / capture.scale
        if order.planned is None:
            due_in += self._lead_time
        lacks_date = needs_date(order, now)
        risk = life.failure_probability(max(due_in, self._lead_time if lacks_date else 0.0))
        return OpenOrder(
            id=name,
            action=order.action,
            time=order.time,
            planned=order.planned,
            reference=order.reference,
            component=order.component,
            due_in=due_in,
            risk=None if self._model.knows_no_life else risk,
            at_risk=risk > self._most_risk,
            needs_date=lacks_date,
            all_day=order.all_day,
        )


def order_in_words(order: OpenOrder, time_unit: str) -> str:
    """Return a sentence that says what is ordered, and when it is due."""
    name = _NAMES[order.action]
    time = in_words(abs(order.due_in), time_unit)
    if not order.needs_date:
        return f"{name} is ordered, and due {f'in {time}' if order.due_in > 0 else 'now'}."
    if order.planned is None:
        return f"{name} is ordered with no date; give it one."
    overdue = f"overdue by {time}" if order.due_in < 0 else "overdue"
    return f"{name} is ordered, and {overdue}; record it, or give it a new date."


def bring_forward(risk: float) -> str:
    """Return the sentence for an order that may come too late."""
    return f"The chance of failing before it is {percent(risk)}, so bring it forward."
