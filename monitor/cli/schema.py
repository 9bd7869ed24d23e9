"""This module defines the command `monitor schema`."""

import json
from typing import Annotated, Literal

import typer


def schema(of: Annotated[Literal["event", "prediction", "model"], typer.Argument(help="Which format.")]) -> None:
    """Print the JSON Schema of events, predictions or the model file."""
    from monitor.events import event_schema
    from monitor.model import Model
    from monitor.predictions import prediction_schema

    schemas = {
        "event": event_schema,
        "prediction": prediction_schema,
        "model": Model.model_json_schema,
    }
    print(json.dumps({"$schema": "https://json-schema.org/draft/2020-12/schema"} | schemas[of](), indent=2))
