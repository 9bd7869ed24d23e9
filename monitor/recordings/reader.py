"""This module reads all the files of a command as one history.

Each file is a *recording*, and each of its lines or rows is an *entry*. A first pass makes a *survey* of each file's
names, failures and work. The checks compare the surveys, and collect *questions* that only the user can settle. If
there are no questions, a later pass yields the entries, merged by time.
"""

from __future__ import annotations

import logging
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import chain
from typing import Any

from monitor.events import Event
from monitor.model import Model
from monitor.recordings import merge
from monitor.recordings.checks.bursts import check_bursts
from monitor.recordings.checks.separate_files import check_shared_units
from monitor.recordings.checks.spellings import settle_spellings
from monitor.recordings.checks.trips import check_trips
from monitor.recordings.data_list import Listed, example_list, expanded
from monitor.recordings.entries import Consumer, Entry
from monitor.recordings.findings import Findings
from monitor.recordings.json_lines import JsonLines
from monitor.recordings.layout import Layout
from monitor.recordings.opening import Opener
from monitor.recordings.survey import Survey
from monitor.recordings.tables.life_table import LifeRecording
from monitor.recordings.tables.registers import AttributeTable
from monitor.support.errors import EventError, InputError

_log = logging.getLogger(__name__)


def read_events(path: str | os.PathLike[str], *models: Model, **flags: Any) -> Iterator[Event]:
    """Yield the events of a recording, which is JSON Lines or a table, plain or gzipped.

    The models say which of a table's columns to read, and keywords stand for the table flags, such as
    `time="hours"`. A line that cannot be read raises `EventError`.
    """
    for entry in read_entries([os.fspath(path)], Layout(**flags), models):
        if entry.problem and entry.is_error:
            raise EventError(f"{entry.origin}: {entry.problem}")
        for problem in entry.bad_cells:
            _log.warning("%s: %s. The rest of the row is used.", entry.origin, problem)
        yield from entry.events


def read_entries(
    paths: Sequence[Any],
    layout: Layout,
    models: Sequence[Model] = (),
    consume: Consumer | None = None,
    registered: Iterable[str] = (),
) -> Iterator[Entry]:
    """Yield the entries of several recordings, merged by time. Raise `InputError` first if they raise questions."""
    with opened_data(paths, layout, models, registered) as data:
        data.announce()
        yield from data.entries(consume)


@contextmanager
def opened_data(
    paths: Sequence[Any],
    layout: Layout,
    models: Sequence[Model],
    registered: Iterable[str] = (),
    needs_survey: bool = False,
) -> Iterator[Data]:
    """Yield some recordings, surveyed and checked. Each is a path as text, or an Arrow table.

    `registered` has the units of the asset register. A lone file of events may be live, so it is surveyed only if
    `needs_survey` is set.
    """
    with ExitStack() as stack:
        files = expanded(paths)
        data = Data(
            files, Opener(stack, layout, models, Findings(), len(files) > 1, len(files) == 1 and not needs_survey)
        )
        data.check(registered)
        yield data


class Data:
    """This class holds the files of one command, and what was found in them."""

    def __init__(self, files: list[Listed], opener: Opener) -> None:
        self.findings = opener.findings
        self.layout = opener.layout
        self._files = files
        self._opener = opener
        self._sources_by_file = opener.open_all(files)
        sources = [source for sources in self._sources_by_file for source in sources]
        self.surveys = [source.survey for source in sources]
        self.recordings = [source for source in sources if not isinstance(source, AttributeTable)]
        self._attribute_tables = [source for source in sources if isinstance(source, AttributeTable)]
        if not self.recordings and not self.findings.questions:
            self.findings.ask("the data list has only attributes; add a table of readings or of work")

    def check(self, registered: Iterable[str]) -> None:
        """Check the history that the files make together."""
        register = Survey("the register")
        register.names["unit"].update(iter(registered))
        settle_spellings([*self.surveys, register], self._opener.models, self.findings)
        self._attributes = merge.joined_attributes(table.attributes() for table in self._attribute_tables)
        check_shared_units([*self.surveys, register], self.findings)
        check_bursts(self.surveys, self._opener.time_unit, self.findings)
        if not self._opener.models:  # A model has already decided which alarms count.
            check_trips(self.surveys, self.findings)
        for recording in self.recordings:
            if not isinstance(recording, JsonLines):
                recording.describe()

    def announce(self) -> None:
        """Say how each table was understood, or else raise `InputError` with all the questions."""
        try:
            self.findings.deliver()
        except InputError as error:
            is_unreadable = not all(self._sources_by_file) or "no column is named" in str(error)
            if is_unreadable and len(self._opener.headers) > 1 and all(file.flags is None for file in self._files):
                raise InputError(f"{error}\n{example_list(self._opener.headers)}") from None
            raise
        for survey in self.surveys:
            if survey.summary:
                _log.info("%s: %s", survey.name, survey.summary)

    def tables(self) -> list[tuple[Listed, list[tuple[str, str]]]]:
        """Return each file with all the flags by which it was read, and with the meanings of its columns."""
        tables = []
        for file, sources in zip(self._files, self._sources_by_file, strict=True):
            flags = vars(self.layout) | (file.flags or {})
            if len(sources) == 1:
                survey = sources[0].survey
                flags = (
                    vars(survey.layout) | survey.flags if survey.layout else {"run_to_failure": flags["run_to_failure"]}
                )
            tables.append(
                (Listed(file.path, flags), [column for source in sources for column in source.survey.columns])
            )
        return tables

    def entries(self, consume: Consumer | None = None) -> Iterator[Entry]:
        """Yield the entries, merged by time. A lone recording's events may go straight to `consume`."""
        first = self.recordings[0]
        if isinstance(first, LifeRecording):
            return first.entries()
        steps: list[Callable[[Iterator[Entry]], Iterator[Entry]]] = []
        if self.layout.sort:
            steps.append(merge.in_time_order)
        if self._attributes:
            steps.append(partial(merge.with_attributes, attributes=self._attributes))
        has_tables = any(survey.layout for survey in self.surveys)
        if has_tables and any(row.has_install for survey in self.surveys for row in survey.logged):
            steps.append(merge.failures_first)
        if self.layout.run_to_failure or any((file.flags or {}).get("run_to_failure") for file in self._files):
            steps.append(merge.with_failures)
        if (present := self.layout.present) is not None:
            steps.append(partial(merge.up_to, present=present))
        entries = merge.merged(self.recordings) if self.recordings[1:] else first.entries(None if steps else consume)
        for step in steps:
            entries = step(entries)
        return chain(entries, *(table.entries() for table in self._attribute_tables))
