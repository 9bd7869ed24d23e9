"""This module defines the flags that describe a table, for every command that reads DATA."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from monitor.cli.groups import option_group

if TYPE_CHECKING:
    from monitor.recordings import Layout


def _flag(help_text: str, *names: str, metavar: str | None = "COL", panel: str = "Tables") -> Any:
    return typer.Option(*names, help=help_text, metavar=metavar, rich_help_panel=panel)


def _tags(help_text: str, metavar: str = "COL") -> Any:
    return _flag(help_text, metavar=metavar, panel="Tables of tags")


def _lives(help_text: str, metavar: str = "COL") -> Any:
    return _flag(help_text, metavar=metavar, panel="Lives and work logs")


def _form(help_text: str, metavar: str) -> Any:
    return _flag(help_text, metavar=metavar, panel="How a table is written, where it does not show")


def _layout(
    unit: Annotated[str | None, _flag("Whose reading it is; or several columns, as SITE,ASSET.")] = None,
    unit_name: Annotated[str | None, _flag("The one machine that all the rows are of.", metavar="NAME")] = None,
    unit_pattern: Annotated[
        str | None, _flag("The part of a name that counts, as in SITE.{unit}.", metavar="PATTERN")
    ] = None,
    time: Annotated[str | None, _flag("When it was taken; or DATE,CLOCK.")] = None,
    signals: Annotated[str, _flag("The degradation signals; NAME=COL renames one.", metavar="A,B")] = "",
    state: Annotated[str | None, _flag("The operating state.")] = None,
    running: Annotated[str | None, _flag("Whether the unit runs: 1 or 0, on or off, or its speed.")] = None,
    covariates: Annotated[str, _flag("Numbers that drive the rate.", metavar="A,B")] = "",
    conditions: Annotated[str, _flag("Operating conditions, from which fit finds the states.", metavar="A,B")] = "",
    repairs: Annotated[
        str | None, _flag("1 at a repair; or a word such as failure or install.", "--repairs", "--event-column")
    ] = None,
    run_to_failure: Annotated[
        bool, _flag("Each unit failed at its last row.", "--run-to-failure", metavar=None)
    ] = False,
    sort: Annotated[bool, _flag("Put the rows in time order, in memory.", "--sort", metavar=None)] = False,
    ignore: Annotated[list[str] | None, _flag("Columns that do not matter.", metavar="A,B")] = None,
    accept: Annotated[
        list[str] | None,
        _flag("Findings that are right as they are: bursts, separate-files, spellings or trips.", metavar="A,B"),
    ] = None,
    failed: Annotated[str | None, _lives("1 on the row at which the unit failed.")] = None,
    censored: Annotated[str | None, _lives("1 where the unit did not fail.")] = None,
    count: Annotated[str | None, _lives("The row stands for this many lives or failures.")] = None,
    duration: Annotated[str | None, _lives("Each row is one life, and this is its age at the end.")] = None,
    entry: Annotated[str | None, _lives("With --duration: the age at which it was first seen.")] = None,
    last_good: Annotated[
        str | None, _lives("With --duration: the age at which a unit that was found failed was last seen sound.")
    ] = None,
    mode: Annotated[str | None, _lives("How the unit failed.")] = None,
    age: Annotated[str | None, _lives("An hour meter.")] = None,
    age_unit: Annotated[str | None, _lives("What --age or --duration counts: s, min, h or d.", "U")] = None,
    attributes: Annotated[str | None, _lives("Fixed facts about a unit, such as its make.", "A,B")] = None,
    every_row: Annotated[
        str | None, _lives("What each row is: install, failure, repair, inspection or reading.", "TYPE")
    ] = None,
    words: Annotated[
        list[str] | None, _lives("What the plant's words mean, as PM01=failure or 'On Hold=undone'.", "A=B,C=D")
    ] = None,
    where: Annotated[list[str] | None, _lives("Only the rows that have these values count.", "COL=VALUE")] = None,
    same_job: Annotated[
        str | None, _lives("Work on one part within this time, such as 12h, is one job.", "SPAN")
    ] = None,
    component: Annotated[str | None, _lives("The part that a row of work is about.")] = None,
    code: Annotated[str | None, _lives("Each row is an alarm with this code.")] = None,
    tag: Annotated[str | None, _tags("What each row's value is of.")] = None,
    value: Annotated[str | None, _tags("The value.")] = None,
    quality: Annotated[str | None, _tags("Its quality code. A bad one means a missing value.")] = None,
    good_quality: Annotated[str | None, _tags("The good codes; by default Good, true, 1, 100 and 192.", "A,B")] = None,
    tag_pattern: Annotated[str | None, _tags("Splits tags or headings, as in *.{unit}.{signal}.", "PATTERN")] = None,
    time_format: Annotated[
        str | None,
        _form("day-first, month-first, year-first, epoch-s, epoch-ms, excel, number, minutes, or like %Y%m%d.", "FORM"),
    ] = None,
    timezone: Annotated[str | None, _form("Of times with no offset, such as Europe/Berlin; else UTC.", "NAME")] = None,
    decimal: Annotated[str | None, _form("The decimal mark.", "MARK")] = None,
    encoding: Annotated[
        str | None, _form("For text that is neither Unicode nor cp1252, such as cp1251.", "NAME")
    ] = None,
    sheet: Annotated[str | None, _form("The sheet of a workbook.", "NAME")] = None,
    columns: Annotated[str | None, _form("The names of the first columns, where there is no header.", "A,B")] = None,
) -> "Layout":
    flags: dict[str, Any] = dict(locals())
    from monitor.recordings import Layout

    for listing in ("signals", "covariates", "conditions"):
        flags[listing] = tuple(name.strip() for name in flags[listing].split(",") if name.strip())
    for repeatable in ("words", "where", "ignore", "accept"):
        flags[repeatable] = ",".join(flags[repeatable] or ()) or None
    return Layout(**flags)


with_layout = option_group("layout", _layout)
