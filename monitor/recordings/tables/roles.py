"""This module decides what the values under each heading or tag mean to a model.

That meaning is the name's *role*, such as signal or covariate. A *tag* is a historian's name for one series of values.
"""

from __future__ import annotations

from collections.abc import Sequence

from monitor.model import Model
from monitor.model.parts import leaves_of, part_names
from monitor.recordings.layout import Layout
from monitor.support.names import folded

Role = tuple[str, str]
"""A role is a column's or tag's kind ("signal", "covariate", "state" or "running") and the name that events give it."""


class Roles:
    """This class holds the role that the flags and the models give to each name. With neither, any name is a signal."""

    def __init__(self, layout: Layout, machines: Sequence[Model]) -> None:
        models = leaves_of(*machines)
        signals = [name for model in models for name in model.sensors]
        covariates = [name for model in models for name in (*model.reported_covariates, *model.condition_names)]
        covariates += [name for model in models if model.learned for name in model.learned.covariates]
        # A model of age alone ignores readings, yet they show that a unit runs.
        for model in machines:
            if not (model.signals or part_names(model) or model.normal):
                signals += [name for name in model.ignored if name not in covariates]
        for normal in filter(None, (model.normal for model in machines)):
            signals += [name for name in normal.sensors if name not in signals]
            covariates += [*normal.conditions, *(name for name in normal.set_points if name not in signals)]
        spelling = {folded(name): name for name in (*signals, *covariates)}
        self._roles: dict[str, Role] = {}
        self.stated: dict[str, str] = {}
        """This maps each column that a flag names to that flag."""
        for kind, stated, known in (
            ("covariate", (*layout.covariates, *layout.conditions), covariates),
            ("signal", layout.signals, signals),
        ):
            for entry in stated or known:
                name, _, column = entry.partition("=") if stated else (entry, "", "")
                self._roles[folded(column or name)] = kind, spelling.get(folded(name), name)
                if stated:
                    self.stated[column or name] = f"--{kind}s"
        if layout.state or not models or any(model.states for model in models):
            self._roles[folded(layout.state or "state")] = "state", "state"
        if layout.running or "running" not in self._roles:
            self._roles[folded(layout.running or "running")] = "running", "running"
        self.takes_parts = not models or any(map(part_names, machines))
        self.takes_any_signal = not models and not layout.signals
        self.wanted = signals

    def is_free(self, name: str) -> bool:
        """Return whether no flag and no model gives a column a role."""
        return folded(name) not in self._roles

    def of(self, name: str) -> Role | None:
        """Return the role of a column, or of a tag's signal part, if it has any."""
        return self._roles.get(folded(name), ("signal", name) if self.takes_any_signal else None)
