"""Simulated plants whose sensors move together. They share no code with the product."""

import numpy as np
import pandas as pd
from scipy import signal

from monitor import Fleet
from tests.support.build import reading


def related(rows, sensors=6, seed=0, factors=2, memory=0.8):
    """Return [row, sensor]. A few hidden factors give each sensor an sd of 1, and its own noise has one of 0.1."""
    loadings = np.random.default_rng(sensors).normal(size=(factors, sensors))
    loadings /= np.linalg.norm(loadings, axis=0)
    random = np.random.default_rng(seed)
    hidden = signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], random.normal(size=(rows + 100, factors)), axis=0)
    return 50 + hidden[100:] @ loadings + 0.1 * random.normal(size=(rows, sensors))


def table(values, unit="u", **columns):
    values = np.reshape(values, (len(values), -1))
    sensors = {f"s{place}": column for place, column in enumerate(values.T)}
    return pd.DataFrame({"unit": unit, "time": np.arange(len(values), dtype=float), **sensors, **columns})


def readings(values, start=0, unit="u", **constants):
    values = np.reshape(values, (len(values), -1)).tolist()
    return [
        reading(start + time, unit=unit, **{f"s{place}": x for place, x in enumerate(row) if x == x}, **constants)
        for time, row in enumerate(values)
    ]


def calls_on(model, events, unit="u"):
    """Return the last prediction, and whether the unit was abnormal after each event."""
    fleet = Fleet(model)
    abnormal = []
    for event in events:
        fleet.apply(event)
        abnormal.append(fleet.predict(unit).anomaly.abnormal)
    return fleet.predict(unit), np.array(abnormal)


def causes(prediction):
    return [(cause.sensor, cause.kind) for cause in prediction.anomaly.causes]
