"""This module sets up TLS for a client, from the flags --kafka-… or --mqtt-…."""

from __future__ import annotations

import ssl
from pathlib import Path

from monitor.service.secrets import secret
from monitor.support.errors import InputError


def tls_context(
    prefix: str, is_asked_for: bool, authority: Path | None, certificate: Path | None, key: Path | None
) -> ssl.SSLContext | None:
    """Return the TLS context that the flags describe, or None if none of them is given."""
    if not (is_asked_for or authority or certificate):
        return None
    try:
        context = ssl.create_default_context(cafile=authority)
        if certificate:
            context.load_cert_chain(certificate, key, secret(f"MONITOR_{prefix.upper()}_KEY_PASSWORD") or "")
    except OSError as error:
        raise InputError(f"cannot load --{prefix}-ca, --{prefix}-certificate or --{prefix}-key: {error}") from None
    return context
