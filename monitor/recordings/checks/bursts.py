"""This module finds jobs that are logged in several rows, as an order and its tasks are.

If each row counted as a failure or a replacement, the gaps between the rows would look like very short lives. A *burst*
is a cluster of such gaps, far shorter than the others. The check reads each file's *survey*, which lists the failures
and replacements that a first pass found.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import special

from monitor.events import SECONDS_IN
from monitor.recordings.findings import Findings
from monitor.recordings.survey import Logged, Survey
from monitor.recordings.tables import numbers, times
from monitor.support.arrays import Floats
from monitor.support.errors import InputError
from monitor.support.wording import figure

_FAR_SHORTER = 20
_LONGEST_JOB = 14 * SECONDS_IN["d"]
_LEAST_SHARE = 0.05
_FALSE_BURSTS = 0.002
_MOST_TWINS = 0.1
_WIDTHS = (10, 100)


class _Work(NamedTuple):
    survey: Survey
    row: Logged


def check_bursts(surveys: Sequence[Survey], time_unit: str | None, findings: Findings) -> None:
    """Join the rows of one job where `--same-job` says how, and ask about any burst that is left."""
    by_part: dict[tuple[str, str], list[_Work]] = defaultdict(list)
    for survey in surveys:
        for row in survey.logged:
            if row.has_failure or row.has_install:
                by_part[survey.spelled("unit", row.unit), survey.spelled("component", row.component)].append(
                    _Work(survey, row)
                )
    sources = [survey for survey in surveys if any(row.has_failure or row.has_install for row in survey.logged)]
    layouts = [survey.layout for survey in sources if survey.layout]
    is_dated = any(survey.is_dated for survey in sources)
    spans = [_moments_in(layout.same_job, is_dated, time_unit) for layout in layouts if layout.same_job]
    pairs: list[tuple[_Work, _Work]] = []
    for work in by_part.values():
        work.sort(key=lambda entry: (entry.row.moment, not entry.row.has_failure))
        for earlier, later in pairwise(_joined(work, max(spans)) if spans else work):
            # A failure and the replacement that follows it are one job.
            is_one_job = not earlier.row.has_install and not later.row.has_failure
            if later.row.moment > earlier.row.moment and not is_one_job:
                pairs.append((earlier, later))
    gaps = np.array([later.row.moment - earlier.row.moment for earlier, later in pairs])
    if any("bursts" in layout.names("accept") for layout in layouts) or not (longest := longest_in_burst(gaps)):
        return
    if is_dated and longest > _LONGEST_JOB:
        return
    earlier, later = pairs[int((gaps <= longest).argmax())]
    unit = ("h" if longest < 2 * SECONDS_IN["d"] else "d") if is_dated else ""
    scale = SECONDS_IN.get(unit, 1.0)
    finding = (
        f"{later.survey.name}: {(gaps <= longest).sum():,} failures or replacements come within"
        f" {f'{figure(longest / scale)} {unit}'.strip()} of the one before, where the other gaps are about"
        f" {f'{figure(np.median(gaps[gaps > longest]) / scale)} {unit}'.strip()}. For {later.row.unit!r}, see lines"
        f" {earlier.row.line} and {later.row.line}."
    )
    suggested = f"{math.ceil(2 * longest / scale)}{unit}" if is_dated else f"{2 * longest:.2g}"
    if layouts:
        findings.ask(
            f"{finding} If such rows are one job, as an order and its tasks are, give --same-job {suggested}. If each"
            " ended a life, give --accept bursts"
        )
    else:
        findings.remark(f"{finding} If such events are one job, send only one of them.")


def failures_on_one_day(survey: Survey) -> dict[int, int]:
    """Find the parts that fail several times on one day, and map each later line to the count of failures before it.

    A log of whole days may well have a few such rows. But the rows are taken for duplicates, and are not returned,
    if the log has many of them, if it gives the time of day, or if it repeats a row far from its twin, as
    overlapping exports do.
    """
    failures = [row for row in survey.logged if row.has_failure and not row.has_install]
    twins: dict[tuple[str, str, float], list[int]] = defaultdict(list)
    for place, row in enumerate(failures):
        twins[row.unit, row.component, row.moment].append(place)
    further = {
        failures[place].line: count
        for places in twins.values()
        if len({row.moment for row in failures[places[0] : places[-1] + 1]}) == 1
        for count, place in enumerate(places[1:], 1)
    }
    # Midnight in a time zone is one or two times of day in UTC.
    parts_of_day = {row.moment % (SECONDS_IN["d"] if survey.is_dated else 1) for row in failures}
    return further if len(parts_of_day) <= 1 + survey.is_dated and len(further) <= _MOST_TWINS * len(failures) else {}


def longest_in_burst(gaps: Floats) -> float | None:
    """Return the longest gap in a separate cluster of gaps that are far shorter than the rest, or None if none exists.

    A cluster ends at s if the gaps from s/w to s far outnumber the gaps from s to w·s. The excess has to be beyond
    chance even for a Weibull law of shape 0.5, which has very many early failures.
    """
    if not len(gaps):
        return None
    gaps = np.sort(gaps)
    short = np.searchsorted(gaps, gaps, "right")
    middle_of_rest = gaps[np.minimum((short + len(gaps)) // 2, len(gaps) - 1)]
    is_burst = np.zeros(len(gaps), bool)
    for width in _WIDTHS:
        below = short - np.searchsorted(gaps, gaps / width, "right")
        above = np.searchsorted(gaps, width * gaps, "right") - short
        low, middle, high = (np.exp(-np.sqrt(factor * gaps) / np.sqrt(gaps).mean()) for factor in (1 / width, 1, width))
        chances = special.betainc(below, above + 1, (low - middle) / (low - high))
        is_burst |= (chances < _FALSE_BURSTS / len(_WIDTHS)) & (3 * above <= below) & (middle_of_rest > width * gaps)
    is_burst &= (short >= _LEAST_SHARE * len(gaps)) & (middle_of_rest > _FAR_SHORTER * gaps)
    if not is_burst.any():
        return None
    jumps = gaps[np.minimum(short, len(gaps) - 1)] / gaps
    return float(gaps[(jumps * is_burst).argmax()])


def _joined(work: list[_Work], span: float) -> list[_Work]:
    """Keep one failure and one replacement of each job, and note the other rows in their surveys."""
    jobs = [[work[0]]]
    for earlier, later in pairwise(work):
        if later.row.moment - earlier.row.moment > span:
            jobs.append([])
        jobs[-1].append(later)
    kept = []
    for job in jobs:
        # Lines of JSON are never left out, so they are preferred.
        fixed = [entry for entry in job if not entry.survey.layout]
        failures = [entry for entry in fixed if entry.row.has_failure] or [
            entry for entry in job if entry.row.has_failure
        ]
        installs = [entry for entry in fixed if entry.row.has_install] or [
            entry for entry in job if entry.row.has_install
        ]
        chosen = [entry for entry in failures if entry.row.has_install][-1:] or failures[:1] + installs[-1:]
        if chosen[0].row.moment > chosen[-1].row.moment:
            chosen[0].survey.moved[chosen[0].row.line] = chosen[-1].row.moment
        for entry in job:
            if any(entry is other for other in (*chosen, *fixed)):
                kept.append(entry)
            else:
                entry.survey.left_out.add(entry.row.line)
    return kept


def _moments_in(span: str, is_dated: bool, time_unit: str | None) -> float:
    seconds = times.seconds_in(span)
    if seconds is not None and (is_dated or time_unit in SECONDS_IN):
        return seconds if is_dated else seconds / SECONDS_IN[time_unit or ""]
    if not is_dated and numbers.looks_numeric(span):
        return numbers.number(span, ".", "--same-job") or 0.0
    example = "a length of time such as 12h or 2d" if is_dated else "a number, as the table's times are"
    raise InputError(f"--same-job should be {example}, not {span!r}")
