"""This module writes the report of a life-data analysis."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

from monitor.fitting.estimates import Estimate
from monitor.fitting.hazard.life_data import LifeData
from monitor.model.hazard import FAR_FACTOR
from monitor.plots import life_data as plots
from monitor.reports.report import Section
from monitor.support.wording import counted, figure, span

_COLUMNS = ("scale", "shape", "b10", "median")
_NAMES = {"weibull": "Weibull", "lognormal": "Log-normal"}


def life_sections(data: LifeData, time_unit: str) -> list[Section]:
    """Return the laws of age, and then what replacing by age would save."""
    words = [
        f"{counted(data.lives, 'life', 'lives')}: {data.failures:,} ended in failure, and the rest count for as"
        " long as they ran."
        + (
            f" {data.late_entries:,} were first seen at an age above 0, and count from there."
            if data.late_entries
            else ""
        ),
        _trend(data),
        "The B10 life is the age by which a tenth of new units have failed. A log-normal law's scale is its"
        " median, and its"
        " shape the sd of the logarithm of life. Brackets give 90 % intervals. The first law is the one to use."
        " That is Weibull's unless the log-normal leads beyond chance, since a log-normal risk falls in old age.",
    ]
    for law in data.laws:
        if law.is_at_bound:
            words.append(
                f"The {_NAMES[law.law]} shape is at the edge of the range that is searched. The data does not fix that"
                " law, so its values have no intervals, and no B10 life or median should be taken from it."
            )
    if any(law.extrapolated for law in data.laws):
        words.append(
            f"A value with a * is extrapolated: the units were seen at ages from {figure(data.first_age)} to"
            f" {span(data.last_age, time_unit)}. Do not plan by it."
        )
    rows = [["Law", f"Scale ({time_unit})", "Shape", f"B10 ({time_unit})", f"Median ({time_unit})", "Log-likelihood"]]
    rows += [
        [
            _NAMES[law.law],
            *(_with_interval(getattr(law, key)) + " *" * (key in law.extrapolated) for key in _COLUMNS),
            f"{law.log_likelihood:.2f}",
        ]
        for law in data.laws
    ]
    laws = Section(
        "Life by age alone",
        words,
        rows,
        lambda: [plots.survival(data, time_unit), plots.probability_plot(data, time_unit)],
    )
    return [laws, _replacement(data, time_unit)]


def life_data_keys(data: LifeData) -> dict[str, Any]:
    """Return the analysis as data."""
    return {
        "lives": data.lives,
        "failures": data.failures,
        "late_entries": data.late_entries,
        "laws": [asdict(law) for law in data.laws],
        "replacement": [{"cost_ratio": ratio} | policy._asdict() for ratio, policy in data.replacement.items()],
    }


def _with_interval(estimate: Estimate) -> str:
    interval = (
        "" if estimate.low is None or estimate.high is None else f" ({figure(estimate.low)} to {figure(estimate.high)})"
    )
    return figure(estimate.value) + interval


def _trend(data: LifeData) -> str:
    shape = next(law.shape for law in data.laws if law.law == "weibull")
    if shape.low is None or shape.high is None:
        return "The data cannot show how the risk changes with age."
    if shape.high < 1:
        return "The Weibull shape is under 1, so the risk falls with age."
    return (
        "The Weibull shape is over 1, so the risk rises with age."
        if shape.low > 1
        else "The risk is not shown to change with age."
    )


def _replacement(data: LifeData, time_unit: str) -> Section:
    title = "Replacing by age"
    if all(policy.age is None for policy in data.replacement.values()):
        return Section(
            title, ["Replacing by age never pays here: an old unit is no likelier to fail than a new one, or hardly."]
        )
    rows = [["A failure costs", "Replace at", "Saving on running to failure"]]
    for ratio, (age, cost_rate, run_to_failure) in data.replacement.items():
        saving = f"{100 * (1 - cost_rate / run_to_failure):.0f} %"
        if age is not None and age > FAR_FACTOR * data.last_age:
            saving += " (extrapolated)"
        rows.append([f"{ratio:.3g} replacements", *(("never", "") if age is None else (span(age, time_unit), saving))])
    return Section(
        title, ["The age at which the long-run cost is least. Give the model [costs], and its advice goes by it."], rows
    )
