"""The calibration is one monotone map of the life left. It is a straight line in the logarithm of time."""

from __future__ import annotations

from typing import Any

import numpy as np

from monitor.model.schema import Calibration
from monitor.risks.lives import TIME, Lives
from monitor.support.compiled import Floats


def calibrated_times(times: Floats, centres: Any, calibration: Calibration) -> Floats:
    """Return the calibrated values of some lives left. `centres` is their forecast's median, or a column of medians."""
    centres = np.maximum(centres, 1e-12 * calibration.life)
    moved = calibration.factor * calibration.life * (centres / calibration.life) ** calibration.power
    return moved * np.minimum(times / centres, np.where(np.isinf(times), np.inf, 1e20)) ** calibration.spread


def uncalibrated_times(times: Floats, centres: Floats, calibration: Calibration) -> Floats:
    """Invert `calibrated_times`."""
    centres = np.maximum(centres, 1e-12 * calibration.life)
    return centres * (times / calibrated_times(centres, centres, calibration)) ** (1 / calibration.spread)


def calibrated(lives: Lives, calibration: Calibration | None) -> Lives:
    """Return some lives after applying a model's [calibration], if it has one."""
    if calibration is None:
        return lives
    times = lives.tables[:, TIME]
    centres = lives.centres()
    tables = lives.tables.copy()
    tables[:, TIME] = np.where(centres > 0, calibrated_times(times, centres, calibration), times)
    return Lives(tables, lives.fails_first).until(times[:, -1:])
