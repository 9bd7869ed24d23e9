"""This module gathers the values that the likelihood decides into one vector of free coordinates."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from monitor.fitting.correlations import Structure
from monitor.fitting.documents import assign, copied, lookup, mean_of
from monitor.fitting.frames import ORDER, frame, to_level
from monitor.fitting.series import Sizes
from monitor.fitting.spec import FITTED_APART, is_sd, kind_of, stand_in
from monitor.model import Model
from monitor.model.files import Document, KeyPath, dotted, fit_markers
from monitor.support.arrays import Floats

Guesses = dict[KeyPath, Any]
"""Starting values are keyed by their `plain` paths."""


def plain(path: KeyPath) -> KeyPath:
    """Return a path without a final "mean", so that both ways of writing a parameter have the same path."""
    return path[:-1] if path[0] == "signals" and path[-1] == "mean" else path


@cache
def _validator_of(table: str) -> TypeAdapter[Any]:
    return TypeAdapter(Model.model_fields[table].rebuild_annotation())


class Unknowns:
    """This class maps coordinates to documents.

    A value that is fitted apart, such as a threshold, has a stand-in here.
    """

    def __init__(self, spec: Document, sizes: Sizes, starts: dict[str, float]) -> None:
        """Collect a spec's unknowns. `starts` holds a signal's initial at a reading, whatever its transform becomes."""
        self._starts = starts
        self.sizes = sizes
        self._base = copied(spec)
        self._stand_in = stand_in(spec)
        self._open_tables = {"signals", *(str(path[0]) for path in fit_markers(spec))}
        self.paths: list[KeyPath] = []
        self._structures: dict[str, Structure] = {}
        for path in fit_markers(spec):
            if (kind := kind_of(path)) == "correlation":
                self._structures[str(path[1])] = Structure.of(str(path[1]), lookup(spec, *path), self._stand_in)
            elif kind in FITTED_APART:
                assign(self._base, path, 0.0 if is_sd(path) else 1.0 if kind == "hazard_shape" else 1e20)
            elif kind != "correlation_entry" or int(path[2]) < int(path[3]):
                self.paths.append(path)
        self.paths.sort(key=lambda path: (is_sd(path), [*ORDER, kind_of(path)].index(kind_of(path))))
        self._tied = self._tie_sds() if lookup(spec, "correlation", "units") == "fit-common" else {}
        self.names = [dotted(path) for path in self.paths] + [
            f"correlation.{key}[{structure.labels[i]}, {structure.labels[k]}]"
            for key, structure in self._structures.items()
            for i, k in structure.pairs
        ]

    def __len__(self) -> int:
        return len(self.names)

    def start(self, guesses: Guesses) -> Floats:
        """Return the coordinates that are nearest to some guesses."""
        document = copied(self._base)
        coordinates = []
        for path in self.paths:
            framed = frame(path, document, self.sizes)
            coordinates.append(framed.coordinate(guesses.get(plain(path))))
            assign(document, path, framed.value(coordinates[-1]))
        for key, structure in self._structures.items():
            coordinates += structure.angles(guesses.get(("correlation", key)))
        return np.array(coordinates)

    def document(self, coordinates: Floats) -> Document:
        """Return the spec with these coordinates' values."""
        document = copied(self._base)
        remaining = coordinates.tolist()
        for path in self.paths:
            assign(document, path, value := frame(path, document, self.sizes).value(remaining.pop(0)))
            if kind_of(path) == "correlation_entry":
                assign(document, (*path[:2], path[3], path[2]), value)
        for name, reading in self._starts.items():
            document["signals"][name]["initial"] = to_level(document["signals"][name], reading)
        for path, leader in self._tied.items():
            ratio = lookup(document, *leader) / abs(lookup(document, *leader[:-1], "mean") or 1.0)
            assign(document, path, ratio * abs(lookup(document, *path[:-1], "mean")))
        means = [mean_of(signal, kind) for kind in ("initial", "rate") for signal in document["signals"].values()]
        for key, structure in self._structures.items():
            angles = [remaining.pop(0) for _ in structure.pairs]
            document["correlation"][key] = structure.matrix(angles, np.copysign(1, means))
        return document

    def model(self, coordinates: Floats) -> Model:
        """Return the model at some coordinates, or raise ValueError. Only the tables that change are checked."""
        document = self.document(coordinates)
        tables = {key: _validator_of(key).validate_python(document[key]) for key in self._open_tables}
        return self._stand_in.model_copy(update=tables)

    def values(self, coordinates: Floats) -> Floats:
        """Return the value under each of `names`."""
        document = self.document(coordinates)
        entries = [document["correlation"][key][i][k] for key, s in self._structures.items() for i, k in s.pairs]
        return np.array([lookup(document, *path) for path in self.paths] + entries)

    def _tie_sds(self) -> dict[KeyPath, KeyPath]:
        """Tie each sd to the first of its kind, since in M4 every signal has the same ratio of sd to mean."""
        tied: dict[KeyPath, KeyPath] = {}
        for kind in ("initial", "rate"):
            sds = [path for path in self.paths if is_sd(path) and kind_of(path) == kind]
            tied |= dict.fromkeys(sds[1:], sds[0]) if sds else {}
        self.paths = [path for path in self.paths if path not in tied]
        return tied
