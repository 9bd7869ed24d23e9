"""This module reads the values of a unit's attributes, which may be words or numbers."""

from __future__ import annotations

import math

from monitor.model.schema import Model


def category(value: str | float) -> str:
    """Return an attribute's value as a key of the model file.

    >>> category("A"), category(7.0)
    ('A', '7')
    """
    return value if isinstance(value, str) else f"{value:.15g}"


def as_number(value: str | float) -> float | None:
    """Return an attribute's value as a number, if it is a finite number or spells one."""
    try:
        return number if math.isfinite(number := float(value)) else None
    except ValueError:
        return None


def attribute_stress(model: Model, name: str, value: str | float | None) -> float | None:
    """Return the stress of a covariate that is an attribute, or None if the model cannot rate the attribute's value."""
    values = model.covariates[name].values
    number = None if value is None else values.get(category(value)) if values else as_number(value)
    try:
        return None if number is None else model.stress(name, number)
    except ValueError:
        return None
