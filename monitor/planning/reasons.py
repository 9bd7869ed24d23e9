"""These sentences say why the schedule has put a job into a window.

A *window* is a time at which work can be done. A *stop* is one shutdown of a machine, whose cost the jobs on its parts
can share.
"""

from __future__ import annotations

from collections.abc import Sequence

from monitor.planning.candidates import Candidate
from monitor.support.wording import figure, listed, percent

ORDERED = "The work is ordered for this window."


def why_scheduled(candidate: Candidate, risk: float, saving: float, shares_stop_with: Sequence[str] | None) -> str:
    """Return the reason for a job.

    `shares_stop_with` is None if the job pays for a stop of its own. Otherwise it names the other parts that are
    worked on then, and is empty if they have no names.
    """
    work = "Repairing" if candidate.prices.action == "repair" else "Replacing"
    if candidate.status != "ok":
        state = "has failed" if candidate.status == "failed" else "is past its threshold"
        return f"It {state}, and this is the first window with room for it."
    chance = f"Its chance of failing before then is {percent(risk)}."
    if shares_stop_with is not None:
        others = f"the {listed(shares_stop_with, 'other jobs')}" if shares_stop_with else "other work"
        shared = f"The machine stops then for {others} anyway."
        return f"{shared} {work} this part pays only because it shares that stop. {chance}"
    if saving <= 0:
        return f"This is the first window with room for it. {chance}"
    unit = " replacements" if candidate.prices.are_assumed else ""
    return f"{work} it in this window saves about {figure(saving)}{unit}, compared with running it to failure. {chance}"
