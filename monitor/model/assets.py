"""This module defines the asset register, which holds what is known of each unit beyond its events."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType

from monitor.events import Attributes
from monitor.model.files import validate_model
from monitor.model.schema import Model
from monitor.support.times import Time


@dataclass(frozen=True)
class Asset:
    """An asset is one row of the register. Whatever the row leaves out stays as the model has it."""

    unit: str
    group: str | None = None
    """A group is a path, such as North/Line 1."""
    model: Model | None = None
    installed: Time | None = None
    thresholds: Mapping[str, float] = field(default_factory=dict)
    costs: Mapping[str, float] = field(default_factory=dict)
    attributes: Attributes = field(default_factory=dict)

    @property
    def own_keys(self) -> tuple[object, ...]:
        """Return a key that is equal for all units that change a model in the same way.

        The key is empty for a unit that changes nothing.
        """
        if not (self.thresholds or self.costs):
            return ()
        return *sorted(self.thresholds.items()), None, *sorted(self.costs.items())

    def applied_to(self, model: Model) -> Model:
        """Return the model with this unit's thresholds and costs. Raise `ModelError` if they do not suit it."""
        if not self.own_keys:
            return model
        document = model.model_dump()
        for name, threshold in self.thresholds.items():
            for part in (document, *document["components"].values()):
                if name in part["signals"]:
                    part["signals"][name]["threshold"]["mean"] = threshold
        if self.thresholds:  # The past lives ended at another level, so they no longer apply.
            document["forecast"]["similar_moments"] = None
        if self.costs:
            document["costs"] = (document["costs"] or {}) | dict(self.costs)
        if "lead_time" in self.costs:
            document["advice"]["lead_time"] = None
        return validate_model(document, f"the model of {self.unit!r}")


Register = Mapping[str, Asset]
NO_REGISTER = (
    "the model was fitted to units whose dates of installation were known, and most of these have none; give the asset"
    " register with --assets"
)
NO_ASSETS: Register = MappingProxyType({})


def is_in_group(group: str | None, wanted: str | None) -> bool:
    """Return whether a group is the wanted one or lies within it.

    If no group is wanted, every group counts. Letter case is ignored.

    >>> is_in_group("North/Line 1", "NORTH"), is_in_group("North/Line 10", "North/Line 1"), is_in_group(None, None)
    (True, False, True)
    >>> is_in_group("Su" + chr(0x308) + "d", "Süd")
    True
    """
    return not wanted or (group is not None and _comparable(group).startswith(_comparable(wanted)))


def _comparable(group: str) -> str:
    """Normalise a group's path, since some systems write an accent within its letter and others after it."""
    return unicodedata.normalize("NFKC", f"{group}/").casefold()


def with_own_models(models: Iterable[Model], register: Register) -> list[Model]:
    """Return the given models, followed by any other models that the register names."""
    named = (asset.model for asset in register.values() if asset.model)
    return list({id(model): model for model in (*models, *named)}.values())


def register_text(register: Register) -> str:
    """Return all that a register says as one text, for a digest."""
    models = "".join(model.model_dump_json() for model in with_own_models([], register))
    rows = (
        (asset.unit, asset.group, asset.model and asset.model.name, asset.installed, asset.own_keys, asset.attributes)
        for asset in register.values()
    )
    return models + "".join(map(repr, rows))
