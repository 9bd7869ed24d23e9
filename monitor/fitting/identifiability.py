"""This module refuses, by name, whatever the data cannot decide."""

from __future__ import annotations

import numpy as np

from monitor.fitting.spec import is_sd
from monitor.fitting.surface import Surface
from monitor.fitting.unknowns import Unknowns
from monitor.model.files import dotted
from monitor.support.arrays import Floats
from monitor.support.errors import InputError
from monitor.support.wording import counted

_HINTS = {
    "efficiency": "It needs repairs with readings on both sides, and some readings between repairs",
    "repair.noise": "It needs repairs with readings on both sides",
    "repair.acceleration": "It needs readings of the wear both before and after a repair",
    "severity": "It needs readings in at least two states, and a fixed severity for two of them",
    "effects": "It needs a covariate that is reported, and that varies in its own way",
}


def check_amount(unknowns: Unknowns, lives: int, readings: int) -> None:
    """Refuse a fit with too few lives or readings."""
    spreads = [dotted(path) for path in unknowns.paths if is_sd(path)]
    if spreads and lives < 3:
        raise InputError(
            f"too little data: {spreads[0]} is a spread between units, which takes at least 3 lives,"
            f" and the data has {lives}; give it as a number"
        )
    if readings <= len(unknowns):
        raise InputError(
            f"too little data: {counted(readings, 'reading')} cannot fix {counted(len(unknowns), 'parameter')}"
        )


def check_information(surface: Surface, start: Floats) -> None:
    """Refuse parameters that do nothing, or whose effects cancel. `start` must be clear of every bound."""
    information = surface.local(start + 0.01 * np.cos(np.arange(len(start)))).information
    sizes = np.sqrt(information.diagonal())
    names = np.array(surface.unknowns.names)
    if (sizes < 1e-6).any():
        raise _refusal(names[sizes < 1e-6].tolist(), "nothing in the data depends on")
    values, vectors = np.linalg.eigh(information / np.outer(sizes, sizes))
    if values[0] < 1e-9 and surface.nodes == 1:
        raise _refusal(names[abs(vectors[:, 0]) > 0.05].tolist(), "the data cannot tell apart")


def _refusal(names: list[str], reason: str) -> InputError:
    hint = next((hint for word, hint in _HINTS.items() if any(word in name for name in names)), None)
    advice = f"{hint}; or give" if hint else "Give"
    return InputError(f'not identifiable: {reason} {", ".join(names)}. {advice} a number in place of "fit"')
