"""This module turns predictions into flat rows, for CSV, Parquet and data frames."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any

import msgspec
from msgspec.structs import asdict

from monitor.model import Model
from monitor.model.parts import leaves_of
from monitor.predictions import ComponentState, Prediction

_TEXT = (
    "unit",
    "model",
    "time_unit",
    "status",
    "state",
    "action",
    "reason",
    "fit",
    "group",
    "ordered",
    "doubts",
    "hazard_factors",
    "learned_factors",
    "component",
    "abnormal_since",
    "call",
    "causes",
)
_OF_SIGNALS = ("level", "rate", "health", "fails_first")
_OF_PARTS = ("age", "median", "fails_first", "action", "risk")
_OF_SENSORS = ("value", "expected", "sd", "score")
_TYPES = (
    dict.fromkeys(_TEXT, "string")
    | {"sequence": "int64"}
    | dict.fromkeys(("model_disagrees", "running", "abnormal"), "bool")
)


def flat_columns(models: Sequence[Model]) -> list[str]:
    """Return the columns' names in order. New columns go at the end, since programs may read a CSV by position."""
    names = ["unit", "time", "age", "sequence", "model", "time_unit", "status", "median", "mean", "beyond_horizon"]
    names += [f"life_{probability:g}" for model in models for probability in model.forecast.quantiles]
    names += [f"fails_within_{within:g}" for model in models for within in model.forecast.within]
    names += ["action", "due_in", "risk", "risk_of_waiting", "reason", "model_disagrees", "state"]
    names += [f"{name}.{part}" for model in leaves_of(*models) for name in model.signals for part in _OF_SIGNALS]
    names += ["fit", "group", "running", "running_time_median", "onset_probability", "ordered", "doubts"]
    if any(model.hazard for model in leaves_of(*models)):
        names += ["hazard_share", "hazard_ratio", "hazard_factors"]
    if any(model.learned for model in leaves_of(*models)):
        names += ["learned_ratio", "learned_factors"]
    for model in models:
        if model.components:
            keys = [*_OF_PARTS, *(f"fails_within_{within:g}" for within in model.forecast.within)]
            names += ["component", *(f"{name}.{key}" for name in model.components for key in keys)]
    for normal in filter(None, (model.normal for model in models)):
        names += ["abnormal", "abnormal_since", *(f"{name}.{key}" for name in normal.sensors for key in _OF_SENSORS)]
    names += [f"failures_within_{within:g}" for model in models for within in model.forecast.within]
    for normal in filter(None, (model.normal for model in models)):
        names += ["call", "causes", *(f"{name}.detectable" for name in normal.sensors)]
    return list(dict.fromkeys(names))


def flat_row(prediction: Prediction) -> dict[str, Any]:
    """Return a prediction's cells by their columns' names, and some more cells that no column shows."""
    row = _cells(prediction) | {"state": prediction.environment.state}
    for name, signal in prediction.signals.items():
        cells = signal.level.mean, signal.rate.mean, signal.health, signal.fails_first
        row |= {f"{name}.{key}": cell for key, cell in zip(_OF_SIGNALS, cells, strict=True)}
    for name, part in prediction.components.items():
        row |= {f"{name}.{key}": cell for key, cell in _cells(part).items()}
    if hazard := prediction.hazard:
        row |= {"hazard_share": hazard.share, "hazard_ratio": hazard.ratio}
        row["hazard_factors"] = " ".join(factor.message for factor in hazard.factors)
    if learned := prediction.learned:
        row |= {
            "learned_ratio": learned.ratio,
            "learned_factors": " ".join(factor.message for factor in learned.factors),
        }
    if anomaly := prediction.anomaly:
        since = None if anomaly.since is None else str(msgspec.to_builtins(anomaly.since))
        row |= {"abnormal": anomaly.abnormal, "abnormal_since": since, "call": anomaly.call}
        row["causes"] = " ".join(cause.message for cause in anomaly.causes)
        keys = *_OF_SENSORS, "detectable"
        row |= {f"{name}.{key}": getattr(sensor, key) for name, sensor in anomaly.sensors.items() for key in keys}
    return row | {
        "time": msgspec.to_builtins(prediction.time),
        "running_time_median": prediction.remaining_running_time and prediction.remaining_running_time.median,
        "onset_probability": prediction.onset and prediction.onset.probability,
        "ordered": prediction.order and prediction.order.action,
        "doubts": " ".join(doubt.message for doubt in prediction.doubts),
    }


def _cells(part: Prediction | ComponentState) -> dict[str, Any]:
    cells = asdict(part) | asdict(part.recommendation)
    if life := part.remaining_life:
        cells |= asdict(life)
        cells |= {f"life_{quantile.probability:g}": quantile.life for quantile in life.quantiles}
        cells |= {f"fails_within_{entry.within:g}": entry.probability for entry in life.failure_probability}
        cells |= {f"failures_within_{entry.within:g}": entry.mean for entry in part.expected_failures}
    return cells


def arrow_table(predictions: Iterable[Prediction], models: Sequence[Model]) -> Any:
    """Return predictions as an Arrow table. Timestamps go in `timestamp`, and times that are numbers in `time`."""
    import pyarrow

    schema = pyarrow.schema(
        [(name, "string" if name.endswith(".action") else _TYPES.get(name, "float64")) for name in flat_columns(models)]
    )
    schema = schema.insert(2, pyarrow.field("timestamp", pyarrow.timestamp("us", "UTC")))
    rows = [*map(flat_row, predictions)]
    for row in rows:
        if isinstance(row["time"], str):
            row["timestamp"] = datetime.fromisoformat(row["time"])
            row["time"] = None
    return pyarrow.Table.from_pylist(rows, schema)
