"""This module settles names that differ only in their spelling, and attributes that are numbers."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence

import pyarrow

from monitor.model import Model
from monitor.model.parts import leaves_of, part_names
from monitor.recordings.findings import Findings, with_counts
from monitor.recordings.survey import ATTRIBUTE, Survey
from monitor.recordings.tables import numbers
from monitor.support.errors import excerpt
from monitor.support.names import folded

_NUMERIC_SHARE = 0.8
_FEWEST_NUMBERS = 8
"""An attribute with some words is still numeric if `_NUMERIC_SHARE` of its cells are numbers, and if those numbers have
this many distinct values.
"""
_MOST_LISTED = 4
_NOUNS = {
    "unit": "names of units",
    "state": "states",
    "component": "names of parts",
    "code": "alarm codes",
    "mode": "failure modes",
}


def settle_spellings(surveys: Sequence[Survey], models: Sequence[Model], findings: Findings) -> None:
    """Spell each name as a model, the register or an event does, or else as the readings or most rows do."""
    known = _known_names(models)
    tables = [survey for survey in surveys if survey.layout]
    for kind in dict.fromkeys(kind for survey in tables for kind in survey.names):
        if kind.startswith(ATTRIBUTE) and not known[kind] and _settle_numbers(kind, tables, findings):
            continue
        known[kind] |= {name for survey in surveys if not survey.layout for name in survey.names[kind]}
        groups: dict[str, Counter[str]] = defaultdict(Counter)
        for survey in surveys:
            for name, count in survey.names[kind].items():
                groups[_key(name, kind)][name] += count
        for name in known[kind]:
            groups[_key(name, kind)][name] += 0
        changes: dict[str, str] = {}
        for spellings in (group for group in groups.values() if len(group) > 1):
            if len(known[kind] & spellings.keys()) < 2 and not (kind == "unit" and _are_apart(spellings, surveys)):
                usual = _usual(spellings, known[kind], surveys)
                changes |= {name: usual for name in spellings if name != usual}
        for survey in tables:
            if survey.layout and "spellings" not in survey.layout.names("accept"):
                _respell(survey, kind, changes, findings)


def _known_names(models: Sequence[Model]) -> dict[str, set[str]]:
    known: dict[str, set[str]] = defaultdict(set)
    known["component"] = {
        name for model in models if part_names(model) for name in (*part_names(model), *model.ignored)
    }
    for model in (*models, *leaves_of(*models)):
        known["state"] |= {*model.states, *model.stopped_states}
        known["code"] |= set(model.alarm_codes)
        known["unit"] |= {pattern for pattern in model.units if not re.search(r"[*?\[]", pattern)}
        for attributes in (
            model.attribute_covariates,
            *(table.attributes for table in (model.hazard, model.learned) if table),
        ):
            for name, attribute in attributes.items():
                known[ATTRIBUTE + name] |= set(attribute.values)
    return known


def _key(name: str, kind: str) -> str:
    """Return what all the spellings of a name share. Only between two digits does a space or a dash matter.

    >>> _key("PUMP-3", "unit"), _key("Pump 3", "unit"), _key("1-12", "unit"), _key("000471", "unit")
    ('pump3', 'pump3', '1-12', '471')
    """
    if kind == "unit" and name.isdecimal():
        return name.lstrip("0")
    return re.sub(r"(?<=[^\W\d_])[ _-]+(?=[^\W_])|(?<=\d)[ _-]+(?=[^\W\d_])", "", folded(name))


def _are_apart(spellings: Collection[str], surveys: Sequence[Survey]) -> bool:
    """Return whether similar names belong to different machines.

    Names are of different machines if their first readings come at the same time. Names that differ in leading zeros
    are of different machines if they are in one file, or if both have readings.
    """
    firsts = {
        (name, survey.first_readings[name]) for survey in surveys for name in spellings if name in survey.first_readings
    }
    if all(name.isdecimal() for name in spellings):
        is_in_one_file = any(sum(name in survey.names["unit"] for name in spellings) > 1 for survey in surveys)
        return is_in_one_file or len({name for name, _ in firsts}) > 1
    return len({moment for _, moment in firsts}) < len(firsts)


def _usual(spellings: Counter[str], known: set[str], surveys: Sequence[Survey]) -> str:
    def merit(name: str) -> tuple[bool, bool, int]:
        is_read = any(name in survey.first_readings for survey in surveys)
        return name in known, is_read, -len(name) if name.isdecimal() else spellings[name]

    return max(spellings, key=merit)


def _respell(survey: Survey, kind: str, changes: dict[str, str], findings: Findings) -> None:
    names = survey.names[kind]
    if not (changed := {name: usual for name, usual in changes.items() if name in names}):
        return
    examples = ", ".join(f"{excerpt(name)} as {excerpt(usual)}" for name, usual in [*changed.items()][:_MOST_LISTED])
    more = f", and {len(changed) - _MOST_LISTED:,} more" if len(changed) > _MOST_LISTED else ""
    findings.remark(
        f"{survey.name}: some {_NOUNS.get(kind, 'values of the ' + kind)} differ only in letter case, spacing or"
        f" leading zeros. It reads {examples}{more}. To keep them apart, give --accept spellings."
    )
    if all(usual == name.lstrip("0") for name, usual in changed.items()):  # The other padded numbers are spelled alike.
        changed |= {
            name: short for name in names if name.isdecimal() and (short := name.lstrip("0")) and short not in names
        }
    survey.spellings[kind] |= changed


def _settle_numbers(kind: str, surveys: Sequence[Survey], findings: Findings) -> bool:
    """Write an attribute's numbers plainly and leave out its few words, if it is a number. Return whether it is."""
    counts = sum((survey.names[kind] for survey in surveys), Counter[str]())
    split = {cell: numbers.split_measure(cell) for cell in counts}
    measures = {measure for text, measure in split.values() if numbers.looks_numeric(text)}
    others = Counter({cell: counts[cell] for cell, (text, _) in split.items() if not numbers.looks_numeric(text)})
    is_mostly = others.total() <= (1 - _NUMERIC_SHARE) * counts.total() and len(counts) - len(others) >= _FEWEST_NUMBERS
    if len(measures) != 1 or not (is_mostly or all(map(numbers.is_missing, others))):
        return False
    for survey in surveys:
        cells = [cell for cell in survey.names[kind] if cell not in others]
        marks = numbers.DecimalMarks(survey.name, survey.layout.decimal if survey.layout else None, None, findings)
        marks.see(kind, pyarrow.array(cells, "string"))
        for cell in cells:
            if (plain := numbers.plainly(split[cell][0], marks.of(kind))) != cell:
                survey.spellings[kind][cell] = plain
        if words := survey.names[kind] & others:
            survey.spellings[kind] |= dict.fromkeys(words, "")
            findings.remark(
                f"{survey.name}: the {kind} is a number, so these count as not known: {with_counts(words)}."
            )
    return True
