"""Files that should be about the same machines, and share no unit."""

from __future__ import annotations

import shlex
from collections.abc import Sequence

from monitor.recordings.findings import Findings
from monitor.recordings.survey import Survey


def check_shared_units(surveys: Sequence[Survey], findings: Findings) -> None:
    """Ask about a file that adds to files of another kind, and names none of their units.

    Files of one kind may well be of different machines, as when each machine has a file of readings.
    """
    kinds = {survey: _kind(survey) for survey in surveys if survey.units}
    units = {kind: set[str]().union(*(one.units for one in kinds if kinds[one] == kind)) for kind in kinds.values()}
    is_accepted = any(survey.layout and "separate-files" in survey.layout.names("accept") for survey in surveys)
    for survey, kind in kinds.items():
        others = [other for other in kinds if kinds[other] < kind]
        if is_accepted or not others or any(survey.units & units[other] for other in units if other != kind):
            continue
        theirs = set[str]().union(*(other.units for other in others))
        answer = "If they are the same machines, give them the same names, or name their column with --unit"
        for longer, shorter in ((survey.units, theirs), (theirs, survey.units)):
            if pattern := _pattern(longer, shorter):
                answer = f"If they are the same machines, give --unit-pattern {shlex.quote(pattern)}"
        finding = (
            f"{survey.name} shares no unit with {others[0].name}{' or the other files' * (len(others) > 1)}: it has"
            f" names such as {min(survey.units)!r}, and not {min(theirs)!r}."
        )
        if any(one.layout for one in (survey, *others)):
            findings.ask(f"{finding} {answer}. If they are other machines, give --accept separate-files")
        else:
            findings.remark(finding)


def _kind(survey: Survey) -> int:
    """Rank a file by how much it can say alone: readings, whole lives, only replacements, only failures, or neither."""
    has_failures = any(row.has_failure for row in survey.logged)
    has_installs = any(row.has_install for row in survey.logged)
    return 0 if survey.first_readings else 4 - 2 * has_installs - has_failures


def _pattern(longer: set[str], shorter: set[str]) -> str | None:
    """Return a pattern that drops a start or an end of the longer names, if some of them then match."""
    example = min(longer)
    cuts = [cut for size in range(1, len(example)) for cut in ((example[:size], ""), ("", example[size:]))]
    matches = {cut: len({name.removeprefix(cut[0]).removesuffix(cut[1]) for name in longer} & shorter) for cut in cuts}
    best = max(matches, key=matches.__getitem__, default=None)
    return f"{best[0]}{{unit}}{best[1]}" if best and matches[best] else None
