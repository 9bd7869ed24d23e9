"""This module holds the sentences that explain the advice to a planner. All the policies share them."""

from __future__ import annotations

from monitor.model import Model, defaults
from monitor.support.wording import in_words, percent


class Reasons:
    """This class writes the reasons for one model's advice, with the model's lead time spelled out."""

    def __init__(self, model: Model) -> None:
        self._time_unit = model.time_unit
        self._lead = f"in the {in_words(defaults.lead_time(model), model.time_unit)} that the work takes to arrange"
        self.limit = f"the limit of {percent(model.advice.risk_limit)}"

    def chance(self, risk: float) -> str:
        """Return a clause that gives the chance of failing within the lead time."""
        return f"Its chance of failing {self._lead} is {percent(risk)}"

    def over_limit(self, risk: float) -> str:
        """Return the reason for a replacement that the risk limit calls for."""
        return f"Replace it now. {self.chance(risk)}, which is over {self.limit}."

    def within_limit(self, risk: float) -> str:
        """Return the reason to run on under the risk limit."""
        return f"{self.chance(risk)}, which is within {self.limit}."

    def waiting_costs_more(self, work: str, risk: float) -> str:
        """Return the reason for work that the costs call for."""
        return f"{work.capitalize()} it now. {self.chance(risk)}, and waiting would cost more than it saves."

    def run_on(self, work: str, due_in: float) -> str:
        """Return the reason to run on until some work falls due."""
        noun = "replacement" if work == "replace" else work
        return (
            f"Running on is cheapest for now, and a {noun} should be due in about {in_words(due_in, self._time_unit)}."
        )
