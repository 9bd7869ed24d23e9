"""This module holds the verdict and the words for the scores, which `fit`, `backtest` and `refit` all report."""

from __future__ import annotations

from monitor.evaluation.cases import Rule
from monitor.evaluation.verdict import Judgement
from monitor.reports.report import Section

_TITLES = {
    "not_to_be_trusted": "not to be trusted",
    "too_few_failures": "too few failures to tell",
    "signals_help": "the signals help",
    "no_better_than_age": "no better than age",
    "age_only": "a sound law of age",
}
_LOSS = "The loss is how far the forecasts were from what followed, and lower is better."
LOSSES: dict[Rule, str] = {
    "pinball": (
        f"{_LOSS} Every unit failed, so it is the pinball loss of the logarithm of the life left, at 5, 50 and 95 %."
    ),
    "log": (
        f"{_LOSS} Some units did not fail, so it is the log score: minus the logarithm of the chance that a forecast"
        " gave to the failure's time, or to running for as long as the unit was watched."
    ),
    "log by step": (
        f"{_LOSS} Parts are changed for what their sensors show, which hides how long they would have lasted. So each"
        " forecast is scored only until the next reading, by the logarithm of the chance that it gave to what happened."
        " Longer forecasts of life, and their intervals, cannot be checked on this data."
    ),
}
HELD = (
    "A 90 % interval has held if the unit failed within it. Units that did not fail count by Kaplan-Meier, as far"
    " as they were watched."
)


def verdict_section(judgement: Judgement) -> Section:
    """Return the section with which a report opens."""
    return Section(f"Verdict: {_TITLES[judgement.verdict]}", [judgement.summary])


def share(value: float | None) -> str:
    """Write a share in whole per cent, or as "unknown" if it is None."""
    return "unknown" if value is None else f"{100 * value:.0f} %"
