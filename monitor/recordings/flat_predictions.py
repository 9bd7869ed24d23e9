"""Predictions as flat rows, for CSV, Parquet and data frames."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any

import orjson

from monitor.model import Model
from monitor.model.parts import leaves_of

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
    "component",
    "abnormal_since",
)
_OF_SENSORS = ("value", "expected", "sd", "score")
_TYPES = (
    dict.fromkeys(_TEXT, "string")
    | {"sequence": "int64"}
    | dict.fromkeys(("model_disagrees", "running", "abnormal"), "bool")
)


def flat_columns(models: Sequence[Model]) -> list[str]:
    """The names, in order. New ones go at the end, since programs may read a CSV by position."""
    names = ["unit", "time", "age", "sequence", "model", "time_unit", "status", "median", "mean", "beyond_horizon"]
    names += [f"life_{probability:g}" for model in models for probability in model.forecast.quantiles]
    names += [f"fails_within_{within:g}" for model in models for within in model.forecast.within]
    names += ["action", "due_in", "risk", "risk_of_waiting", "reason", "model_disagrees", "state"]
    parts = "level", "rate", "health", "fails_first"
    names += [f"{name}.{part}" for model in leaves_of(*models) for name in model.signals for part in parts]
    names += ["fit", "group", "running", "running_time_median", "onset_probability", "ordered", "doubts"]
    names += ["hazard_share", "hazard_ratio", "hazard_factors"] * any(model.hazard for model in leaves_of(*models))
    for model in (model for model in models if model.components):
        keys = [
            "age",
            "median",
            "fails_first",
            "action",
            "risk",
            *(f"fails_within_{w:g}" for w in model.forecast.within),
        ]
        names += ["component", *(f"{name}.{key}" for name in model.components for key in keys)]
    for normal in filter(None, (model.normal for model in models)):
        names += ["abnormal", "abnormal_since", *(f"{name}.{key}" for name in normal.sensors for key in _OF_SENSORS)]
    return list(dict.fromkeys(names))


def flat_row(line: bytes) -> dict[str, Any]:
    """From a prediction's JSON."""
    prediction = orjson.loads(line)
    life = prediction["remaining_life"] or {"quantiles": [], "failure_probability": []}
    row = prediction | life | prediction["recommendation"] | prediction["environment"]
    row |= {f"life_{quantile['probability']:g}": quantile["life"] for quantile in life["quantiles"]}
    row |= {f"fails_within_{entry['within']:g}": entry["probability"] for entry in life["failure_probability"]}
    for name, signal in prediction["signals"].items():
        row |= {f"{name}.{part}": value["mean"] if isinstance(value, dict) else value for part, value in signal.items()}
    for name, part in prediction["components"].items():
        keys = part | part["remaining_life"] | part["recommendation"]
        keys |= {f"fails_within_{entry['within']:g}": entry["probability"] for entry in keys["failure_probability"]}
        row |= {f"{name}.{key}": value for key, value in keys.items()}
    if hazard := prediction["hazard"]:
        row |= {"hazard_share": hazard["share"], "hazard_ratio": hazard["ratio"]}
        row["hazard_factors"] = " ".join(factor["message"] for factor in hazard["factors"])
    if anomaly := prediction["anomaly"]:
        row |= {
            "abnormal": anomaly["abnormal"],
            "abnormal_since": None if anomaly["since"] is None else str(anomaly["since"]),
        }
        row |= {f"{name}.{key}": own[key] for name, own in anomaly["sensors"].items() for key in _OF_SENSORS}
    return row | {
        "running_time_median": (prediction["remaining_running_time"] or {}).get("median"),
        "onset_probability": prediction["onset"] and prediction["onset"]["probability"],
        "ordered": prediction["order"] and prediction["order"]["action"],
        "doubts": " ".join(doubt["message"] for doubt in prediction["doubts"]),
    }


def arrow_table(lines: Iterable[bytes], models: Sequence[Model]) -> Any:
    """Timestamps go in `timestamp`, and times that are plain numbers in `time`."""
    import pyarrow

    schema = pyarrow.schema(
        [(name, "string" if name.endswith(".action") else _TYPES.get(name, "float64")) for name in flat_columns(models)]
    )
    schema = schema.insert(2, pyarrow.field("timestamp", pyarrow.timestamp("us", "UTC")))
    rows = [*map(flat_row, lines)]
    for row in rows:
        if isinstance(row["time"], str):
            row["timestamp"], row["time"] = datetime.fromisoformat(row["time"]), None
    return pyarrow.Table.from_pylist(rows, schema)
