"""This module gets tokens for SASL/OAUTHBEARER, from an OAuth identity provider or from AWS's signer for MSK.

No message here quotes a URL, an answer or another library's error, since any of them may hold a secret.
"""

from __future__ import annotations

import asyncio
import math
import os
import re
import time
from abc import abstractmethod
from base64 import b64encode
from collections.abc import Mapping
from typing import NamedTuple
from urllib.parse import quote_plus, urlsplit

import aiohttp
from aiokafka.abc import AbstractTokenProvider

from monitor.support.errors import InputError
from monitor.support.extras import optional_module

_USED_SHARE = 0.8
"""A token is used for this share of its lifetime, so that it does not expire during a handshake."""
_ASSUMED_LIFETIME = 60.0
"""A token whose lifetime is unknown is taken to last this many seconds."""
_PATIENCE = 15
"""A source has this many seconds to give a token."""


class _Grant(NamedTuple):
    token: str
    seconds: float


class _NoTokenError(Exception):
    """This error says why a source gave no token, in words that are safe to log."""


class TokenSource(AbstractTokenProvider):  # type: ignore[misc]
    """A source gives a token to each of aiokafka's connections.

    It gets a new token only when the last is getting old.
    """

    def __init__(self, flag: str, extensions: Mapping[str, str]) -> None:
        self._flag = flag
        self._extensions = dict(extensions)
        self._renew_at = -math.inf
        self.last_token = ""
        self.failure = ""
        """This says why the last request gave no token. aiokafka reports only that it could not connect."""

    async def token(self) -> str:
        """Return a token, or raise `ConnectionError`."""
        if time.monotonic() >= self._renew_at:
            try:
                grant = await self._checked_grant()
            except _NoTokenError as error:
                self.failure = f"no token from {self._flag}: {error}"
                raise ConnectionError(self.failure) from None
            self.last_token = grant.token
            self.failure = ""
            self._renew_at = time.monotonic() + _USED_SHARE * grant.seconds
        return self.last_token

    def extensions(self) -> dict[str, str]:
        """Return the SASL extensions, which aiokafka sends with the token."""
        return self._extensions

    async def _checked_grant(self) -> _Grant:
        try:
            async with asyncio.timeout(_PATIENCE):
                grant = await self._request()
        except TimeoutError:
            raise _NoTokenError(f"no answer came within {_PATIENCE} s") from None
        if not re.fullmatch(r"[!-~]+", grant.token):
            raise _NoTokenError("the token is empty, or holds a space, a line break or a character outside ASCII")
        return grant

    @abstractmethod
    async def _request(self) -> _Grant:
        """Get a new token, or raise `_NoTokenError`."""


class ClientCredentials(TokenSource):
    """This source gets tokens through OAuth's client credentials grant (RFC 6749, section 4.4)."""

    def __init__(
        self, url: str, client_id: str, secret: str, scope: str | None, extensions: Mapping[str, str] = {}
    ) -> None:
        super().__init__("--kafka-token-url", extensions)
        _check_url(url)
        self._url = url
        self._login = "Basic " + b64encode(f"{quote_plus(client_id)}:{quote_plus(secret)}".encode()).decode()
        self._form = {"grant_type": "client_credentials"}
        if scope:
            self._form["scope"] = scope

    async def _request(self) -> _Grant:
        headers = {"Authorization": self._login}
        try:
            async with (
                aiohttp.ClientSession() as session,
                session.post(self._url, data=self._form, headers=headers, allow_redirects=False) as answer,
            ):
                if answer.status >= 300:
                    raise _NoTokenError(f"it answers {answer.status}")
                content = await answer.json(content_type=None)
            token = content["access_token"]
            seconds = float(content.get("expires_in") or _ASSUMED_LIFETIME)
        except aiohttp.ClientError as error:
            raise _NoTokenError(_why_unreachable(error)) from None
        except (ValueError, LookupError, TypeError, OverflowError):
            raise _NoTokenError("its answer is not JSON with an access_token and a valid expires_in") from None
        if not isinstance(token, str):
            raise _NoTokenError("its access_token is not text")
        return _Grant(token, seconds if math.isfinite(seconds) else _ASSUMED_LIFETIME)


class AwsSigner(TokenSource):
    """This source signs tokens for Amazon MSK's IAM access control, with the credentials of AWS's default chain."""

    def __init__(self, region: str) -> None:
        super().__init__("--kafka-aws-region", {})
        if not re.fullmatch(r"[a-z]+(-[a-z]+)+-\d+", region):
            raise InputError("--kafka-aws-region should name a region, such as eu-west-1")
        self._region = region
        self._signer = optional_module("aws_msk_iam_sasl_signer.MSKAuthTokenProvider", "aws", "MSK's IAM login")

    async def _request(self) -> _Grant:
        try:
            token, _ = await asyncio.to_thread(self._signer.generate_auth_token, self._region)
        except Exception as error:
            # The signer has no errors of its own. With no credentials, it raises AttributeError.
            raise _NoTokenError(f"AWS's signer found no usable credentials ({type(error).__name__})") from None
        # The signer states 15 minutes, but a role's credentials may expire sooner, and the token then fails with them.
        return _Grant(token, _ASSUMED_LIFETIME)


def parse_extensions(text: str) -> dict[str, str]:
    """Read SASL extensions (RFC 7628, section 3.1). A comma starts a new extension only if NAME= follows it.

    >>> parse_extensions("logicalCluster=lkc-1, identityPoolId=pool-a,pool-b")
    {'logicalCluster': 'lkc-1', 'identityPoolId': 'pool-a,pool-b'}
    """
    extensions = {}
    for entry in re.split(r",(?=[^,]*=)", text):
        match = re.fullmatch(r"([A-Za-z]+)=([ -~]+)", entry.strip())
        if not match or match[1] == "auth" or match[1] in extensions:
            raise InputError(
                "--kafka-extensions should look like logicalCluster=lkc-1,identityPoolId=pool-1."
                " Each name has only letters, comes once, and is not auth"
            )
        extensions[match[1]] = match[2]
    return extensions


def _check_url(url: str) -> None:
    try:
        parts = urlsplit(url)
        is_valid = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        is_valid = False
    if not is_valid or "@" in parts.netloc:
        raise InputError(
            "--kafka-token-url should look like https://HOST/PATH, with no user or password in it."
            " Give the client's id as --kafka-username, and its secret as MONITOR_KAFKA_PASSWORD"
        )


def _why_unreachable(error: aiohttp.ClientError) -> str:
    if isinstance(error, aiohttp.ClientConnectorCertificateError):
        return "its certificate is not trusted"
    if isinstance(error, aiohttp.ClientConnectorDNSError):
        return "its host name was not found"
    if isinstance(error, OSError) and error.errno and not isinstance(error, aiohttp.ClientSSLError):
        return f"the connection failed ({os.strerror(error.errno)})"
    return f"the request failed ({type(error).__name__})"
