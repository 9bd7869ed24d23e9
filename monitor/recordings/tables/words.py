"""This module knows the words that decide what a row means.

A word that is known neither here nor from `--words` raises a question.
"""

from __future__ import annotations

import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Callable
from typing import Literal

from monitor.recordings.findings import Findings, with_counts
from monitor.recordings.layout import Layout
from monitor.recordings.tables import numbers, work_orders
from monitor.recordings.tables.cells import CodedColumn, Objects, Problem
from monitor.recordings.tags import is_good
from monitor.support.arrays import Indices, Mask
from monitor.support.errors import InputError, choices
from monitor.support.names import folded

Kind = Literal["repairs", "failed", "censored", "running", "status", "quality", "found"]
"""In these kinds of column, the words decide what a row means."""
END_FLAGS: tuple[Kind, ...] = ("failed", "censored")
WORK_COLUMNS = ("event", "events", "type", "action", "event type", "event_type", "maintenance", "activity", "work")
FAILED_COLUMNS = ("failure", "failures", "failed", "breakdown", "breakdowns")
WORK = ("failure", "install", "repair", "inspection", "sensor_change", "retire")
IGNORED = Problem("--words says to ignore it", is_error=False)
NO_ALARM = ("0", "0.0", "false", "no", "off", "ok", "none", "-")
_MARKS = {
    **dict.fromkeys(["1", "1.0", "1,0", "true", "yes", "y", "x"], True),
    **dict.fromkeys(["0", "0.0", "0,0", "false", "no", "n", "", "-"], False),
}
_MEANINGS = {
    "failure": ("failed", "fail", "breakdown"),
    "install": ("installed", "replace", "replaced", "replacement", "renewed", "renewal"),
    "repair": ("repaired",),
    "inspection": ("inspect", "inspected"),
    "sensor_change": ("sensor changed", "sensor replaced", "new sensor"),
    "retire": ("retired",),
    "stop": ("stopped",),
    "start": ("started",),
    "running": ("reading", "ok", "normal"),
}
WORK_WORDS = {word.replace("_", " "): meaning for meaning, words in _MEANINGS.items() for word in (meaning, *words)}
_ENDS = {
    **dict.fromkeys(["f", "failure", "failed", "fail", "breakdown"], "failure"),
    **dict.fromkeys(["s", "suspended", "suspension", "censored", "survived", "ok", "running"], "running"),
}
_RUNNING = {
    **dict.fromkeys(["true", "yes", "y", "on", "run", "running", "started", "active"], "start"),
    **dict.fromkeys(["false", "no", "n", "off", "stop", "stopped", "idle", "down", "shutdown", "standby"], "stop"),
}
FINDINGS = ("nothing", "fault")
_FINDINGS = {
    **dict.fromkeys(["nothing", "nothing found", "no fault", "no fault found", "nff", "ok"], "nothing"),
    **dict.fromkeys(["fault", "fault found", "defect"], "fault"),
}
_ANSWERS: dict[str, tuple[str, ...]] = {
    "repairs": (*WORK, "stop", "start", "running", "ignore"),
    "failed": ("failure", "running", "ignore"),
    "censored": ("failure", "running", "ignore"),
    "running": ("running", "stop", "ignore"),
    "status": ("done", "undone"),
    "found": FINDINGS,
}
_CENSORING = re.compile(r"cens|zensi|susp|surviv|alive|running|in[ _]?service|working|unfailed|not[ _]?fail")


def key_of(word: str) -> str:
    return folded(word).replace("_", " ")


def is_blank(cell: str) -> bool:
    """Return whether a cell that should hold a name has none."""
    return cell.casefold() in ("", "na", "n/a", "nan", "null") or is_spreadsheet_error(cell)


def is_spreadsheet_error(cell: str) -> bool:
    return bool(re.fullmatch(r"#(N/A|NV|DIV/0!|[A-Z]+[!?])", cell, re.IGNORECASE))


def is_mark(word: str) -> bool:
    """Return whether a word is a yes, such as 1 or x."""
    return _MARKS.get(key_of(word), False)


def marks_an_end(word: str) -> bool:
    """Return whether a word says whether a life ended in failure."""
    return word in _MARKS or word in _ENDS


def says_running(word: str) -> bool:
    """Return whether a word in a column of failures says that there was none."""
    return _meaning("failed", "", word, None) == "running"


def is_work(word: str, given: dict[str, str]) -> bool:
    """Return whether a word in the event column stands for work, or may do so."""
    return given.get(key_of(word), _meaning("repairs", "", word, None)) not in ("", "running")


def runs(cell: str) -> str | None:
    """Return "start" if a cell says that a unit runs, "stop" if it says otherwise, and "" if it says nothing."""
    text = numbers.split_measure(cell)[0]
    # Any number but 0 counts as running, since −1 is true in OPC DA, and a speed may be in reverse.
    if numbers.looks_numeric(text):
        return "start" if re.match(r"[^eE]*[1-9]", text) else "stop"
    return _RUNNING.get(folded(cell), "" if numbers.is_missing(cell) else None)


def as_running(meanings: Objects) -> Indices:
    """Return 1 for each start, -1 for each stop, and 0 for anything else."""
    return (meanings == "start").astype(int) - (meanings == "stop")


class Vocabulary:
    """A vocabulary gives the meanings of one table's words, and counts the words in each column."""

    def __init__(self, layout: Layout) -> None:
        self._good_quality = layout.good_quality
        self._counts: dict[tuple[Kind, str], Counter[str]] = defaultdict(Counter)
        self.given: dict[str, str] = {}
        known = WORK_WORDS | {answer: answer for answer in ("done", "undone", "ignore", *FINDINGS)}
        for word, meaning in layout.pairs("words"):
            if not (usual := known.get(key_of(meaning)) or _meaning("repairs", "", key_of(meaning), None)):
                raise InputError(f"--words {word}={meaning}: {choices(meaning, dict.fromkeys(known.values()))}")
            self.given[key_of(word)] = usual

    def meanings(self, kind: Kind, heading: str, words: CodedColumn, counted: Mask) -> Objects:
        """Return each row's meaning, which is empty for a word that says nothing and None for an unknown word."""
        self._counts[kind, heading] += words.counts(counted)
        return words.each(self._reader(kind, heading))

    def ask_about_unknown_words(self, table: str, findings: Findings) -> None:
        for (kind, heading), counts in self._counts.items():
            meaning_of = self._reader(kind, heading)
            unknown = {word for word in counts if meaning_of(word) is None}
            marks = {word for word in counts if is_mark(word) and key_of(word) not in self.given}
            if kind == "failed" and marks and not unknown and _CENSORING.search(folded(heading)):
                findings.ask(
                    f"{table}: --failed takes {min(marks)!r} for a failure, but under {heading!r} it seems to mark"
                    f" a life that goes on. Give --censored {shlex.quote(heading)} in its place; or, if it does mark a"
                    f" failure, add --words {min(marks)}=failure"
                )
            if kind not in ("running", "quality") and any(
                word.isdigit() and key_of(word) not in _MARKS for word in counts
            ):
                unknown |= marks  # Among other codes, 1 is only one more code.
            if not unknown:
                continue
            words = Counter({word: counts[word] for word in unknown})
            if kind == "quality":
                answer = "List the good ones, as in --good-quality Good,Manual"
            else:
                example = ",".join(f"{word}=MEANING" for word, _ in words.most_common(3)) + ",…" * (len(words) > 3)
                answer = f"Give --words {shlex.quote(example)}, where a meaning is one of {', '.join(_ANSWERS[kind])}"
            if kind in ("status", "found"):
                answer += f". If the column does not matter, give --ignore {shlex.quote(heading)}"
            findings.ask(
                f"{table}: the column {heading!r} has words whose meaning is not known: {with_counts(words)}. {answer}"
            )

    def _reader(self, kind: Kind, heading: str) -> Callable[[str], str | None]:
        def meaning_of(word: str) -> str | None:
            given = self.given.get(key_of(word))
            if kind == "running" and given in ("running", "start"):
                return "start"
            owner = next((other for other in ("status", "found") if given in _ANSWERS[other]), None)
            is_for_this_kind = kind == owner if owner else kind not in ("status", "found")
            if given and kind != "quality" and (given == "ignore" or is_for_this_kind):
                return given
            return _meaning(kind, heading, word, self._good_quality)

        return meaning_of


def _meaning(kind: Kind, heading: str, word: str, good_quality: str | None) -> str | None:
    key = key_of(word)
    if kind == "status":
        return work_orders.status_of(key.rstrip("."))
    if kind == "found":
        return _FINDINGS.get(key, "" if is_blank(key) else None)
    if kind == "running":
        return runs(word)
    if kind == "quality":
        is_known = good_quality or numbers.is_missing(key) or re.search(r"\d|^(bad|uncertain|false|questionable)", key)
        return "good" if is_good(word, good_quality) else "bad" if is_known else None
    if kind == "repairs" and folded(heading) not in FAILED_COLUMNS:
        marked = {True: "repair", False: "running", None: "" if numbers.is_missing(key) else None}[_MARKS.get(key)]
        return WORK_WORDS.get(key, marked)
    if key in _MARKS:
        return "failure" if _MARKS[key] != (kind == "censored") else "running"
    return _ENDS.get(key, WORK_WORDS.get(key) if kind == "repairs" else None)
