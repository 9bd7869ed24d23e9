"""This module converts the arguments that a caller passes into the forms that the reader takes."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

from monitor.model import Model, load_model
from monitor.recordings.layout import Layout, flag_values
from monitor.support.errors import InputError

PathLike = str | os.PathLike[str]
_UNNAMED_INDEX = "__index_level_0__"


def recordings_of(table: Any) -> list[Any]:
    """Return the caller's tables as a list, in which each path is text and each data frame is an Arrow table."""
    tables = table if isinstance(table, list | tuple) else [table]
    return [os.fspath(source) if isinstance(source, str | os.PathLike) else _as_arrow(source) for source in tables]


def layout_of(flags: Mapping[str, Any]) -> Layout:
    """Return the layout that some table flags describe.

    A list may be given as text with commas, as on the command line.
    """
    return Layout(**flag_values(flags))


def model_of(model: Model | PathLike) -> Model:
    """Return a model as it is, or load the model if a path is given."""
    return model if isinstance(model, Model) else load_model(model)


def _as_arrow(frame: Any) -> Any:
    import pyarrow

    try:
        try:
            table = pyarrow.table(frame)
        except pyarrow.ArrowException:  # pandas lets a column mix numbers with words such as "Bad".
            table = pyarrow.table(frame.astype({name: "string" for name in frame if frame[name].dtype == object}))
    except (pyarrow.ArrowException, AttributeError, TypeError, ValueError) as error:
        kind = type(frame).__name__
        raise InputError(
            f"a table should be a path, or a pandas, Polars or Arrow table; not this {kind} ({error})"
        ) from None
    if _UNNAMED_INDEX in table.column_names:  # The index of a filtered frame holds only row numbers.
        if pyarrow.types.is_temporal(table[_UNNAMED_INDEX].type) and "time" not in table.column_names:
            return table.rename_columns({_UNNAMED_INDEX: "time"})
        return table.drop_columns(_UNNAMED_INDEX)
    return table
