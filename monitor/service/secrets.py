"""Secrets come only from variables or files, so that no process listing or log shows them."""

from __future__ import annotations

import os
from pathlib import Path

from monitor.support.errors import InputError


def secret(variable: str) -> str | None:
    """Return the content of the file that VARIABLE_FILE names, or else the value of the variable itself.

    The line break with which a shell or a secret store ends a value is removed.
    """
    if path := os.environ.get(f"{variable}_FILE"):
        try:
            value = Path(path).read_text("utf-8-sig").strip()
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", "it is not text")
            # The path is not shown, since the secret itself may have been put in its place.
            raise InputError(f"cannot read the file that {variable}_FILE names: {cause}") from None
        if not value:
            raise InputError(f"{variable}_FILE, {path}, is empty")
        return value
    return os.environ.get(variable, "").strip("\r\n") or None


def check_has_no_login(url: str, variable: str) -> None:
    """Refuse an address with a password in it, which every message about that address would repeat."""
    if "@" in url.split("//", 1)[-1].partition("/")[0]:
        raise InputError(f"an address may not have a user or password in it; give the secret as {variable}")


def token(variable: str) -> str | None:
    """Return a secret that is sent in an HTTP header.

    The secret is checked here, since a library that refused the header would quote it.
    """
    given = secret(variable) or os.environ.get(variable)
    if not given:
        return None
    if not (value := given.strip()):
        raise InputError(f"{variable} has only spaces or line breaks")
    if not value.isprintable():
        raise InputError(f"{variable} has a line break or another control character inside it, so it cannot be sent")
    return value
