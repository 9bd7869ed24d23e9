"""This module queries a schema registry through Confluent's REST interface."""

from __future__ import annotations

from base64 import b64encode
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError
from urllib.request import Request

import orjson

from monitor.service.address import opener_for
from monitor.support.errors import InputError, UnavailableError

_PATIENCE = 10
_NOT_FOUND = range(40400, 40500)
"""These are the registry's codes for an unknown subject, version or schema. A plain 404 may come from a proxy."""


class SchemaRegistry:
    """This client fetches schemas from a registry.

    A message is rejected only if the registry itself says that the schema does not exist. Any other failure is waited
    out.
    """

    def __init__(self, url: str, username: str | None = None, password: str | None = None) -> None:
        if not url.startswith(("http://", "https://")) or "@" in url:
            raise InputError("--schema-registry should be like http://registry:8081, with no password in it")
        self._url = url.rstrip("/")
        self._login = b64encode(f"{username}:{password or ''}".encode()).decode() if username else None
        self._opener = opener_for(url)

    def fetch(self, path: str) -> dict[str, Any] | None:
        """Return the answer at a path, or None if there is nothing there; or raise `UnavailableError`."""
        request = Request(self._url + path, headers={"Accept": "application/vnd.schemaregistry.v1+json"})
        if self._login:
            request.add_unredirected_header("Authorization", f"Basic {self._login}")
        try:
            with self._opener.open(request, timeout=_PATIENCE) as answer:
                if "schema" in (body := _json_object(answer.read())):
                    return body
            cause = "answers with no schema"
        except HTTPError as error:
            if _json_object(error.read()).get("error_code") in _NOT_FOUND:
                return None
            cause = f"answers {error.code} {error.reason}"
        except (OSError, HTTPException) as error:
            cause = f"does not answer: {getattr(error, 'reason', error)}"
        raise UnavailableError(f"the schema registry at {self._url} {cause}")


def _json_object(content: bytes) -> dict[str, Any]:
    try:
        parsed = orjson.loads(content)
    except orjson.JSONDecodeError:
        return {}
    return parsed if isinstance(parsed, dict) else {}
