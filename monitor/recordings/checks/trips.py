"""This module finds alarms that only record a failure which is already under way.

Such an alarm is called a *trip*. It leaks the outcome, so a model would take it for a perfect warning.
"""

from __future__ import annotations

import shlex
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Sequence

from monitor.recordings.findings import Findings
from monitor.recordings.survey import Survey

_MINUTES = 30
"""An alarm that comes more than this many minutes before a failure leaves time to act."""
_FEWEST = 5


def check_trips(surveys: Sequence[Survey], findings: Findings) -> None:
    """Ask about an alarm code if most of its alarms come at a failure, or only minutes before a failure."""
    failures = defaultdict(list)
    for survey in surveys:
        for row in survey.logged:
            if row.has_failure:
                failures[survey.spelled("unit", row.unit)].append(row.moment)
    for moments in failures.values():
        moments.sort()
    for survey in surveys:
        if not survey.is_dated or (survey.layout and "trips" in survey.layout.names("accept")):
            continue
        alarms = Counter[str]()
        trips = Counter[str]()
        for row in (row for row in survey.logged if row.code):
            moments = failures[survey.spelled("unit", row.unit)]
            following = bisect_left(moments, row.moment)
            alarms[row.code] += 1
            trips[row.code] += following < len(moments) and moments[following] - row.moment <= 60 * _MINUTES
        for code, count in trips.items():
            if count < _FEWEST or 2 * count <= alarms[code]:
                continue
            finding = (
                f"{survey.name}: {count:,} of the {alarms[code]:,} alarms {code!r} come with a failure, or under"
                f" {_MINUTES} minutes before one. If that alarm only records the failure, a model that relies on it"
                " would seem far better than it is"
            )
            if survey.layout:
                answer = shlex.quote(f"{code}=ignore")
                findings.ask(f"{finding}; give --words {answer}. If it is a real warning, give --accept trips")
            else:
                findings.remark(f"{finding}.")
