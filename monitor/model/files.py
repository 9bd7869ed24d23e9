"""This module reads a model file, and says what is wrong with an invalid file."""

from __future__ import annotations

import json
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from monitor.model.consistency import inconsistencies
from monitor.model.schema import Model
from monitor.model.stored import with_present_keys
from monitor.support.errors import ModelError, choices, excerpt
from monitor.support.text import encoding_of

Document = dict[str, Any]
KeyPath = tuple[str | int, ...]

_KEYS_OF_NAMES = ("name", "time_unit", "units", "ignored", "points", "learned", "table", "fitted")
"""These keys hold the user's own words, in which "fit" is no marker."""
_EXAMPLES = {
    "format": "format = 1",
    "time_unit": 'time_unit = "h"',
    "transitions": "transitions = { shape = 0.2, scale = 0.1 }",
    "states": "states = { slow = 1, fast = 2 }",
    "effect": 'effect = "ard1"',
}


def load_model(path: str | os.PathLike[str]) -> Model:
    """Read a model file. Raise `ModelError` if it is invalid, naming each wrong key and its fix."""
    return validate_model(read_document(path), str(path))


def read_document(path: str | os.PathLike[str]) -> Document:
    """Return a model file's TOML, not yet validated. A model with no name takes the name of its file."""
    try:
        text = decoded(Path(path).read_bytes())
        document = tomllib.loads(text)
        # Bytes of another code page are refused here, unless they stand only in comments.
        json.dumps(document, ensure_ascii=False, default=str).encode()
    except OSError as error:
        raise ModelError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeError:
        raise ModelError(f"{path} is not UTF-8 text; save it as UTF-8") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        place = re.search(r"\(at line (\d+)", str(error))
        quoted = "; the line is " + excerpt(text.split("\n")[int(place[1]) - 1]) if place else ""
        raise ModelError(f"{path} is not valid TOML: {error}{quoted}") from None
    document.setdefault("name", Path(path).stem)
    return document


def decoded(content: bytes) -> str:
    """Return a file's text with plain line ends. Bytes that its encoding lacks become surrogates."""
    return re.sub("\r\n?", "\n", content.decode(encoding_of(content), "surrogateescape"))


def validate_model(document: Mapping[str, Any], source: str = "the model") -> Model:
    """Make a model from a mapping shaped like the file. Raise `ModelError` as `load_model` does."""
    try:
        model = Model.model_validate(document)
    except ValidationError as error:
        if unfitted := ", ".join(map(dotted, fit_markers(document))):
            problems = [f'{unfitted}: still to be fitted; run "monitor fit", or give numbers']
        else:
            problems = [_explain(problem) for problem in error.errors(include_url=False)]
    else:
        problems = list(inconsistencies(model))
    if problems:
        raise ModelError(f"{source}: " + "\n  ".join(problems))
    return with_present_keys(model)


def with_forecast(model: Model, lateness: float | None = None, **settings: object) -> Model:
    """Return the model with its lateness or some [forecast] keys replaced. None keeps the file's value."""
    document: Document = model.model_dump() | ({} if lateness is None else {"lateness": lateness})
    document["forecast"].update({key: value for key, value in settings.items() if value is not None})
    return validate_model(document, "the options")


def fit_markers(value: object, path: KeyPath = ()) -> Iterator[KeyPath]:
    """Yield the paths at which a document says "fit" in place of numbers."""
    if isinstance(value, Mapping):
        for key, item in value.items():
            is_top = not path or (len(path) == 2 and path[0] == "components")
            if not is_top or key not in _KEYS_OF_NAMES:
                yield from fit_markers(item, (*path, key))
    elif isinstance(value, list):
        for index, item in enumerate(value):
            yield from fit_markers(item, (*path, index))
    elif isinstance(value, str) and (value == "fit" or value.startswith("fit-")):
        yield path


def dotted(path: KeyPath) -> str:
    """Return a key path as it is written in messages.

    >>> dotted(("forecast", "within", 1))
    'forecast.within[1]'
    """
    return "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in path).removeprefix(".")


def within_part(path: KeyPath) -> KeyPath:
    """Return a path as a model of one part would have it.

    >>> within_part(("components", "seal", "costs", "replace"))
    ('costs', 'replace')
    """
    return path[2:] if path[:1] == ("components",) else path


def _explain(problem: ErrorDetails) -> str:
    path = tuple(key for key in problem["loc"] if key not in ("<one>", "<many>", "[key]"))
    key = dotted(path)
    given = problem["input"]
    match problem["type"]:
        case "missing":
            return f"{key} is missing; add {_EXAMPLES.get(str(path[-1]), f'{path[-1]} = ...')}"
        case "extra_forbidden":
            return f"{key} is not a known key; {choices(str(path[-1]), _keys_at(path[:-1]))}"
        case "value_error":
            return f"{key} {problem['ctx']['error']}"
        case "literal_error" if key == "format":
            return f"format is {excerpt(given)}, but this version reads format = 1; upgrade condition-monitor"
        case "float_type" if isinstance(given, dict) and "mean" in given:
            return f"{key} cannot be learned per unit; give one number"
        case "model_type" | "dict_type":
            return f"{key} should be a table, such as {{ key = value }}, not {excerpt(given)}"
        case "less_than_equal" | "greater_than_equal" if abs(given) > 1e29:
            return f"{key} is too large; rescale the signal or the time unit"
    return f"{key} {problem['msg'].removeprefix('Input ').removeprefix('String ')}, not {excerpt(given)}"


def _keys_at(path: KeyPath) -> list[str]:
    """Return the keys that the table at a path takes, according to the JSON Schema."""
    schema = Model.model_json_schema()

    def table(node: Document) -> Document:
        if "$ref" in node:
            return schema["$defs"][node["$ref"].rpartition("/")[2]]
        branches = [table(branch) for branch in node.get("anyOf", []) + node.get("oneOf", [])]
        return next((branch for branch in branches if "properties" in branch), node)

    node = schema
    for key in path:
        node = table(node["properties"][key] if "properties" in node else node["additionalProperties"])
    return list(node.get("properties", []))
