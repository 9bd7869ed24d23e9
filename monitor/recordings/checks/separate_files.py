"""This module finds files that should be about the same machines, but share no unit."""

from __future__ import annotations

import shlex
from collections.abc import Sequence

from monitor.recordings.findings import Findings
from monitor.recordings.survey import Survey
from monitor.support.wording import counted


def check_shared_units(surveys: Sequence[Survey], findings: Findings) -> None:
    """Ask about a file that adds to files of another kind, and names none of their units.

    Files of one kind may well be of different machines, as when each machine has a file of readings.
    """
    kinds = {survey: _kind(survey) for survey in surveys if survey.units}
    units = {
        kind: set[str]().union(*(survey.units for survey in kinds if kinds[survey] == kind)) for kind in kinds.values()
    }
    is_accepted = any(survey.layout and "separate-files" in survey.layout.names("accept") for survey in surveys)
    for survey, kind in () if is_accepted else kinds.items():
        others = [other for other in kinds if kinds[other] < kind]
        if not others:
            continue
        other_units = set[str]().union(*(other.units for other in others))
        shared = survey.units & set[str]().union(*(units[other] for other in units if other != kind))
        pattern = _pattern(survey.units - shared, other_units - shared) or _pattern(
            other_units - shared, survey.units - shared
        )
        if shared and not pattern:
            continue
        finding = (
            f"{survey.name} shares {counted(len(shared), 'unit') if shared else 'no unit'} with {others[0].name}"
            f"{' or the other files' if others[1:] else ''}: it has names such as {min(survey.units - shared)!r},"
            f" and not {min(other_units - shared)!r}."
        )
        if pattern:
            answer = f"give --unit-pattern {shlex.quote(pattern)}"
        else:
            answer = "give them the same names, or name their column with --unit"
        if survey.layout or (pattern and any(other.layout for other in others)):
            findings.ask(f"{finding} If they are the same machines, {answer}. If not, give --accept separate-files")
        else:
            findings.remark(finding)


def _kind(survey: Survey) -> int:
    """Rank a file by how much it can say alone: readings, whole lives, only replacements, only failures, or neither."""
    has_failures = any(row.has_failure for row in survey.logged)
    has_installs = any(row.has_install for row in survey.logged)
    return 0 if survey.first_readings else 4 - 2 * has_installs - has_failures


def _pattern(longer: set[str], shorter: set[str]) -> str | None:
    """Return a pattern that drops a start or an end of the longer names, if that makes most of the names match.

    A cut between two digits would join pump 11 with pump 1.
    """
    example = min(longer, default="")
    sizes = [size for size in range(1, len(example)) if not example[size - 1 : size + 1].isdigit()]
    for start, end in (cut for size in sizes for cut in ((example[:size], ""), ("", example[size:]))):
        matches = {name.removeprefix(start).removesuffix(end) for name in longer} & shorter
        if 2 * len(matches) > min(len(longer), len(shorter)):
            return f"{start}{{unit}}{end}"
    return None
