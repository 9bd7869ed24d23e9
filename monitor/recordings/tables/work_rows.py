"""This module reads what rows say of work, failures and alarms."""

from __future__ import annotations

import numpy as np

from monitor.recordings.tables import numbers, words
from monitor.recordings.tables.cells import Problem, is_filled
from monitor.recordings.tables.draft import Draft
from monitor.recordings.tables.row_cells import has_date
from monitor.support.arrays import Mask
from monitor.support.names import folded

_MOST_FAILURES = 1000
_OTHER_WORK = [kind for kind in words.WORK if kind != "failure"]


def put_work(draft: Draft) -> None:
    """Fill in each row's work, failures, part and alarm. Pass over the orders that were not carried out."""
    of = draft.columns.of
    is_logged = _only_logs_work(draft)
    if is_logged.any():
        _pass_over_undone(draft, is_logged)
    _put_kinds(draft)
    if "count" in of:
        _put_counts(draft, of["count"])
    if "component" in of:
        draft.rows["component"] = draft.names(of["component"])
        is_unknown = is_logged & (draft.rows["component"] == 0) & is_filled(draft.block[of["component"]])
        draft.pass_over(is_unknown, "its part is not known; an empty cell would mean the whole machine")
    if "mode" in of:
        has_failure = draft.rows["failures"] > 0
        draft.rows["mode"] = draft.names(of["mode"], has_failure) * has_failure
    if "found" in of:
        is_inspection = draft.rows["work"] == draft.book("inspection")
        found = draft.meanings("found", of["found"], is_inspection)
        for code, finding in enumerate(words.FINDINGS, 1):
            draft.rows["found"][is_inspection & (found == finding)] = code
    if "code" in of:
        codes = draft.block.words(of["code"])
        is_raised = codes.each(lambda code: folded(code) not in words.NO_ALARM, bool)
        draft.rows["code"] = draft.names(of["code"]) * is_raised
        draft.refuse(codes.each(lambda code: draft.vocabulary.given.get(words.key_of(code))) == "ignore", words.IGNORED)


def _only_logs_work(draft: Draft) -> Mask:
    """Return which rows have work and no reading."""
    columns = draft.columns
    is_logged = np.full(len(draft.rows), columns.layout.every_row not in (None, "reading"))
    if "repairs" in columns.of:
        is_logged |= is_filled(draft.block[columns.of["repairs"]])
    for field in columns.fields:
        if field.role[0] == "signal" and is_logged.any():
            is_logged &= ~is_filled(draft.block[field.position])
    return is_logged


def _pass_over_undone(draft: Draft, is_order: Mask) -> None:
    columns = draft.columns
    statuses = np.array([draft.meanings("status", position, is_order) for position in columns.statuses])
    is_undone, is_done, is_open = ((statuses == meaning).any(axis=0) for meaning in ("undone", "done", "open"))
    if columns.actual_dates:
        is_open = is_open | ~np.any([has_date(draft.block[position]) for position in columns.actual_dates], axis=0)
    draft.pass_over(is_order & is_undone, "it is an order that was cancelled or not done")
    draft.pass_over(is_order & is_open & ~is_done, "it is an order that is not done yet")


def _put_kinds(draft: Draft) -> None:
    """Take each row for what `--every-row` says, unless its word names other work.

    A failure may be marked beside either kind of work.
    """
    rows = draft.rows
    of = draft.columns.of
    every_row = draft.columns.layout.every_row
    is_log = not (draft.columns.fields or every_row or of.keys() & {"tag", "age"})
    rows["failures"] = every_row == "failure"
    rows["work"] = draft.book(every_row) if every_row in _OTHER_WORK else 0
    if "repairs" in of:
        work = draft.meanings("repairs", of["repairs"])
        if of["repairs"] == of.get("failed"):
            work[draft.block.words(of["failed"]).each(words.is_mark, bool)] = "failure"
        draft.pass_over(work == np.array(None), "its word for work is not known")
        rows["running"] = words.as_running(work)
        rows["is_sighting"] = (work == "running") & is_log
        rows["failures"][work == "failure"] = 1
        for kind in _OTHER_WORK:
            rows["work"][work == kind] = draft.book(kind)
            rows["failures"][work == kind] = 0
    for flag in words.END_FLAGS:
        if flag in of and of[flag] != of.get("repairs"):
            meanings = draft.meanings(flag, of[flag])
            rows["failures"][meanings == "failure"] = 1
            rows["is_sighting"] |= (meanings == "running") & is_log


def _put_counts(draft: Draft, position: int) -> None:
    counts = numbers.read_numbers(draft.block[position], draft.columns.layout.decimal or ".", "").values
    is_whole = (counts >= 0) & (counts <= _MOST_FAILURES) & (counts % 1 == 0)
    problem = Problem(f"its count of failures is no whole number from 0 to {_MOST_FAILURES:,}")
    draft.refuse((draft.rows["failures"] > 0) & ~is_whole, problem)
    draft.rows["failures"] *= np.where(is_whole, counts, 0).astype(np.int16)
