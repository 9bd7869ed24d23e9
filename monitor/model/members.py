"""This module says how a model's members are laid out in its file.

Each part has tables of its own, and the measuring points of a part share their tables.
"""

from __future__ import annotations

from monitor.model.files import Document
from monitor.model.parts import members_of
from monitor.model.schema import Model


def separate_members(model: Model) -> dict[str, Model]:
    """Return the members that have parameters of their own."""
    return {} if model.points else members_of(model)


def member_tables(document: Document) -> dict[str, Document]:
    """Return the table of each separate member. The document need not be valid yet."""
    tables = document.get("components")
    return (
        {name: table for name, table in tables.items() if isinstance(table, dict)} if isinstance(tables, dict) else {}
    )


def channels_read(model: Model) -> list[str]:
    """Return the names under which readings report a model's signals."""
    return model.points or model.channels


def sensors_read(model: Model) -> list[str]:
    """Return the names under which readings report a model's signals and the sensors of its hazard."""
    return model.points or model.sensors


def as_one_point(model: Model) -> Model:
    """Return the model that each of a part's measuring points follows, under the name of the shared signal."""
    return model.model_copy(update={"points": [], "normal": None, "ignored": [*model.ignored, *model.normal_names]})


def with_points_of(part: Model, one_point: Model) -> Model:
    """Return the model of a part, all of whose measuring points follow the model of one point."""
    return one_point.model_copy(update={"points": part.points})
