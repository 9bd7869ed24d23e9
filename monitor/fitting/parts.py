"""This module fits a machine part by part, and puts the parts' results into one model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from monitor.evaluation.verdict import judge_machine
from monitor.fitting.documents import ignoring
from monitor.fitting.points import fit_one_part, with_patterns_spelled_out
from monitor.fitting.request import Request
from monitor.fitting.result import Result
from monitor.fitting.signal_owners import assign_sensors
from monitor.fitting.spec import LEARNED_KEYS
from monitor.model.files import Document
from monitor.model.members import member_tables, sensors_read
from monitor.model.schema import MOST_COMPONENTS
from monitor.recordings.history import History
from monitor.recordings.members import history_of_part, parts_named, with_failures_placed
from monitor.recordings.reading_table import ReadingTable
from monitor.support.errors import InputError
from monitor.support.wording import counted

_LEAST_FAILURES = 3
"""A part with fewer failures, and with no threshold, is left out."""
_MOST_LISTED = 20
_KEYS_OF_THE_MACHINE = ("stopped_states", "duty")


def fit_each_part(recorded: History, request: Request) -> Result:
    """Fit a life to each part that the history names, or to the whole unit if it names none."""
    parts = list(parts_named(recorded))
    table = ReadingTable.of(recorded.lives(request.time_unit) if parts or request.thresholds else [])
    request = with_patterns_spelled_out(request, table.sensors)
    if not parts:
        if request.part_of:
            raise InputError("--part-of needs work that names its part; give --component COLUMN")
        return fit_one_part(recorded, request)

    recorded, unplaced = with_failures_placed(recorded)
    sensors, account = assign_sensors(recorded, request.sensors_in(table), parts, request)
    if unplaced:
        account.append(f"Left out: {counted(unplaced, 'failure')} that no part is named for, or worked on alone after.")
    results: dict[str, Result] = {}
    unfitted: dict[str, str] = {}
    for part, failures in parts_named(recorded).most_common():
        wanted = _request_for(part, sensors[part], request)
        if (failures >= _LEAST_FAILURES or wanted.thresholds) and len(results) < MOST_COMPONENTS:
            parts.remove(part)
            try:
                results[part] = fit_one_part(
                    history_of_part(recorded, part, [*wanted.signals, *wanted.conditions]), wanted
                )
            except InputError as error:
                unfitted[f"the part {part}"] = str(error)
    if not results:
        causes = [f"{part}: {cause}" for part, cause in unfitted.items()]
        raise InputError("; ".join(causes[:3]) or f"no part has {_LEAST_FAILURES} failures, or a --threshold")
    if parts:
        names = ", ".join(parts[:_MOST_LISTED]) + (", …" if parts[_MOST_LISTED:] else "")
        account.append(
            f"Left out of the machine's life, for too few failures: {counted(len(parts), 'part')} ({names})."
        )
    return replace(machine_of(request.heading, results, recorded), account=account, unfitted=unfitted)


def machine_of(frame: Document, parts: dict[str, Result], recorded: History) -> Result:
    """Put the parts' results into one model. A part keeps any key of `frame` that a fit does not write."""
    tables = member_tables(frame)
    document = frame | {"components": tables}
    for name, result in parts.items():
        learned = result.whole_document
        kept = {key: value for key, value in tables.get(name, {}).items() if key not in LEARNED_KEYS}
        if lead_time := learned.get("forecast", {}).get("default_lead_time"):
            kept["forecast"] = kept.get("forecast", {}) | {"default_lead_time": lead_time}
        tables[name] = {key: value for key, value in learned.items() if key in LEARNED_KEYS and value} | kept
        document |= {key: learned[key] for key in _KEYS_OF_THE_MACHINE if learned.get(key)}
    failures = parts_named(recorded)
    used = [name for result in parts.values() for name in sensors_read(result.model)]
    document = ignoring(document, [*recorded.names_of_values(), *failures], [*used, *tables])
    judgement = judge_machine({name: (result.judgement, failures[name]) for name, result in parts.items()})
    return Result(document, judgement, [], parts=parts)


def _request_for(part: str, sensors: Sequence[str], request: Request) -> Request:
    return replace(
        request,
        signals=sensors,
        conditions=request.conditions if sensors else (),
        thresholds={name: level for name, level in request.thresholds.items() if name in sensors},
        index_name=f"{part}_health",
        progress=lambda doing: request.progress(f"{part}: {doing}"),
    )
