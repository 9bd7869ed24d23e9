"""This module builds the OpenAPI document of the public routes. A test compares it with the routes' answers."""

from __future__ import annotations

from functools import cache
from typing import Any, Literal

import msgspec
from pydantic import TypeAdapter
from typing_extensions import TypedDict

from monitor import __version__
from monitor.events import Event
from monitor.planning.answers import Outlook, Schedule
from monitor.planning.shared_causes import SharedCause
from monitor.planning.work_list import Job
from monitor.predictions import Prediction
from monitor.service.fleet_view import FILTERS, ORDERS
from monitor.service.http.uploads import NDJSON
from monitor.service.scorecard import CallFigures, ModelFigures

Schema = dict[str, Any]
SQLITE = "application/vnd.sqlite3"
XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
_TEXT: Schema = {"type": "string"}
_COUNT: Schema = {"type": "integer", "minimum": 0}
_REFUSALS = {
    400: "The request is wrong.",
    401: "The token is missing or wrong.",
    403: "The request comes from where it may not.",
    404: "There is no such unit.",
    408: "The upload stalled.",
    413: "The request is too large.",
    415: "The content type is wrong.",
    429: "Too much is waiting. Send again.",
    503: "The service is starting, or Kafka does not answer. Ask again.",
    507: "The store cannot be written. Nothing was applied.",
}


class Work(Schedule):
    """This answer holds the work list. With --windows, it also holds the schedule."""

    format: Literal[1]
    work: list[Job]
    shared_causes: list[SharedCause]
    never_reported: list[str]


class FleetOutlook(Outlook):
    """This answer gives the failures, work, spares and cost of each coming period."""

    format: Literal[1]


class Scorecard(TypedDict):
    """The scorecard shows how past forecasts compared with what followed."""

    models: list[ModelFigures]
    calls: list[CallFigures]


@cache
def openapi_document() -> Schema:
    """Return the description of the public routes, in OpenAPI 3.1."""
    references = "#/components/schemas/{%s}"
    (event, _), schemas = msgspec.json.schema_components([Event, Prediction], ref_template=references % "name")
    answers = [(kind, "serialization", TypeAdapter(kind)) for kind in (Work, FleetOutlook, Scorecard)]
    _, answer_schemas = TypeAdapter.json_schemas(answers, ref_template=references % "model")  # type: ignore[arg-type]
    schemas |= answer_schemas["$defs"] | {"Event": event, "Error": _object(error=_TEXT)}
    return {
        "openapi": "3.1.0",
        "info": {"title": "condition-monitor", "version": __version__},
        "paths": _paths(),
        "components": {"schemas": schemas, "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}},
        "security": [{}, {"token": []}],
    }


def _paths() -> Schema:
    group = _query("group", _TEXT, "Only the units within this group of the asset register.")
    listing = [
        _query("search", _TEXT, "Only the units whose names contain this."),
        group,
        _query(
            "only",
            {"enum": list(FILTERS)},
            "Only the units that need work, have it on order, have doubts, or are quiet.",
        ),
        _query("sort", {"enum": list(ORDERS)}, "By default the most urgent come first."),
        _query("offset", _COUNT, "How many to pass over."),
        _query("limit", _COUNT, "How many to give. The header X-Total-Count says how many there are."),
    ]
    unit = {"name": "unit", "in": "path", "required": True, "schema": _TEXT}
    journal = [_query("unit", _TEXT, "Only this unit's."), _query("since", _TEXT, "Only those from this time on.")]
    lines = _list(_object(line=_COUNT, reason=_TEXT))
    answer = _object(accepted=_COUNT, rejected=lines, rejected_count=_COUNT, ignored=lines)
    answer["required"] = ["accepted", "rejected"]
    for_file = [group, _query("timezone", _TEXT, "The reader's. It makes the file one for a spreadsheet.")]
    ahead = [
        group,
        _query("period", _TEXT, "week, month, year, or a number in the model's time unit. By default it is a month."),
        _query("periods", _COUNT, "How many periods to look ahead. By default there are 12."),
        _query("advice", {"type": "boolean"}, "Whether the work that the advice would call for is done."),
    ]
    summary = "Send events, one on each line. The answer comes once they are durable."
    upload = _operation(summary, answer, [], 400, 408, 413, 415, 429, 503, 507)
    upload["requestBody"] = {"required": True, "content": {NDJSON: {"schema": _named("Event")}}}
    readiness = _operation("Whether the predictions are up to date.", _TEXT, [], media="text/plain")
    readiness["responses"]["503"] = {"description": "They are not.", "content": {"text/plain": {"schema": _TEXT}}}
    reads = {
        "/healthz": _operation("Whether the process is alive.", _TEXT, [], media="text/plain"),
        "/readyz": readiness,
        "/metrics": _operation("Prometheus metrics.", _TEXT, [], media="text/plain"),
        "/api/units": _operation("Each unit's latest prediction.", _list(_named("Prediction")), listing, 400),
        "/api/units/{unit}": _operation("One unit's latest prediction.", _named("Prediction"), [unit], 404),
        "/api/events": _operation(
            "The journal, one event on each line.", _named("Event"), journal, 400, 404, 503, media=NDJSON
        ),
        "/api/backup": _operation("The embedded service's backup.", _TEXT, [], 404, 507, media=SQLITE),
        "/api/scorecard": _operation("How past forecasts compared with what followed.", _named("Scorecard"), []),
        "/api/work": _operation("The work list; and with --windows, the schedule.", _named("Work"), [group], 400, 503),
        "/api/work.csv": _operation("The work list, a Job in each row.", _TEXT, for_file, 400, 503, media="text/csv"),
        "/api/work.xlsx": _operation("The same as a workbook.", _TEXT, for_file, 400, 503, media=XLSX),
        "/api/outlook": _operation("What each coming period brings.", _named("FleetOutlook"), ahead, 400, 503),
        "/api/openapi.json": _operation("This document.", {"type": "object"}, []),
    }
    return {path: {"get": operation} for path, operation in reads.items()} | {"/events": {"post": upload}}


def _operation(
    summary: str, answer: Schema, parameters: list[Schema], *refusals: int, media: str = "application/json"
) -> Schema:
    error = {"application/json": {"schema": _named("Error")}}
    responses = {str(status): {"description": _REFUSALS[status], "content": error} for status in (401, 403, *refusals)}
    responses["200"] = {"description": "Done.", "content": {media: {"schema": answer}}}
    return {"summary": summary, "parameters": parameters, "responses": dict(sorted(responses.items()))}


def _query(name: str, schema: Schema, description: str) -> Schema:
    return {"name": name, "in": "query", "schema": schema, "description": description}


def _named(name: str) -> Schema:
    return {"$ref": f"#/components/schemas/{name}"}


def _object(**properties: Schema) -> Schema:
    return {"type": "object", "properties": properties, "required": list(properties)}


def _list(items: Schema) -> Schema:
    return {"type": "array", "items": items}
